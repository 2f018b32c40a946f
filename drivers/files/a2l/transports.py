"""An IF_DATA for XCP may say a thing once for all transports, and again for each of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers.files.a2l.syntax import Block

CanId = tuple[int, bool]
"""With whether it has 29 bits."""


@dataclass(frozen=True)
class Transport:
    """The way to the ECU. Its port or its master's id tells it from others of its kind."""

    kind: str = "XCP_ON_CAN"
    port: int | None = None
    master: CanId | None = None

    def block_in(self, if_data: Sequence[Block]) -> Block | None:
        alike = [it for data in if_data for it in data.all(self.kind)]
        return next((it for it in alike if self._is(it)), alike[0] if alike else None)

    def blocks(self, if_data: Sequence[Block], kind: str) -> list[Block]:
        """Its own come before the common ones. Another transport's never count."""
        own = self.block_in(if_data)
        nearest_first = sorted(if_data, key=lambda data: not any(it is own for it in data.children))
        holders = [own, *nearest_first] if own else nearest_first
        return [it for holder in holders for it in holder.children if it.kind == kind]

    def _is(self, block: Block) -> bool:
        if self.port is not None:
            return len(block.words) > 1 and block.number(1) == self.port
        return self.master is not None and self.master in can_ids(block, "CAN_ID_MASTER")


def xcp_data(block: Block) -> list[Block]:
    return [it for it in block.all("IF_DATA") if it.words[:1] in (["XCP"], ["XCPplus"])]


def can_ids(block: Block, keyword: str) -> list[CanId]:
    return [can_id(block.whole(it, 2**32 - 1)) for it in block.after_each(keyword)]


def can_id(number: int) -> CanId:
    """Bit 31 marks an id of 29 bits, which some files leave out where the number shows it."""
    return number & 0x1FFFFFFF, bool(number >> 31) or number & 0x1FFFFFFF > 0x7FF
