"""What an A2L's IF_DATA says of XCP. All of it may be absent.

Hosts and ports are not read: a file names those of the network where it was made.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from drivers.files.a2l.module import Module
from drivers.files.a2l.syntax import Block
from drivers.files.a2l.transports import CanId, Transport, can_ids, xcp_data


class Extensions(IntEnum):
    """Where the address extensions of DAQ entries may differ, by XCP's own numbers."""

    FREE = 0
    ONE_PER_ODT = 1
    ONE_PER_LIST = 3


@dataclass(frozen=True)
class CanLayer:
    master: CanId | None = None
    slave: CanId | None = None
    daq: frozenset[CanId] = frozenset()
    """The ids that single DAQ lists have to themselves."""
    events: Mapping[int, tuple[CanId, ...]] = field(default_factory=dict)
    """The ids on which an event's packets come."""
    fd: bool = False
    fast_data: bool = False
    """Whether CAN FD switches its bit rate."""
    least_length: int = 8
    """Of a command's frame."""

    @property
    def heard(self) -> set[CanId | None]:
        """All the ids on which the ECU sends."""
        return {self.slave, *self.daq, *(it for ids in self.events.values() for it in ids)}


@dataclass(frozen=True)
class DaqList:
    """One of an ECU whose lists are static."""

    number: int
    odts: int
    entries: int
    event: int | None = None


class Interface:
    """As one transport sees it. Every method raises `A2lError`."""

    def __init__(self, module: Module, transport: Transport) -> None:
        self._if_data = module.every("IF_DATA", "XCP") + module.every("IF_DATA", "XCPplus")
        self._transport = transport

    def can(self) -> CanLayer:
        if not (block := self._transport.block_in(self._if_data)):
            return CanLayer()
        fd = block.all("CAN_FD")
        rates = {it.whole_option("CAN_FD_DATA_TRANSFER_BAUDRATE") for it in fd}
        required = [it.whole_option("MAX_DLC", 64) or 64 for it in fd if it.after("MAX_DLC_REQUIRED")]
        events: dict[int, tuple[CanId, ...]] = {}
        for it in block.all("EVENT_CAN_ID_LIST"):
            event = it.whole(0, 65535)
            events[event] = (*events.get(event, ()), *can_ids(it, "FIXED"))
        return CanLayer(
            master=next(iter(can_ids(block, "CAN_ID_MASTER")), None),
            slave=next(iter(can_ids(block, "CAN_ID_SLAVE")), None),
            daq=frozenset(own for it in block.all("DAQ_LIST_CAN_ID") for own in can_ids(it, "FIXED")),
            events=events,
            fd=bool(fd),
            fast_data=bool(rates - {None, block.whole_option("BAUDRATE")}),
            least_length=max([8, *required]),
        )

    def events(self) -> dict[int, float]:
        """The period of each in seconds, or 0 if it has none."""
        events = (it for it in self._in_daq("EVENT") if it.word(3) != "STIM")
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
            for it in self._in_daq("DAQ_LIST")
            if not it.all("PREDEFINED") and it.option("DAQ_LIST_TYPE") != "STIM"
        ]

    def extensions(self) -> Extensions:
        for daq in self._transport.blocks(self._if_data, "DAQ")[:1]:
            if daq.after("ADDRESS_EXTENSION_DAQ"):
                return Extensions.ONE_PER_LIST
            if daq.after("ADDRESS_EXTENSION_ODT"):
                return Extensions.ONE_PER_ODT
        return Extensions.FREE

    def _in_daq(self, kind: str) -> list[Block]:
        """What a transport's own DAQ block leaves out is as in the common one."""
        found = (daq.all(kind) for daq in self._transport.blocks(self._if_data, "DAQ"))
        return next(filter(None, found), [])


def seconds(count: int, unit: int) -> float:
    """XCP's units are powers of ten from 1 ns to 1 s, and then from 1 ps."""
    return count * 10.0 ** (unit - (9 if unit < 10 else 22))


def events_of(measurement: Block) -> tuple[int, ...]:
    """The events in which a measurement is to be sampled."""
    for block in (it for data in xcp_data(measurement) for it in data.all("DAQ_EVENT")):
        for listed in (
            *block.all("DEFAULT_EVENT_LIST"),
            *block.all("AVAILABLE_EVENT_LIST"),
            block,
            *block.children,
        ):
            if events := tuple(listed.whole(it, 65535) for it in listed.after_each("EVENT")):
                return events
    return ()
