"""One number in an ECU's memory."""

import math
import struct
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from drivers.files.a2l.conversions import Conversion
from drivers.files.a2l.syntax import Block

TYPES = {
    "UBYTE": "B",
    "SBYTE": "b",
    "UWORD": "H",
    "SWORD": "h",
    "ULONG": "I",
    "SLONG": "i",
    "A_UINT64": "Q",
    "A_INT64": "q",
    "FLOAT16_IEEE": "e",
    "FLOAT32_IEEE": "f",
    "FLOAT64_IEEE": "d",
}
"""Each with its letter in `struct`."""
_LARGEST_FLOAT = {"e": 65504.0, "f": 3.4028234e38, "d": 1.7e308}
_ORDERS = {"MSB_LAST": "<", "MSB_FIRST": ">"}


class Address(NamedTuple):
    extension: int
    offset: int

    def plus(self, count: int) -> "Address":
        return Address(self.extension, (self.offset + count) % 2**32)

    def __str__(self) -> str:
        return f"{self.extension}:" * bool(self.extension) + f"0x{self.offset:X}"


@dataclass(frozen=True)
class Coding:
    """How some bytes give a physical value."""

    letter: str
    order: str
    conversion: Conversion = field(default_factory=Conversion)
    mask: int = 0
    """The bits that hold the value, if not all do. They give no sign."""
    error_mask: int = 0

    @cached_property
    def size(self) -> int:
        return struct.calcsize(self.order + self.letter)

    @property
    def is_float(self) -> bool:
        return self.letter in _LARGEST_FLOAT

    @cached_property
    def raw_range(self) -> tuple[float, float]:
        if self.is_float:
            return -_LARGEST_FLOAT[self.letter], _LARGEST_FLOAT[self.letter]
        if self.mask:
            return 0, self.mask >> self._shift
        count = 256**self.size
        return (-count // 2, count // 2 - 1) if self.letter.islower() else (0, count - 1)

    def value(self, data: bytes, start: int = 0) -> float:
        """NaN if it is marked as invalid."""
        (raw,) = struct.unpack_from(self.order + self.letter, data, start)
        if self.error_mask and raw & self.error_mask:
            return math.nan
        return self.conversion.physical((raw & self.mask) >> self._shift if self.mask else raw)

    def raw(self, value: float) -> float:
        """The nearest to a physical value, for a line or a curve with an inverse. It may be out of range."""
        conversion = self.conversion
        raw = (
            conversion.inverse(value)
            if conversion.inverse
            else (value - conversion.offset) / conversion.factor
        )
        return round(raw) if math.isfinite(raw) and not self.is_float else raw

    def pack(self, raw: float, before: bytes = b"") -> bytes:
        """With a mask, the other bits are those of `before`."""
        if not self.mask:
            return struct.pack(self.order + self.letter, raw)
        unsigned = self.order + self.letter.upper()
        (others,) = struct.unpack(unsigned, before)
        return struct.pack(unsigned, others & ~self.mask | int(raw) << self._shift & self.mask)

    @property
    def _shift(self) -> int:
        return (self.mask & -self.mask).bit_length() - 1


@dataclass(frozen=True)
class Quantity:
    """What measurements and parameters of every shape have in common."""

    name: str
    address: Address
    coding: Coding
    unit: str
    limits: tuple[float, float]
    read_only: str
    """Why it must not be written, or nothing."""


@dataclass(frozen=True)
class Scalar(Quantity):
    """A measurement, or a parameter of one value."""

    is_parameter: bool
    events: tuple[int, ...] = ()
    """The DAQ events that it belongs to. With none, any will do."""


def letter_of(block: Block, position: int) -> str:
    if (name := block.word(position)) not in TYPES:
        raise block.error(f"has the data type {name[:40]}, which is not supported")
    return TYPES[name]


def order_of(block: Block, default: str) -> str:
    if (name := block.option("BYTE_ORDER")) and name not in _ORDERS:
        # The standard once gave LITTLE_ENDIAN and BIG_ENDIAN the opposite of their usual meanings.
        raise block.error(f"has BYTE_ORDER {name[:40]}, which is not supported; MSB_LAST and MSB_FIRST are")
    return _ORDERS.get(name, default)


def coding_of(block: Block, letter: str, order: str, conversion: Conversion) -> Coding:
    block.refuse("BIT_OPERATION")
    whole = Coding(letter, order_of(block, order), conversion)
    every_bit = 256**whole.size - 1
    mask, errors = ((block.whole_option(it) or 0) & every_bit for it in ("BIT_MASK", "ERROR_MASK"))
    if block.whole_option("BIT_MASK") and not mask:
        raise block.error("has a BIT_MASK beyond its data type")
    if whole.is_float:
        if mask not in (0, every_bit, 0xFFFFFFFF) or errors:
            raise block.error("has a mask on a floating-point type, which is not supported")
        return whole
    return Coding(letter, whole.order, conversion, mask if mask != every_bit else 0, errors)
