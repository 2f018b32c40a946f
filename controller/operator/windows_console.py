"""On Windows, closing the console window ends a process as soon as its handlers return. So one waits."""

import contextlib
import ctypes
import threading
from collections.abc import Callable, Iterator
from typing import Any

CLOSE_EVENT = 2


@contextlib.contextmanager
def on_closing(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop`, and keep the process until the block ends, or for the 5 s that Windows allows."""
    windows: Any = ctypes
    if not hasattr(windows, "windll"):
        yield
        return
    ended = threading.Event()

    def handle(event: int) -> bool:
        if event == CLOSE_EVENT:
            stop()
            ended.wait()
        return event == CLOSE_EVENT  # Ctrl-C and the rest go on to Python's own handler.

    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        ended.set()
        windows.windll.kernel32.SetConsoleCtrlHandler(handler, False)
