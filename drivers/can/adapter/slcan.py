"""python-can's slcan interface, with a faster and stricter reader. Only this file touches its insides."""

import re
from collections import deque
from typing import Any

from can.interfaces.slcan import slcanBus
from can.util import dlc2len

MAX_LINE = 200
_DATA_FRAME = re.compile(
    rb"(?:[tdb][0-7](?i:[0-9A-F]){2}|[TxDB][01](?i:[0-9A-F]){7})(?i:([0-9A-F])([0-9A-F]*))"
)
_ANSWERS = (b"", b"z", b"Z")
_TIMESTAMP_DIGITS = 4


def is_frame(line: bytes) -> bool:
    """Whether it is one whole data frame. python-can also takes what is left of two that ran together."""
    if not (match := _DATA_FRAME.fullmatch(line)):
        return False
    code = int(match[1], 16)
    return (code <= 8 or line[:1] in b"dbDB") and len(match[2]) - 2 * dlc2len(code) in (0, _TIMESTAMP_DIGITS)


class Slcan(slcanBus):
    """Reads all that has come at once: python-can's two system calls a byte cannot keep up with a full bus.

    `recv` raises `ValueError` for a corrupt line, and gives None only if no whole line waits.
    """

    def __init__(self, channel: str, **options: Any) -> None:
        self._lines: deque[bytes] = deque()
        self._rest = b""
        options.setdefault("timeout", 0.02)  # At its own 1 ms, a silent bus would be polled hard.
        self._data_bitrate = options.get("data_bitrate")
        super().__init__(str(channel), **options)

    def set_bitrate(self, bitrate: int, data_bitrate: int | None = None) -> None:
        """python-can would pass over the option `data_bitrate`."""
        super().set_bitrate(bitrate, data_bitrate or self._data_bitrate)

    def _read(self, timeout: float | None) -> str | None:
        while self._lines or self._fetch(wait=timeout != 0):
            line = self._lines.popleft()
            if is_frame(line):
                return line.decode()
            if line not in _ANSWERS and line[:1] not in b"rR":
                raise ValueError("a corrupt slcan line")
        return None

    def _fetch(self, *, wait: bool) -> bool:
        """Say whether there is a whole line now."""
        port = self.serialPortOrig
        while not self._lines and (chunk := port.read(port.in_waiting or int(wait))):
            *lines, rest = re.split(rb"[\r\n\a]", self._rest + chunk)
            self._lines.extend(lines)
            self._rest, wait = rest, False
            if len(rest) > MAX_LINE:
                self._lines.append(rest)
                self._rest = b"?"  # So that the line's end cannot pass for a frame.
        return bool(self._lines)
