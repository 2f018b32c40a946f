"""Which value travels in which command, and where in a reply."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.bench import Sample, Table
from drivers.scaling import Scaled, parse_decimal
from drivers.serial.templates import parse_format, parse_pattern, squeeze

SCPI_INFINITY = 9.9e37
"""SCPI writes an overflow as 9.9E37, and NaN as 9.91E37."""
_INVALID = re.compile(r"|#.*|[-+]?(nan|inf|infinity|ovf)|-+|\*+", re.IGNORECASE)


def _check_sendable(text: str) -> str:
    if not text.strip() or not text.isascii() or re.search("[\r\n\x02\x03]", text):
        raise ValueError("a command is one line of ASCII; the driver adds the terminator")
    return text


def _check_plain(text: str) -> str:
    if "{value" in text:
        raise ValueError("only a command of write has a setpoint to put in {value}")
    return text


def _check_format(text: str) -> str:
    parse_format(text)
    return text


def _check_pattern(text: str) -> str:
    parse_pattern(text)
    if not squeeze(text).isprintable() or not text.strip():
        raise ValueError("give the text of one line, without its terminator")
    return text


_Sendable = Annotated[str, Field(max_length=1000), AfterValidator(_check_sendable)]
_Plain = Annotated[_Sendable, AfterValidator(_check_plain)]
_Pattern = Annotated[str, Field(max_length=1000), AfterValidator(_check_pattern)]


class Command(Table):
    """A fixed text, and the reply that confirms it if there is one."""

    send: _Plain
    expect: Annotated[_Pattern, AfterValidator(_check_plain)] | None = None


class Heartbeat(Command):
    period_s: float = Field(ge=0.005)


class Target(Scaled):
    """The command for a setpoint. `{value}` in `expect` must repeat the number that was sent."""

    send: Annotated[_Sendable, AfterValidator(_check_format)]
    expect: _Pattern | None = None


class Place(Scaled):
    """Where a value is in the reply to `send` or, without that, in a line that comes unasked."""

    send: _Plain | None = None
    separator: str | None = Field(default=None, pattern=r"^[\t -~]{1,8}$")
    field: int | None = Field(default=None, ge=0, lt=1000)
    pattern: _Pattern | None = None
    word: str | None = Field(default=None, pattern=r"^[!-~]{1,100}$")
    """For a state that is told in words: the value is 1 if the reply has this one, and 0 if not."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.word and (not self.send or self.pattern or self.field is not None):
            raise ValueError("word goes with send, and with neither pattern nor field")
        if self.pattern and (self.separator or self.field is not None):
            raise ValueError("give pattern, or separator and field, but not both")
        if self.pattern and "value" not in parse_pattern(self.pattern).names:
            raise ValueError('mark the number in pattern with {value}, as in "RPM={value}"')
        if self.separator and self.field is None:
            raise ValueError("separator needs field as well, which counts from 0")
        if re.search(r"[-+.0-9eE]", self.separator or ""):
            raise ValueError("separator could be part of a number; use pattern instead")
        return self


@dataclass(frozen=True)
class Order:
    """A command as it goes out."""

    text: str
    kind: str
    """The same whatever the setpoint."""
    expect: str | None
    number: float | None = None

    @classmethod
    def fixed(cls, command: Command) -> Self:
        return cls(command.send, command.send, command.expect)

    @classmethod
    def setting(cls, target: Target, setpoint: float, decimal: str) -> Self:
        form = parse_format(target.send)
        number = form.number(target.to_wire(setpoint))
        text = form.before + number.replace(".", decimal) + form.after
        return cls(text, target.send, target.expect, float(number))

    def is_confirmed_by(self, reply: str, decimal: str) -> bool:
        if self.expect is None:
            return True
        pattern = parse_pattern(self.expect)
        found = pattern.find(reply)
        return found is not None and (
            "value" not in pattern.names or read_number(found, decimal) == self.number
        )


def read_number(text: str, decimal: str) -> float | None:
    """NaN if the instrument marks the value as invalid, and None if the text is no value at all."""
    text = text.strip(" \t")
    if not text.isprintable():
        return None
    if _INVALID.fullmatch(text):
        return math.nan
    number = parse_decimal(text.translate({ord(decimal): ".", ord("."): decimal}))
    if math.isnan(number):
        return None
    return number if abs(number) < SCPI_INFINITY else math.nan


def split_fields(line: str, separator: str | None) -> list[str]:
    return squeeze(line).split(" ") if separator in (None, " ") else line.split(separator)


class Decoder:
    """The lines of one source into samples: the replies to `query` or, for None, the stream."""

    def __init__(
        self, query: str | None, read: Mapping[str, Place], readback: Mapping[str, Place], decimal: str
    ) -> None:
        self.query = query
        self.places = [
            {name: it for name, it in table.items() if it.send == query} for table in (read, readback)
        ]
        self._decimal = decimal
        self._separators = {it.separator for table in self.places for it in table.values() if not it.pattern}
        self._lengths = {separator: Counter[int]() for separator in self._separators}

    def decode(self, time: float, line: str) -> Sample | None:
        """The values that the line holds, or None if it is not of a kind that holds any."""
        if not squeeze(line).isprintable():
            return None
        rows = {separator: self._row(line, separator) for separator in self._separators}
        channels, readbacks = (
            {
                name: place.from_wire(raw)
                for name, place in table.items()
                if (raw := self._pick(place, line, rows)) is not None
            }
            for table in self.places
        )
        return Sample(time, channels, readbacks) if channels or readbacks else None

    def invalid(self, time: float) -> Sample:
        channels, readbacks = (dict.fromkeys(table, math.nan) for table in self.places)
        return Sample(time, channels, readbacks)

    def _row(self, line: str, separator: str | None) -> list[float]:
        """Empty unless every field is a value, as `-113,"Undefined header"` begins with a number too."""
        fields = [read_number(field, self._decimal) for field in split_fields(line, separator)]
        row = [field for field in fields if field is not None]
        if len(row) < len(fields):
            return []
        # A lost separator or terminator shifts the fields, and shows only in their count.
        lengths = self._lengths[separator]
        lengths[len(row)] += 1
        return row if lengths.most_common(1)[0][0] == len(row) else []

    def _pick(self, place: Place, line: str, rows: Mapping[str | None, list[float]]) -> float | None:
        if place.word:
            return float(place.word in re.split(r"[\s,;]+", line))
        if place.pattern:
            found = parse_pattern(place.pattern).find(line)
            return None if found is None else read_number(found, self._decimal)
        row = rows[place.separator]
        if place.field is None:
            return row[0] if len(row) == 1 else None
        return row[place.field] if place.field < len(row) else None
