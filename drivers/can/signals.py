"""Between a signal's raw value and the campaign's. cantools only places the bits.

Its own conversion checks the range before rounding and not at all when decoding, lets NaN into a float,
and turns "not available" into either an object or a plausible number.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from cantools.database.can import Message, Signal
from pydantic import Field, model_validator

from drivers.bench import Grid, SetupError, Span
from drivers.files.spelling import short_suggestion
from drivers.scaling import Scaled, tidy

SLACK = 0.01
"""The share of a step by which a DBC's rounded factor may miss its own range, as 255 * 0.392157 does 100."""
_FLOAT_MAX = {32: float(np.finfo(np.float32).max), 64: sys.float_info.max}


class Place(Scaled):
    """A signal as "Message.Signal". `numbers` lists those of its named values that are real ones."""

    signal: str
    numbers: list[str] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"signal": value} if isinstance(value, str) else value


class Source(Place):
    """A signal that is read. It counts only while other signals of its frame have the values in `valid`."""

    valid: dict[str, Any] = Field(default_factory=dict)


def is_j1939(message: Message) -> bool:
    return message.is_extended_frame and message.protocol == "j1939"


def bits_of(signal: Signal) -> set[int]:
    """Where it lies, with bit 8 * n the lowest of byte n."""
    if signal.byte_order == "little_endian":
        return set(range(signal.start, signal.start + signal.length))
    first = signal.start ^ 7  # Motorola order runs down through each byte.
    return {bit ^ 7 for bit in range(first, first + signal.length)}


