"""Requests from outside: pause, stop and suggest."""

from controller.operator.operator import Operator, route_signals, signals_to

__all__ = ["Operator", "route_signals", "signals_to"]
