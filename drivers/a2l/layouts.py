"""Curves and maps: where a RECORD_LAYOUT puts their counts, axes and values."""

import itertools
import math
import re
import struct
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from drivers.a2l.coding import Address, Coding, Quantity, letter_of
from drivers.a2l.syntax import A2lError, Block, Quoted

Read = Callable[[Address, int], Awaitable[bytes]]
Counts = Mapping[str, int]
"""The number of points of the axes "X" and "Y"."""

_ITEM = re.compile(
    r"FNC_VALUES|IDENTIFICATION|RESERVED|RIP_ADDR_W"
    r"|(AXIS_PTS|NO_AXIS_PTS|SRC_ADDR|RIP_ADDR|SHIFT_OP|OFFSET|DIST_OP|AXIS_RESCALE|NO_RESCALE)_[XYZ45]"
)
_RESERVED = {"BYTE": "B", "WORD": "H", "LONG": "I"}
_ALIGNMENTS = {"b": "BYTE", "h": "WORD", "i": "LONG", "q": "INT64"} | {
    letter: f"FLOAT{bits}_IEEE" for letter, bits in zip("efd", (16, 32, 64), strict=True)
}


@dataclass(frozen=True)
class Item:
    name: str
    letter: str
    alignment: int
    mode: str
    """ROW_DIR or COLUMN_DIR for values, INDEX_INCR or INDEX_DECR for an axis."""


