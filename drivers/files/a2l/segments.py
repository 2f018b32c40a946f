"""From an address in the A2L to the one that XCP must send.

A memory segment may lie in an address space of its own, and may move parts of itself to other addresses.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from drivers.files.a2l.coding import Address
from drivers.files.a2l.syntax import A2lError, Block
from drivers.files.a2l.transports import Transport, xcp_data


class Origin(NamedTuple):
    """An address as the A2L gives it. Without an extension of its own, it has its segment's."""

    extension: int | None
    offset: int

    def plus(self, count: int) -> "Origin":
        return Origin(self.extension, (self.offset + count) % 2**32)


@dataclass(frozen=True)
class Segment:
    number: int
    pages: int = 1
    closed_pages: frozenset[int] = frozenset()
    """Those that XCP must not write to."""
    extension: int = 0
    offsets: range = range(0)
    mappings: tuple[tuple[range, int], ...] = ()
    """Some offsets in the A2L, and where the first of them is for XCP."""

    def holds(self, offset: int) -> bool:
        return offset in self.offsets or any(offset in source for source, _ in self.mappings)

    def moved(self, offset: int) -> int:
        return next((to + offset - source.start for source, to in self.mappings if offset in source), offset)

    def moves_to(self, offset: int) -> bool:
        return any(0 <= offset - to < len(source) for source, to in self.mappings)


class Segments:
    """Those of MOD_PAR that XCP knows. Every method raises `A2lError`."""

    def __init__(self, memory: Block, transport: Transport) -> None:
        self._memory, self._transport = memory, transport

    def address(self, origin: Origin, size: int = 1) -> Address:
        """Of a value of `size` bytes."""
        first = self._of_byte(origin)
        if self._of_byte(origin.plus(size - 1)) != first.plus(size - 1):
            raise A2lError(f"the value at 0x{origin.offset:X} lies across the end of a segment or a mapping")
        return first

    def check_parameter(self, block: Block, origin: Origin) -> None:
        """Some tools write extension 0 for every object, so a 0 cannot overrule a segment."""
        extensions = {it.extension for it in self._all if it.holds(origin.offset)}
        if origin.extension == 0 and extensions and 0 not in extensions:
            raise block.error(
                f"has ECU_ADDRESS_EXTENSION 0, but its MEMORY_SEGMENT has the extension {min(extensions)}; "
                "correct the one that is wrong"
            )

    def holding(self, address: Address) -> Segment | None:
        """The one whose pages hold an address of XCP's, if the file says."""
        moved = [it for it in self._all if it.moves_to(address.offset)]
        found = moved + [it for it in self._all if address.offset in it.offsets]
        return min(found, key=lambda it: it.extension != address.extension, default=None)

    def _of_byte(self, origin: Origin) -> Address:
        extension, offset = origin
        holders = [it for it in self._all if it.holds(offset)]
        if extension is None:
            extension = min((it.extension for it in holders), default=0)
            if extension and any(it.extension != extension for it in holders):
                raise A2lError(
                    f"0x{offset:X} lies in segments with different address extensions; "
                    "give its object an ECU_ADDRESS_EXTENSION"
                )
        moves = (it.moved(offset) for it in holders if it.extension == extension)
        return Address(extension, next((it for it in moves if it != offset), offset) % 2**32)

    @cached_property
    def _all(self) -> list[Segment]:
        return [
            _segment(memory, block)
            for memory in self._memory.all("MEMORY_SEGMENT")
            for block in self._transport.blocks(xcp_data(memory), "SEGMENT")[:1]
        ]


def _segment(memory: Block, block: Block) -> Segment:
    return Segment(
        number=block.whole(0, 255),
        pages=block.whole(1, 255),
        closed_pages=frozenset(
            it.whole(0) for it in block.all("PAGE") if it.after("XCP_WRITE_ACCESS_NOT_ALLOWED")
        ),
        extension=block.whole(2, 255),
        offsets=range(memory.whole(5), memory.whole(5) + memory.whole(6)),
        mappings=tuple(
            (range(it.whole(0, 2**32), it.whole(0) + it.whole(2, 2**32)), it.whole(1, 2**32))
            for it in block.all("ADDRESS_MAPPING")
        ),
    )