class Coding:
    """One signal's raw values, and what they stand for. `key` is the one that names it in the table."""

    def __init__(self, key: str, message: Message, signal: Signal, place: Place | None = None) -> None:
        self.key = key
        self.signal = signal
        self.label = f"{message.name}.{signal.name}"
        self._place = place or Place(signal=self.label)
        self.room = _room(signal)
        """The lowest and highest raw value that the bits hold."""
        self.lowest, self.highest = self._range(is_j1939(message))
        self._names = {signed(signal, raw): str(name).strip() for raw, name in (signal.choices or {}).items()}
        for name in self._place.numbers:
            self._raw_named(f"{key}.numbers", name)
        self.reserved = {raw: it for raw, it in self._names.items() if it not in self._place.numbers}
        """The raw values that stand for a state, such as "not available", and not for a number."""

    @property
    def unit(self) -> str | None:
        """The DBC's, unless the table converts it."""
        return self.signal.unit if (self._place.scale, self._place.offset) == (1, 0) else None

    def value(self, raw: float) -> float:
        """NaN unless the raw value is a number within the DBC's range."""
        return (
            self._unchecked(raw)
            if self.lowest <= raw <= self.highest and raw not in self.reserved
            else math.nan
        )

    def raw(self, value: float) -> float:
        """The nearest raw value, which may be out of range. The value must be finite."""
        exact = self._exact(value)
        if not self.signal.is_float:
            return round(exact)
        return _as_float(self.signal, exact) if abs(exact) <= self.room[1] else exact

    def constant(self, key: str, given: object) -> float:
        """The raw value for a number that the signal carries exactly, or for one of its names."""
        if isinstance(given, str):
            raw = self._raw_named(key, given)
        elif isinstance(given, int | float) and abs(given) < 1e100:
            raw = self.raw(given)
            if not self.signal.is_float and abs(raw - self._exact(given)) > SLACK:
                raise SetupError(
                    key, f"{self.label} cannot be {given}; the nearest is {self._unchecked(raw):g}"
                )
        else:
            raise SetupError(key, "should be a number, or the name of a value in the DBC")
        all_ones = raw == self.room[1] and not self.signal.is_signed  # "Not available", by custom.
        known = self.lowest <= raw <= self.highest or raw in self._names or all_ones
        if not (known and self.room[0] <= raw <= self.room[1]):
            raise SetupError(key, f"{self.label} carries {self._carries()}, not {given}")
        return raw

    def grid(self, span: Span) -> Grid | None:
        """The values within an actuator's range that go out unchanged. A double rounds nothing."""
        step = self.signal.scale
        if self.signal.is_float:
            if self.signal.length == 64:
                return None
            # The spacing at the largest magnitude: its multiples are exact throughout the range.
            step *= float(np.spacing(np.float32(max(abs(self.raw(span.min)), abs(self.raw(span.max))))))
        return self._place.grid(step, self.signal.offset)

    def check_carries(self, span: Span) -> None:
        """Refuse unless every step within an actuator's range is a number to this signal."""
        low, high = sorted(self._exact(end) for end in (span.min, span.max))
        if math.isfinite(low) and math.isfinite(high):
            if self.signal.is_float:
                low, high = sorted(self.raw(end) for end in (span.min, span.max))
            else:
                low, high = math.ceil(low - 1e-6), math.floor(high + 1e-6)
        if not self.lowest <= low or not high <= self.highest:
            raise SetupError(
                self.key,
                f"{self.label} carries {self._carries()}, but the actuator ranges from {span.min:g} to "
                f"{span.max:g}; narrow that, or correct scale and offset",
            )
        for raw, name in self.reserved.items():
            if low <= raw <= high:
                raise SetupError(
                    self.key,
                    f'to {self.label}, {self._unchecked(raw):g} means "{name}"; keep it out of the '
                    f'actuator\'s range or, if it is that number too, add numbers = ["{name}"]',
                )

    def check_shows(self, limit: tuple[float, float]) -> None:
        """Refuse a signal that is never a number, or that would saturate short of its limit."""
        named = sum(self.lowest <= raw <= self.highest for raw in self.reserved)
        if not self.signal.is_float and named > self.highest - self.lowest:
            raise SetupError(
                self.key, f"every value of {self.label} has a name; list those that are readings in numbers"
            )
        low, high = sorted(raw * self.signal.scale * self._place.scale for raw in self.room)
        for bound in filter(math.isfinite, limit):
            if not low <= tidy(bound - self._unchecked(0)) <= high:
                raise SetupError(
                    self.key,
                    f"{self.label} carries {self._carries()}, so it could never show the limit of "
                    f"{bound:g}; correct the limit, or scale and offset",
                )

    def _exact(self, value: float) -> float:
        return (self._place.to_wire(value) - self.signal.offset) / self.signal.scale

    def _unchecked(self, raw: float) -> float:
        value = self._place.from_wire(raw * self.signal.scale + self.signal.offset)
        # Untidied, 3 * 0.1 would be beyond a limit of 0.3.
        return value if self.signal.is_float else tidy(value)

    def _carries(self) -> str:
        low, high = sorted(self._unchecked(raw) for raw in (self.lowest, self.highest))
        return f"{low:g} to {high:g}"

    def _raw_named(self, key: str, name: str) -> float:
        raws = {it: raw for raw, it in self._names.items()}
        if name not in raws:
            raise SetupError(key, f'{self.label} has no value named "{name}"; {short_suggestion(name, raws)}')
        return raws[name]

    def _range(self, j1939: bool) -> tuple[float, float]:
        signal, (least, most) = self.signal, self.room
        minimum, maximum = signal.minimum or 0, signal.maximum or 0
        if minimum == maximum == 0:  # A DBC's way to give no range.
            if j1939 and least == 0 and signal.length % 8 == 0:
                most = (0xFB << signal.length - 8) - 1  # J1939 keeps the values above for errors.
            return least, most
        ends = sorted((end - signal.offset) / signal.scale for end in (minimum, maximum))
        low, high = (min(max(end, least), most) for end in ends)
        if signal.is_float:
            return _as_float(signal, low), _as_float(signal, high)
        return max(math.ceil(low - SLACK), least), min(math.floor(high + SLACK), most)


def signed(signal: Signal, raw: float) -> float:
    """A DBC may give a signed signal's named or initial value as its bit pattern: 255 for -1."""
    wraps = signal.is_signed and not signal.is_float and 1 << signal.length - 1 <= raw < 1 << signal.length
    return raw - (1 << signal.length) if wraps else raw


def selectors(message: Message, signal: Signal, chosen: Mapping[str, float]) -> dict[str, float]:
    """Multiplexer values under which the signal is sent: those `chosen` where they do, else the first."""
    page: dict[str, float] = {}
    while signal.multiplexer_ids and (name := signal.multiplexer_signal) and name not in page:
        ids = signal.multiplexer_ids
        page[name] = chosen[name] if chosen.get(name) in ids else min(ids)
        signal = message.get_signal_by_name(name)
    return page


def _room(signal: Signal) -> tuple[float, float]:
    if signal.is_float:
        return -_FLOAT_MAX[signal.length], _FLOAT_MAX[signal.length]
    least = -(1 << signal.length - 1) if signal.is_signed else 0
    return least, least + (1 << signal.length) - 1


def _as_float(signal: Signal, raw: float) -> float:
    return float(np.float32(raw)) if signal.length == 32 else raw
