"""Where a value lies in a Modbus device, how it is coded, and which values share a request."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.bench import Table
from drivers.scaling import Scaled, shortest_single

Area = Literal["holding", "input", "coil", "discrete"]
WordOrder = Literal["big", "little"]

AREAS: tuple[Area, ...] = ("holding", "input", "coil", "discrete")
BIT_AREAS = ("coil", "discrete")
ADDRESSES = 65536
MAX_READ = {"holding": 125, "input": 125, "coil": 2000, "discrete": 2000}
MAX_WRITE = {"holding": 123, "coil": 1}

_FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}
_Address = Annotated[int | None, Field(ge=0, lt=ADDRESSES)]


class Location(Table):
    """One address in one of the four areas, counted from 0."""

    holding: _Address = None
    input: _Address = None
    coil: _Address = None
    discrete: _Address = None

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if sum(getattr(self, area) is not None for area in AREAS) != 1:
            raise ValueError(f"give one address, as one of {', '.join(AREAS)}")
        return self

    @cached_property
    def area(self) -> Area:
        return next(area for area in AREAS if getattr(self, area) is not None)

    @property
    def size(self) -> int:
        return 1

    @cached_property
    def addresses(self) -> range:
        return range(first := getattr(self, self.area), first + self.size)


class Heartbeat(Location):
    """Without `value`, a register counts and a coil toggles."""

    period_s: float = Field(ge=0.001, le=3600)
    value: int | None = Field(default=None, ge=0, le=0xFFFF)

    def word(self, count: int) -> int:
        if self.value is not None:
            return self.value
        # From 1 to 32767, which is the same number to a PLC that takes it as signed.
        return count % 2 if self.coil is not None else count % 0x7FFF + 1


class Command(Location):
    """A fixed `value` for a register or a coil."""

    value: int = Field(default=1, ge=0, le=0xFFFF)


class Alive(Location):
    """Something that the device's program keeps changing, at least every `within_s`."""

    within_s: float | None = Field(default=None, gt=0, le=3600)


class Value(Location, Scaled):
    """A number in one or two registers, or a bit."""

    type: Literal["u16", "i16", "u32", "i32", "f32"] = "u16"

    @model_validator(mode="after")
    def _fits_its_area(self) -> Self:
        if self.area in BIT_AREAS and "type" in self.model_fields_set:
            raise ValueError(f"a {self.area} is one bit; leave out type")
        if self.addresses.stop > ADDRESSES:
            raise ValueError(f"its second register would lie beyond {ADDRESSES - 1}")
        return self

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    def encode(self, raw: float, order: WordOrder | None) -> list[int]:
        """Raises `OverflowError` if the type cannot hold this value of the wire."""
        try:
            number = raw if self.type == "f32" else round(raw)
            words = list(struct.unpack(f">{self.size}H", struct.pack(_FORMATS[self.type], number)))
        except (struct.error, ValueError) as error:
            raise OverflowError(raw) from error
        if self.area in BIT_AREAS and number > 1:
            raise OverflowError(raw)
        return words[::-1] if order == "little" else words

    def raw(self, words: Sequence[int], order: WordOrder | None) -> float:
        data = struct.pack(f">{self.size}H", *(words[::-1] if order == "little" else words))
        number: float = struct.unpack(_FORMATS[self.type], data)[0]
        return shortest_single(number) if self.type == "f32" else number


class Source(Value):
    """A value that is read. `invalid` lists what the device sends for a failed sensor."""

    bit: int | None = Field(default=None, ge=0, le=31)
    invalid: Annotated[list[float], BeforeValidator(lambda it: it if isinstance(it, list) else [it])] = Field(
        default_factory=list, max_length=100
    )

    @model_validator(mode="after")
    def _can_occur(self) -> Self:
        if self.bit is not None and (self.area in BIT_AREAS or self.type == "f32"):
            raise ValueError("only a register of a whole-number type has bits")
        if self.bit is not None and self.bit >= 16 * self.size:
            raise ValueError(f"the bits of {self.type} are 0 to 15")
        for raw in self.invalid:
            try:
                self.encode(raw, None)
            except OverflowError:
                raise ValueError(f"{self.type} is never {raw:g}; give invalid as that type has it") from None
        return self

    def decode(self, words: Sequence[int], order: WordOrder | None) -> float:
        if any(self.encode(raw, order) == list(words) for raw in self.invalid):
            return math.nan
        raw = self.raw(words, order)
        return self.from_wire(raw if self.bit is None else int(raw) >> self.bit & 1)


@dataclass(frozen=True)
class Block:
    """The addresses of one request, with what lies there by its key, such as "read.torque"."""

    members: tuple[tuple[str, Location], ...]

    @property
    def area(self) -> Area:
        return self.members[0][1].area

    @cached_property
    def addresses(self) -> range:
        return range(self.members[0][1].addresses.start, max(it.addresses.stop for _, it in self.members))

    def part(self, location: Location, words: Sequence[int]) -> Sequence[int]:
        return words[location.addresses.start - self.addresses.start :][: location.size]

    def halves(self) -> tuple["Block", "Block"]:
        middle = len(self.members) // 2
        return Block(self.members[:middle]), Block(self.members[middle:])

    def __str__(self) -> str:
        first, last = self.addresses[0], self.addresses[-1]
        return f"{self.area} {first}" + (f" to {last}" if last > first else "")


def blocks_of(members: Iterable[tuple[str, Location]], most: dict[str, int]) -> list[Block]:
    """As few as hold no other address, and cut no value in two."""
    blocks: list[Block] = []
    for key, location in sorted(members, key=lambda it: (it[1].area, it[1].addresses.start)):
        last = blocks[-1] if blocks else None
        if (
            last
            and last.area == location.area
            and location.addresses.start <= last.addresses.stop
            and location.addresses.stop - last.addresses.start <= most[last.area]
        ):
            blocks[-1] = Block((*last.members, (key, location)))
        else:
            blocks.append(Block(((key, location),)))
    return blocks
