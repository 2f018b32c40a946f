"""What an A2L's IF_DATA says of XCP. All of it may be absent.

Hosts and ports are not read: a file names those of the network where it was made.
"""

from dataclasses import dataclass

from drivers.a2l.coding import Address
from drivers.a2l.module import Module
from drivers.a2l.syntax import Block

CanId = tuple[int, bool]
"""With whether it has 29 bits."""


@dataclass(frozen=True)
class CanLayer:
    master: CanId | None = None
    slave: CanId | None = None
    daq: frozenset[CanId] = frozenset()
    """The ids that single DAQ lists have to themselves."""
    fd: bool = False
    fast_data: bool = False
    """Whether CAN FD switches its bit rate."""
    least_length: int = 8
    """Of a command's frame."""


@dataclass(frozen=True)
class DaqList:
    """One of an ECU whose lists are static."""

    number: int
    odts: int
    entries: int
    event: int | None = None


@dataclass(frozen=True)
class Segment:
    number: int
    closed_pages: frozenset[int] = frozenset()
    """Those that XCP must not write to."""


class Interface:
    """Every method raises `A2lError`."""

    def __init__(self, module: Module, memory: Block) -> None:
        self._blocks = module.every("IF_DATA", "XCP") or module.every("IF_DATA", "XCPplus")
        self._memory = memory

    def can(self) -> CanLayer:
        for block in self._all("XCP_ON_CAN"):
            master, slave = (_can_id(block, it) for it in ("CAN_ID_MASTER", "CAN_ID_SLAVE"))
            own = (_can_id(it, "FIXED") for it in block.all("DAQ_LIST_CAN_ID"))
            fd = block.all("CAN_FD")
            rates = {it.whole_option("CAN_FD_DATA_TRANSFER_BAUDRATE") for it in fd}
            fast = bool(rates - {None, block.whole_option("BAUDRATE")})
            required = [it.whole_option("MAX_DLC", 64) or 64 for it in fd if it.after("MAX_DLC_REQUIRED")]
            return CanLayer(
                master, slave, frozenset(it for it in own if it), bool(fd), fast, max([8, *required])
            )
        return CanLayer()

    def events(self) -> dict[int, float]:
        """The period of each in seconds, or 0 if it has none."""
        events = (it for daq in self._all("DAQ")[:1] for it in daq.all("EVENT") if it.word(3) != "STIM")
        return {it.whole(2, 65535): seconds(it.whole(5, 255), it.whole(6, 255)) for it in events}

    def daq_lists(self) -> list[DaqList]:
        """Those that a master may fill."""
        return [
            DaqList(
                it.whole(0, 65535),
                it.whole_option("MAX_ODT", 255) or 0,
                it.whole_option("MAX_ODT_ENTRIES", 255) or 0,
                it.whole_option("EVENT_FIXED", 65535),
            )
            for daq in self._all("DAQ")[:1]
            for it in daq.all("DAQ_LIST")
            if not it.all("PREDEFINED") and it.option("DAQ_LIST_TYPE") != "STIM"
        ]

    def segment(self, address: Address) -> Segment | None:
        """The one whose pages hold an address, if the file says."""
        for memory in self._memory.all("MEMORY_SEGMENT"):
            if 0 <= address.offset - memory.whole(5) < memory.whole(6):
                for block in (it for data in _xcp_data(memory) for it in data.all("SEGMENT")):
                    _refuse_mapping(block, address)
                    closed = (it for it in block.all("PAGE") if it.after("XCP_WRITE_ACCESS_NOT_ALLOWED"))
                    return Segment(block.whole(0, 255), frozenset(it.whole(0) for it in closed))
        return None

    def _all(self, kind: str) -> list[Block]:
        """Those of the whole ECU come before those of one transport."""
        own = [it for block in self._blocks for it in block.children if it.kind == kind]
        return own or [it for block in self._blocks for it in block.all(kind)]


def seconds(count: int, unit: int) -> float:
    """XCP's units are powers of ten from 1 ns to 1 s, and then from 1 ps."""
    return count * 10.0 ** (unit - (9 if unit < 10 else 22))


def events_of(measurement: Block) -> tuple[int, ...]:
    """The events in which a measurement is to be sampled."""
    for block in (it for data in _xcp_data(measurement) for it in data.all("DAQ_EVENT")):
        for listed in (
            *block.all("DEFAULT_EVENT_LIST"),
            *block.all("AVAILABLE_EVENT_LIST"),
            block,
            *block.children,
        ):
            if events := tuple(listed.whole(it, 65535) for it in listed.after_each("EVENT")):
                return events
    return ()


def _xcp_data(block: Block) -> list[Block]:
    return [it for it in block.all("IF_DATA") if it.words[:1] in (["XCP"], ["XCPplus"])]


def _refuse_mapping(segment: Block, address: Address) -> None:
    for mapping in segment.all("ADDRESS_MAPPING"):
        if 0 <= address.offset - mapping.whole(0) < mapping.whole(2):
            if mapping.whole(0) != mapping.whole(1):
                raise mapping.error(f"moves the address {address}, which is not supported")
            return


def _can_id(block: Block, keyword: str) -> CanId | None:
    if (number := block.whole_option(keyword, 2**32 - 1)) is None:
        return None
    return can_id(number)


def can_id(number: int) -> CanId:
    """Bit 31 marks an id of 29 bits, which some files leave out where the number shows it."""
    return number & 0x1FFFFFFF, bool(number >> 31) or number & 0x1FFFFFFF > 0x7FF
