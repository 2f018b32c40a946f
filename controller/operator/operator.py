"""Requests that reach a running campaign from outside."""

import contextlib
import math
import signal
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from types import FrameType
from typing import Any

from controller.clock import is_simulation_hung
from controller.errors import Interrupted
from controller.operator import windows_console

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Operator:
    """Any thread or signal handler may call it. The control loop looks at every tick."""

    def __init__(self, top_speed: float = math.inf) -> None:
        self.top_speed = top_speed
        """How many times faster than real time a simulated bench may run, so that it can be followed."""
        self.stop_signal: int | None = None
        self.stop_reason = ""
        self.insists = False
        """Whether a signal came after the stop was asked for. Then nobody is asked to type anything more."""
        self.paused: str | None = None
        """Why the campaign is to hold where it is, or None while it may go on."""
        self.pauses_at_safe_point = False
        self.suggestions: deque[tuple[Mapping[str, float], Future[str | None]]] = deque()
        self.too_late = False
        """Whether the campaign is on its last way to the safe point, which no request changes."""
        self.heard_at = -math.inf
        """When the control loop last looked, on the monotonic clock."""

    def pause(self, reason: str, *, at_safe_point: bool = False) -> None:
        """Take no further step outward until `resume`. Asking again keeps the first reason."""
        self.pauses_at_safe_point |= at_safe_point
        self.paused = self.paused or reason

    def resume(self) -> None:
        self.paused, self.pauses_at_safe_point = None, False

    def stop(self, as_signal: int = signal.SIGINT, reason: str = "") -> None:
        """Go to the safe point and end. Asking again changes nothing."""
        if not self.stop_signal:
            self.stop_reason = reason or f"{signal.Signals(as_signal).name} asked for a stop"
            self.stop_signal = as_signal

    def suggest(self, setpoints: Mapping[str, float]) -> Future[str | None]:
        """Ask for a point to be measured. The future gives the reason for a refusal, or else None."""
        verdict: Future[str | None] = Future()
        self.suggestions.append((setpoints, verdict))
        return verdict


def route_signals(operator: Operator) -> dict[int, Any]:
    """Turn every signal that would end the process into a request to stop, and ignore Ctrl-Z.

    Returns the handlers that were replaced. Only the main thread gets signals, so any other changes nothing.
    """

    def request_stop(number: int, _frame: FrameType | None) -> None:
        operator.insists = bool(operator.stop_signal)
        operator.stop(number)
        if operator.insists and is_simulation_hung():
            raise Interrupted

    replaced: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for name in (*_STOP_SIGNALS, "SIGTSTP"):
            number = getattr(signal, name, None)
            under_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
            if number and not under_nohup:
                replaced[number] = signal.signal(
                    number, request_stop if name in _STOP_SIGNALS else signal.SIG_IGN
                )
    return replaced


@contextlib.contextmanager
def signals_to(operator: Operator) -> Iterator[None]:
    """`route_signals` for a while, and the same for the closing of a Windows console."""
    replaced = route_signals(operator)
    try:
        with windows_console.on_closing(
            lambda: operator.stop(signal.SIGTERM, "the console window was closed")
        ):
            yield
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
