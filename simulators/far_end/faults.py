"""The troubles that a simulated cell can be given, and when."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

_SECONDS = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
_FAULT = re.compile(rf"([^:@]*)(?::([^@]+))?(?:@{_SECONDS}(?:\+{_SECONDS})?)?")


class Trouble(StrEnum):
    """The first four befall a wire, and the next four a signal. In the rest, the cell takes the engine."""

    SILENCE = "silence"
    GARBAGE = "garbage"
    DELAY = "delay"
    DISCONNECT = "disconnect"
    FROZEN = "frozen"
    NAN = "nan"
    STUCK = "stuck"
    OVERHEAT = "overheat"
    ESTOP = "estop"
    HAND = "hand"
    TRIP = "trip"
    PERMIT = "permit"


@dataclass(frozen=True)
class Fault:
    """One trouble, for one bench or signal or, without `target`, for all."""

    trouble: Trouble
    target: str | None = None
    start_s: float | None = None
    """Counted from when the engine is first sent off its safe point. None is from the very beginning."""
    duration_s: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `KIND[:TARGET][@START[+DURATION]]`. Raises `ValueError`."""
        if not (parts := _FAULT.fullmatch(text.strip())):
            raise ValueError("write it as KIND[:TARGET][@START[+DURATION]] in seconds, such as silence@10+3")
        kind, target, start, duration = parts.groups()
        if kind.lower() not in list(Trouble):
            raise ValueError(f"the kinds are {', '.join(Trouble)}")
        return cls(Trouble(kind.lower()), target, float(start) if start else None, float(duration or "inf"))

    def is_on(self, since_departure_s: float) -> bool:
        return self.start_s is None or 0 <= since_departure_s - self.start_s < self.duration_s

    def __str__(self) -> str:
        return f"{self.trouble}:{self.target}" if self.target else str(self.trouble)


def garble(message: bytes) -> bytes:
    """Set the top bit of every other byte, as a wrong parity might, but spare what ends a line or frame."""
    return bytes(byte | 0x80 if index % 2 and byte >= 0x20 else byte for index, byte in enumerate(message))
