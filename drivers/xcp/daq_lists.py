"""Which measurement goes into which DAQ packet, and how such a packet is read."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from drivers.files.a2l import Scalar
from drivers.files.a2l.interface import DaqList, Extensions
from drivers.xcp.daq_clock import Clock

HEADERS = {1: "B", 2: "BB", 3: "BH", 4: "BxH"}
"""By their length. The first numbers all packets; the others, a list's packets and then the list."""


@dataclass(frozen=True)
class Format:
    """What an ECU says of its DAQ packets."""

    order: str
    max_dto: int
    header: int = 1
    stamp_size: int = 0
    tick_s: float = 0.0
    largest_entry: int = 255
    granularity: int = 1
    marks_overload: bool = False
    """In the top bit of the packet's number."""
    extensions: Extensions = Extensions.FREE


@dataclass
class Filled:
    """One DAQ list. Each ODT is one packet."""

    room: DaqList
    event: int
    odts: list[list[Scalar]] = field(default_factory=list)
    first_pid: int = 0
    cycle_s: float = 0.0
    """The time between its samples, if that is known."""


def event_for(
    measurement: Scalar, periods: Mapping[int, float], period_s: float, longest_s: float
) -> int | None:
    """The slowest that is fast enough. One without a period, such as a crank angle, may stop or flood."""
    allowed = {it: periods.get(it, 0.0) for it in measurement.events or periods}
    cyclic = sorted((period, it) for it, period in allowed.items() if 0 < period <= longest_s)
    if fast := [it for period, it in cyclic if period <= period_s * (1 + 1e-9)]:
        return fast[-1]
    if cyclic:
        return cyclic[0][1]
    # A virtual ECU may give no period at all, and its variables may exist only during their event.
    return measurement.events[0] if measurement.events and not any(periods.values()) else None


def fill(wanted: Iterable[tuple[Scalar, int]], rooms: Sequence[DaqList], form: Format) -> list[Filled]:
    """Place measurements, each with its event. One that finds no room is left out, and none is split.

    An event gets a second list only if the ECU has tied that one to it. Whatever their A2L says, some ECUs
    serve only an event's last list, and some crash.
    """
    lists: list[Filled] = []
    free = sorted(rooms, key=lambda it: it.event is None)
    for measurement, event in wanted:
        size, offset = measurement.coding.size, measurement.address.offset
        if size > form.largest_entry or size % form.granularity or offset % form.granularity:
            continue
        alike = [it for it in lists if it.event == event]
        if any(_add(it, measurement, form) for it in alike):
            continue
        for room in (it for it in free if it.event == event or (it.event is None and not alike)):
            if _add(new := Filled(room, event), measurement, form):
                lists.append(new)
                free.remove(room)
                break
    return lists


def _add(filled: Filled, measurement: Scalar, form: Format) -> bool:
    def differ(others: Iterable[Scalar]) -> bool:
        return any(it.address.extension != measurement.address.extension for it in others)

    if form.extensions is Extensions.ONE_PER_LIST and any(map(differ, filled.odts)):
        return False
    for number, odt in enumerate([*filled.odts, []][: filled.room.odts]):
        if form.extensions is Extensions.ONE_PER_ODT and differ(odt):
            continue
        used = form.header + form.stamp_size * (number == 0) + sum(it.coding.size for it in odt)
        if len(odt) < filled.room.entries and used + measurement.coding.size <= form.max_dto:
            filled.odts[number : number + 1] = [[*odt, measurement]]
            return True
    return False


class Decoder:
    """Each packet stands by itself, so one that is lost takes no other with it."""

    def __init__(self, lists: Sequence[Filled], form: Format) -> None:
        self.names = {it.name for filled in lists for odt in filled.odts for it in odt}
        self._form = form
        self._header = struct.Struct(form.order + HEADERS[form.header])
        self._clocks = [Clock(form.order, form.tick_s, it.cycle_s) for it in lists]
        self._odts = {
            (it.first_pid + number,) if form.header == 1 else (number, it.room.number): (clock, number, odt)
            for it, clock in zip(lists, self._clocks, strict=True)
            for number, odt in enumerate(it.odts)
        }

    @property
    def has_broken_clock(self) -> bool:
        return any(it.is_broken for it in self._clocks)

    def decode(self, packet: bytes, arrival: float) -> tuple[float, dict[str, float]] | None:
        """When the values were sampled, and the values by their names in the A2L."""
        form = self._form
        if len(packet) < form.header:
            return None
        pid, *list_number = self._header.unpack_from(packet)
        if not (known := self._odts.get((pid & 0x7F if form.marks_overload else pid, *list_number))):
            return None
        clock, number, odt = known
        offset, values = form.header + form.stamp_size * (number == 0), {}
        if len(packet) < offset + sum(it.coding.size for it in odt):
            return None
        time = clock.time(packet[form.header : offset], arrival)
        for it in odt:
            values[it.name] = it.coding.value(packet, offset)
            offset += it.coding.size
        return time, values
