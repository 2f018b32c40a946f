"""Which measurement goes into which DAQ packet, and how such a packet is read."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from drivers.a2l import Scalar
from drivers.a2l.interface import DaqList

CLOCK_DRIFT = 0.01
"""The share by which an ECU's clock may run slow."""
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


@dataclass
class Filled:
    """One DAQ list. Each ODT is one packet."""

    room: DaqList
    event: int
    odts: list[list[Scalar]] = field(default_factory=list)
    first_pid: int = 0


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
    """Place measurements, each with its event. One that finds no room is left out, and none is split."""
    lists: list[Filled] = []
    free = sorted(rooms, key=lambda it: it.event is None)
    for measurement, event in wanted:
        size, (extension, offset) = measurement.coding.size, measurement.address
        if size > form.largest_entry or size % form.granularity or offset % form.granularity:
            continue
        # Some ECUs allow only one address extension in a list.
        alike = (it for it in lists if (it.event, it.odts[0][0].address.extension) == (event, extension))
        if any(_add(it, measurement, form) for it in alike):
            continue
        for room in (it for it in free if it.event in (None, event)):
            if _add(new := Filled(room, event), measurement, form):
                lists.append(new)
                free.remove(room)
                break
    return lists


def _add(filled: Filled, measurement: Scalar, form: Format) -> bool:
    for number, odt in enumerate([*filled.odts, []][: filled.room.odts]):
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
        self._odts = {
            (it.first_pid + number,) if form.header == 1 else (number, it.room.number): (clock, number, odt)
            for it, clock in ((it, _Clock(form)) for it in lists)
            for number, odt in enumerate(it.odts)
        }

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


class _Clock:
    """An ECU may send in bursts, or fall behind. The packet that came soonest ties its clock to ours."""

    def __init__(self, form: Format) -> None:
        self._form = form
        self._ticks: int | None = None
        self._arrival = self._time = -math.inf
        self._late_s = 0.0

    def time(self, stamp: bytes, arrival: float) -> float:
        form = self._form
        if stamp and form.tick_s:
            ticks, wrap = int.from_bytes(stamp, "little" if form.order == "<" else "big"), 256 ** len(stamp)
            if self._ticks is not None:
                passed_s, wrap_s = arrival - self._arrival, wrap * form.tick_s
                gained_s = passed_s * (1 - CLOCK_DRIFT) - (ticks - self._ticks) % wrap * form.tick_s
                late_s = (self._late_s + gained_s) % wrap_s
                # Late by nearly a whole turn of the counter is sooner than any before.
                self._late_s = late_s if late_s < 0.75 * wrap_s else 0.0
            self._ticks, self._arrival = ticks, arrival
        self._time = max(self._time, arrival - self._late_s)
        return self._time
