"""A CAN adapter: its options, its habits, and one connection to it that several benches share."""

from drivers.can.adapter.table import Adapter
from drivers.can.adapter.tap import Tap, Use

__all__ = ["Adapter", "Tap", "Use"]
