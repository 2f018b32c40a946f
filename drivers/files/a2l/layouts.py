"""Curves and maps: where a RECORD_LAYOUT puts their counts, axes and values."""

import itertools
import math
import re
import struct
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass

from drivers.files.a2l.coding import Address, Coding, Quantity, letter_of
from drivers.files.a2l.syntax import A2lError, Block, Quoted

Read = Callable[[Address, int], Awaitable[bytes]]
Counts = Mapping[str, int]
"""The number of points of the axes "X" and "Y"."""
Locate = Callable[[int, int], Address]
"""The address of a value, from its offset in a record and its size."""

_ITEM = re.compile(
    r"FNC_VALUES|IDENTIFICATION|RESERVED|RIP_ADDR_W"
    r"|(AXIS_PTS|NO_AXIS_PTS|SRC_ADDR|RIP_ADDR|SHIFT_OP|OFFSET|DIST_OP|AXIS_RESCALE|NO_RESCALE)_[XYZ45]"
)
_MODES = ("ROW_DIR", "COLUMN_DIR", "ALTERNATE_WITH_X", "ALTERNATE_WITH_Y", "INDEX_INCR", "INDEX_DECR")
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
    """The order of the values, or of an axis's points."""

    @property
    def size(self) -> int:
        return struct.calcsize("<" + self.letter)


class Record:
    """A RECORD_LAYOUT at an address. `most` are the largest counts.

    With ALTERNATE_WITH_X, each point of X lies beside its column of values. With ALTERNATE_WITH_Y, each
    point of Y lies beside its row.
    """

    def __init__(self, layout: Block, common: Block, locate: Locate, most: Counts) -> None:
        self.address = locate(0, 1)
        self._locate = locate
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
        mode = self.item("FNC_VALUES").mode if self.has("FNC_VALUES") else ""
        self._alternating = mode[-1] if mode.startswith("ALTERNATE") else ""
        """The axis whose points alternate with the values."""
        if self._alternating:
            axis = f"AXIS_PTS_{self._alternating}"
            beside = axis in names and abs(names.index(axis) - names.index("FNC_VALUES")) == 1
            if not beside or self._alternating not in most:
                raise layout.error(f"uses {mode}, which needs that axis in the record, next to FNC_VALUES")

    def item(self, name: str) -> Item:
        for item in self._items:
            if item.name == name:
                return item
        raise self._layout.error(f"lacks {name}")

    def has(self, name: str) -> bool:
        return any(item.name == name for item in self._items)

    def place(self, name: str, counts: Counts) -> Address:
        """Of an item that is one number."""
        return self._locate(self._starts(counts)[name][0], self.item(name).size)

    def points(self, axis: str, counts: Counts) -> list[Address]:
        """In the order of memory."""
        item = self.item(f"AXIS_PTS_{axis}")
        starts = self._starts(counts)[item.name]
        offsets = starts if axis == self._alternating else itertools.count(starts[0], item.size)
        return [self._locate(it, item.size) for it in itertools.islice(offsets, counts[axis])]

    def values(self, counts: Counts) -> Callable[[Sequence[int]], Address]:
        """What gives the address of a value, by its place in memory along each axis."""
        item, room = self.item("FNC_VALUES"), self.most if self._keeps_gaps else counts
        starts = self._starts(counts)[item.name]

        def address_of(node: Sequence[int]) -> Address:
            x, y, *_ = *node, 0
            if self._alternating:
                run, index = (x, y) if self._alternating == "X" else (y, x)
            else:
                run, index = 0, x + y * room["X"] if item.mode == "ROW_DIR" else x * room.get("Y", 1) + y
            return self._locate(starts[run] + index * item.size, item.size)

        return address_of

    def _starts(self, counts: Counts) -> dict[str, list[int]]:
        """The offset of each item. Those that alternate have one for each point."""
        room = self.most if self._keeps_gaps else counts
        pair = ("FNC_VALUES", f"AXIS_PTS_{self._alternating}") if self._alternating else ()
        starts: dict[str, list[int]] = {}
        offset = 0
        for _, group in itertools.groupby(self._items, key=lambda it: it.name in pair):
            items = list(group)
            turns = self._alternating if items[0].name in pair else ""
            found, end = _lay(items, offset, self.most if self._is_static else counts, turns)
            starts |= _lay(items, offset, room, turns)[0] if turns else found
            offset = end
        return starts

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


def _lay(items: Sequence[Item], offset: int, counts: Counts, turns: str) -> tuple[dict[str, list[int]], int]:
    """Their offsets and their end. With `turns`, they come once for each point of that axis."""
    starts: dict[str, list[int]] = {it.name: [] for it in items}
    each = {**counts, turns: 1}
    for item in [*items] * counts.get(turns, 1):
        starts[item.name].append(start := -(-offset // item.alignment) * item.alignment)
        number = each.get(item.name[-1], 0) if item.name.startswith("AXIS_PTS") else 1
        offset = start + item.size * (math.prod(each.values()) if item.name == "FNC_VALUES" else number)
    return starts, offset


def _item(layout: Block, position: int, common: Block) -> Item:
    name, mode = layout.words[position], ""
    letter = _RESERVED.get(layout.word(position + 2)) or letter_of(layout, position + 2)
    if "RESCALE" in name:
        raise layout.error(f"uses {name}, which is not supported")
    if name.startswith(("FNC_VALUES", "AXIS_PTS")):
        mode, addressing = layout.word(position + 3), layout.word(position + 4)
        if mode not in _MODES or addressing != "DIRECT":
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
        address_of = self.record.values(counts)
        # A value belongs to the point at the same place in memory, so it turns round with its axis.
        ranks = [range(len(it))[:: -1 if it[0] > it[-1] else 1] for it in axes]
        nodes = {
            node: address_of([rank[n] for rank, n in zip(ranks, node, strict=True)])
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
        places = axis.record.points(axis.name, counts if axis.record is self.record else {"X": counts[name]})
        size = axis.coding.size
        if all(first.plus(size) == second for first, second in itertools.pairwise(places)):
            data = await read(places[0], len(places) * size)
        else:
            data = b"".join([await read(it, size) for it in places])
        return [axis.coding.value(data, offset) for offset in range(0, len(data), size)]