class Record:
    """A RECORD_LAYOUT at an address. `most` are the largest counts."""

    def __init__(self, layout: Block, common: Block, address: Address, most: Counts) -> None:
        self.address = address
        self.most = {it: layout.whole_option(f"FIX_NO_AXIS_PTS_{it}", 2**16) or n for it, n in most.items()}
        self._layout = layout
        self._is_static = bool(layout.after("STATIC_RECORD_LAYOUT") or layout.after("STATIC_ADDRESS_OFFSETS"))
        self._keeps_gaps = bool(layout.after("STATIC_RECORD_LAYOUT"))
        found = [
            (layout.whole(n + 1), _item(layout, n, common))
            for n, word in enumerate(layout.words)
            if n and _ITEM.fullmatch(word) and not isinstance(word, Quoted)
        ]
        self._items = [item for _, item in sorted(found, key=lambda it: it[0])]
        names = [item.name for item in self._items]
        moved = itertools.dropwhile(lambda it: not it.startswith(("AXIS_PTS", "FNC")), names)
        if not self._is_static and any(it.startswith("NO_AXIS_PTS") for it in moved):
            raise layout.error("has NO_AXIS_PTS after the items that it moves, which is not supported")

    def item(self, name: str) -> Item:
        for item in self._items:
            if item.name == name:
                return item
        raise self._layout.error(f"lacks {name}")

    def has(self, name: str) -> bool:
        return any(item.name == name for item in self._items)

    def place(self, name: str, counts: Counts) -> Address:
        counts, offset = self.most if self._is_static else counts, 0
        for item in self._items[: self._items.index(self.item(name)) + 1]:
            start = -(-offset // item.alignment) * item.alignment
            number = counts.get(item.name[-1], 0) if item.name.startswith("AXIS_PTS") else 1
            number = math.prod(counts.values()) if item.name == "FNC_VALUES" else number
            offset = start + number * struct.calcsize("<" + item.letter)
        return self.address.plus(start)

    def rows(self, counts: Counts) -> Counts:
        """How many values there is room for along each axis."""
        return self.most if self._keeps_gaps else counts

    async def counts(self, read: Read, order: str) -> dict[str, int]:
        """Those that the record holds itself."""
        counts = {}
        for axis, most in self.most.items():
            if self.has(name := f"NO_AXIS_PTS_{axis}"):
                coding = Coding(self.item(name).letter, order)
                count = coding.value(await read(self.place(name, self.most), coding.size))
                if not 1 <= count <= most:
                    raise self._layout.error(f"allows {most} points on {axis}, but the ECU holds {count:g}")
                counts[axis] = int(count)
        return counts


def _item(layout: Block, position: int, common: Block) -> Item:
    name, mode = layout.words[position], ""
    letter = _RESERVED.get(layout.word(position + 2)) or letter_of(layout, position + 2)
    if "RESCALE" in name:
        raise layout.error(f"uses {name}, which is not supported")
    if name.startswith(("FNC_VALUES", "AXIS_PTS")):
        mode, addressing = layout.word(position + 3), layout.word(position + 4)
        if mode not in ("ROW_DIR", "COLUMN_DIR", "INDEX_INCR", "INDEX_DECR") or addressing != "DIRECT":
            raise layout.error(
                f"uses {mode if addressing == 'DIRECT' else addressing}, which is not supported"
            )
    keyword = f"ALIGNMENT_{_ALIGNMENTS[letter.lower()]}"
    alignment = layout.whole_option(keyword, 256) or common.whole_option(keyword, 256)
    return Item(name, letter, alignment or struct.calcsize("<" + letter), mode)


@dataclass(frozen=True)
class Axis:
    """Its points are `fixed`, or else they are the item `name` of a `record`."""

    coding: Coding
    unit: str
    limits: tuple[float, float]
    fixed: tuple[float, ...] = ()
    record: Record | None = None
    name: str = "X"
    shared: str = ""
    """The label of its AXIS_PTS, if other maps may use it too."""

    @property
    def is_stored_backwards(self) -> bool:
        return self.record is not None and self.record.item(f"AXIS_PTS_{self.name}").mode == "INDEX_DECR"

    @property
    def most(self) -> int:
        return self.record.most[self.name] if self.record else len(self.fixed)


@dataclass(frozen=True)
class Placed:
    """A curve or a map as it lies in one ECU."""

    axes: tuple[tuple[float, ...], ...]
    """In rising order."""
    nodes: Mapping[tuple[int, ...], Address]
    falling: tuple[bool, ...]
    """Which axes fall, in the order in which calibration tools show them."""


@dataclass(frozen=True)
class Lookup(Quantity):
    """A curve or a map."""

    record: Record
    axes: tuple[Axis, ...]

    async def place(self, read: Read) -> Placed:
        """Read the counts and the axes. Raises `A2lError`, and what `read` does."""
        own = await self.record.counts(read, self.coding.order)
        counts = {}
        for name, axis in zip("XY", self.axes, strict=False):
            shared = axis.record if axis.record is not self.record else None
            held = await shared.counts(read, axis.coding.order) if shared else {}
            counts[name] = held.get("X") or own.get(name) or axis.most
            if (
                counts[name] > min(self.record.most[name], axis.most)
                or own.get(name, counts[name]) != counts[name]
            ):
                raise A2lError(f"{self.name} and its axis {name} differ in their number of points")
        axes = [
            await self._points(axis, name, counts, read) for name, axis in zip(counts, self.axes, strict=True)
        ]
        first, rows = self.record.place("FNC_VALUES", counts), self.record.rows(counts)
        by_rows = self.record.item("FNC_VALUES").mode == "ROW_DIR"
        strides = (1, rows["X"]) if by_rows else (rows.get("Y", 1), 1)
        # A value belongs to the point at the same place in memory, so it turns round with its axis.
        ranks = [range(len(it))[:: -1 if it[0] > it[-1] else 1] for it in axes]
        nodes = {
            node: first.plus(
                self.coding.size * sum(r[n] * s for r, n, s in zip(ranks, node, strides, strict=False))
            )
            for node in itertools.product(*(range(len(it)) for it in axes))
        }
        for points, rank in zip(axes, ranks, strict=True):
            gaps = [points[b] - points[a] for a, b in itertools.pairwise([rank[0], *rank])]
            if not all(gap >= 0 for gap in gaps):
                raise A2lError(f"an axis of {self.name} neither rises nor falls in the ECU: {points[:8]}")
        rising = tuple(tuple(it[n] for n in rank) for it, rank in zip(axes, ranks, strict=True))
        turned = zip(ranks, self.axes, strict=True)
        return Placed(rising, nodes, tuple((rank.step < 0) != it.is_stored_backwards for rank, it in turned))

    async def _points(self, axis: Axis, name: str, counts: Counts, read: Read) -> list[float]:
        """In the order of memory."""
        if axis.record is None:
            return list(axis.fixed[: counts[name]])
        start = axis.record.place(
            f"AXIS_PTS_{axis.name}", counts if axis.record is self.record else {"X": counts[name]}
        )
        data = await read(start, counts[name] * axis.coding.size)
        return [axis.coding.value(data, offset) for offset in range(0, len(data), axis.coding.size)]
