"""Requests that reach a running campaign from outside."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Operator:
    """Any thread or signal handler may call it. The control loop looks at every tick."""

    def __init__(self) -> None:
        self.stop_signal: int | None = None
        self.paused: str | None = None
        """Why the campaign is to hold where it is, or None while it may go on."""

    def pause(self, reason: str) -> None:
        """Take no further step outward until `resume`. Asking again keeps the first reason."""
        self.paused = self.paused or reason

    def resume(self) -> None:
        self.paused = None

    def stop(self, as_signal: int = signal.SIGINT) -> None:
        """Go to the safe point and end. Asking again changes nothing."""
        self.stop_signal = self.stop_signal or as_signal


def route_signals(operator: Operator) -> dict[int, Any]:
    """Turn every signal that would end the process into a request to stop, and ignore Ctrl-Z.

    Returns the handlers that were replaced. Only the main thread gets signals, so any other changes nothing.
    """

    def request_stop(number: int, _frame: FrameType | None) -> None:
        operator.stop(number)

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
    """`route_signals`, for a while."""
    replaced = route_signals(operator)
    try:
        yield
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
