"""Questions at the terminal that hold up neither the event loop nor the end of the process."""

import asyncio
import contextlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from drivers.bench import TakenOver

T = TypeVar("T")


class Keyboard:
    """It reads only when it has asked, and below Python's buffer, whose lock would outlast a Ctrl-C."""

    def __init__(self) -> None:
        self._line: Future[bytes] | None = None
        """It outlives a question that is cancelled, and then answers the next."""

    @staticmethod
    def is_there() -> bool:
        try:
            return sys.stdin.fileno() >= 0
        except (AttributeError, OSError, ValueError):
            return False

    def forget_typing(self) -> None:
        if self._line and self._line.done():
            self._line = None
        if sys.platform != "win32" and sys.stdin.isatty():
            import termios

            with contextlib.suppress(termios.error):
                termios.tcflush(sys.stdin, termios.TCIFLUSH)

    async def ask(self, question: str) -> str:
        """Raises `TakenOver` if nobody can answer any more: then only the person has the engine."""
        try:
            await asyncio.wrap_future(_in_thread(lambda: _show(question)))
            await asyncio.wrap_future(self.listen())
            return self.take().strip()
        except (OSError, EOFError):
            raise TakenOver("the input has ended") from None

    def listen(self) -> Future[bytes]:
        """It is done once there is a line to `take`."""
        self._line = self._line or _in_thread(_read_line)
        return self._line

    def take(self) -> str:
        """Raises `EOFError` and `OSError`."""
        listening, self._line = self.listen(), None
        if not (line := listening.result()):
            raise EOFError
        return line.decode(sys.stdin.encoding, errors="replace").rstrip("\r\n")


def _show(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


def _read_line() -> bytes:
    line = b""
    while not line.endswith(b"\n") and (byte := os.read(sys.stdin.fileno(), 1)):
        line += byte
    return line


def _in_thread(work: Callable[[], T]) -> Future[T]:
    """A daemon, unlike an executor's, so that a question without an answer cannot keep the process alive."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="keyboard", daemon=True).start()
    return result
