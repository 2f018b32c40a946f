"""Cuts a stream of bytes into messages."""

import re
from collections import deque
from dataclasses import dataclass

MAX_FRAME_BYTES = 4096
MAX_ECHOES = 100
ANY_ADDRESS = " "
_BLANKS = b" \t\r\n"
_ADDRESSED = re.compile(r"([!-~]):([A-Z][A-Z0-9]{3} K.*)")


@dataclass(frozen=True, slots=True)
class Frame:
    """One message, less its delimiters."""

    time: float
    """When its first byte came."""
    text: str
    whole: bool
    """False if its beginning may be lost."""
    address: str = ANY_ADDRESS


@dataclass(frozen=True)
class Framing:
    """The bytes around a message. A line has no `start`."""

    start: bytes
    end: bytes
    address: str = ANY_ADDRESS
    """The byte after `start`, unless the command has its own."""

    def split(self, command: str) -> tuple[str, str]:
        """The address, and the text. In AK, "2:AKON K0" is for the device with the address 2."""
        match = _ADDRESSED.fullmatch(command) if self.start else None
        return (match[1], match[2]) if match else (self.address, command)

    def wrap(self, command: str, address: str | None = None) -> bytes:
        own, text = self.split(command)
        return (
            (self.start + (address or own).encode("latin-1") if self.start else b"")
            + text.encode()
            + self.end
        )


AK = Framing(b"\x02", b"\x03")
"""STX, one byte that is the device's address on RS-485 and else means nothing, the text, ETX."""


class Framer:
    """Gives a message only once its end has come, and keeps a bounded number of bytes until then."""

    def __init__(self, framing: Framing, patience_s: float, *, midstream: bool = True) -> None:
        """A pause of `patience_s` breaks a message: what follows may be the tail of another."""
        self._framing = framing
        self._patience_s = patience_s
        self._pending = b""
        self._began_at = self._heard_at = 0.0
        self._whole = not midstream
        self.echoes: deque[tuple[bytes, str]] = deque(maxlen=MAX_ECHOES)
        """What was sent, as bytes and as text. Either is passed over once when it comes back."""

    @property
    def unfinished(self) -> str:
        return _text(self._pending)

    def feed(self, time: float, chunk: bytes) -> list[Frame]:
        if not self._pending.strip(_BLANKS):
            self._began_at = time
        elif time - self._heard_at > self._patience_s:
            self._give_up()
            self._began_at = time
        self._heard_at = time
        data, at, frames = self._pending + chunk, 0, []
        while True:
            if (after := self._past_echo(data, at)) is None:
                if (end := data.find(self._framing.end, at)) < 0:
                    break
                frame, after = self._open(data[at:end]), end + len(self._framing.end)
                if echo := next((it for it in self.echoes if it[1] == frame.text), None):
                    self.echoes.remove(echo)
                else:
                    frames.append(frame)
            at, self._began_at, self._whole = after, time, True
        self._pending = data[at:]
        if len(self._pending) > MAX_FRAME_BYTES + len(self._framing.end):
            self._give_up()
        return [frame for frame in frames if frame.text]

    def _past_echo(self, data: bytes, at: int) -> int | None:
        """An RS-485 adapter repeats our very bytes, whose terminator need not end a reply."""
        while self.echoes and at < len(data):
            if echo := next((it for it in self.echoes if data.startswith(it[0], at)), None):
                self.echoes.remove(echo)
                return at + len(echo[0])
            if data[at] not in _BLANKS:
                break
            at += 1
        return None

    def _give_up(self) -> None:
        """Keep only what may be the first half of a terminator."""
        end = self._framing.end
        self._pending = next(end[:n] for n in reversed(range(len(end))) if self._pending.endswith(end[:n]))
        self._whole = False

    def _open(self, body: bytes) -> Frame:
        whole, address = self._whole, ANY_ADDRESS
        if self._framing.start:
            _, started, rest = body.rpartition(self._framing.start)
            body, whole = rest[1:], bool(started)
            address = rest[:1].decode("latin-1")
        whole = whole and len(body) <= MAX_FRAME_BYTES
        return Frame(self._began_at, _text(body[:MAX_FRAME_BYTES]), whole, address)


def _text(data: bytes) -> str:
    return data.strip(_BLANKS).decode(errors="replace")
