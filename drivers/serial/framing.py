"""Cuts a stream of bytes into messages."""

from dataclasses import dataclass

MAX_FRAME_BYTES = 4096
_BLANKS = b" \t\r\n"


@dataclass(frozen=True, slots=True)
class Frame:
    """One message, less its delimiters."""

    time: float
    """When its first byte came."""
    text: str
    whole: bool
    """False if its beginning may be lost."""


@dataclass(frozen=True)
class Framing:
    """The bytes around a message. A line has no `start`."""

    start: bytes
    end: bytes

    def wrap(self, text: str) -> bytes:
        return (self.start + b" " if self.start else b"") + text.encode() + self.end


AK = Framing(b"\x02", b"\x03")
"""STX, one byte that means nothing, the text, ETX."""


class Framer:
    """Gives a message only once its end has come, and keeps a bounded number of bytes until then."""

    def __init__(self, framing: Framing, patience_s: float, *, midstream: bool = True) -> None:
        """A pause of `patience_s` breaks a message: what follows may be the tail of another."""
        self._framing = framing
        self._patience_s = patience_s
        self._pending = b""
        self._began_at = self._heard_at = 0.0
        self._whole = not midstream

    @property
    def unfinished(self) -> str:
        return _decode(self._pending.strip(_BLANKS))

    def feed(self, time: float, chunk: bytes) -> list[Frame]:
        if not self._pending.strip(_BLANKS):
            self._began_at = time
        elif time - self._heard_at > self._patience_s:
            self._give_up()
            self._began_at = time
        self._heard_at = time
        *bodies, self._pending = (self._pending + chunk).split(self._framing.end)
        frames = []
        for body in bodies:
            frames.append(self._open(body))
            self._began_at, self._whole = time, True
        if len(self._pending) > MAX_FRAME_BYTES + len(self._framing.end):
            self._give_up()
        return [frame for frame in frames if frame.text]

    def _give_up(self) -> None:
        """Keep only what may be the first half of a terminator."""
        end = self._framing.end
        self._pending = next(end[:n] for n in reversed(range(len(end))) if self._pending.endswith(end[:n]))
        self._whole = False

    def _open(self, body: bytes) -> Frame:
        whole = self._whole
        if self._framing.start:
            _, started, rest = body.rpartition(self._framing.start)
            body, whole = rest[1:], bool(started)
        whole = whole and len(body) <= MAX_FRAME_BYTES
        return Frame(self._began_at, _decode(body[:MAX_FRAME_BYTES].strip(_BLANKS)), whole)


def _decode(data: bytes) -> str:
    """A unit such as °C comes in either encoding."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
