"""The ECU's DAQ lists, static or dynamic. Their packets come in bursts, as from a real send queue."""

import contextlib
import itertools
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from drivers.files.a2l import Address
from drivers.files.a2l.interface import Extensions
from drivers.xcp.daq_lists import HEADERS
from drivers.xcp.protocol import Command, Error
from simulators.far_end.xcp.abilities import Abilities
from simulators.far_end.xcp.software import Denied, Software

MAX_BURST = 100
"""Older cycles are lost."""
FIRST_DYNAMIC = 1
"""List 0 is the ECU's own."""
_STAMPS = {1: ("B", 5), 2: ("H", 5), 4: ("I", 0)}
"""By size: the letter, and the unit as a power of ten of nanoseconds."""


@dataclass
class _List:
    odts: list[list[tuple[Address, int] | None]] = field(default_factory=list)
    fixed_event: int | None = None
    event: int | None = None
    period_s: float = 0.0
    is_stamped: bool = False
    is_selected: bool = False
    due: float | None = None


class DaqLists:
    def __init__(self, abilities: Abilities, software: Software) -> None:
        self._able, self._software = abilities, software
        self._lists = {
            it.number: _List([[None] * it.entries for _ in range(it.odts)], it.event)
            for it in abilities.static_lists
        }
        self._stage = 0
        self._pointer = (0, 0, 0)

    @property
    def is_running(self) -> bool:
        return any(it.due is not None for it in self._lists.values())

    def handlers(self) -> dict[int, tuple[str, Callable[..., bytes | None]]]:
        own: dict[int, tuple[str, Callable[..., bytes | None]]] = {
            Command.GET_DAQ_PROCESSOR_INFO: ("", self._tell_processor),
            Command.GET_DAQ_RESOLUTION_INFO: ("", self._tell_resolution),
            Command.GET_DAQ_EVENT_INFO: ("xH", self._tell_event),
            Command.CLEAR_DAQ_LIST: ("xH", self._clear),
            Command.SET_DAQ_PTR: ("xHBB", self._point),
            Command.WRITE_DAQ: ("BBBI", self._write),
            Command.SET_DAQ_LIST_MODE: ("BHHBB", self._set_mode),
            Command.START_STOP_DAQ_LIST: ("BH", self._select),
            Command.START_STOP_SYNCH: ("B", self._start),
        }
        if self._able.static_lists:
            return own | {Command.GET_DAQ_LIST_INFO: ("xH", self._tell_list)}
        return own | {
            Command.FREE_DAQ: ("", self._free),
            Command.ALLOC_DAQ: ("xH", self._allocate_lists),
            Command.ALLOC_ODT: (
                "xHB",
                lambda it, count: self._at(2, it).odts.extend([] for _ in range(count)),
            ),
            Command.ALLOC_ODT_ENTRY: ("xHBB", self._allocate_entries),
        }

    def stop(self) -> None:
        for it in self._lists.values():
            it.due, it.is_selected = None, False

    def packets(self, page: int) -> list[tuple[int, bytes]]:
        """Each with its event. A burst repeats the present values, each time with the stamp of one cycle."""
        now, packets = time.monotonic(), []
        for number, it in self._lists.items():
            if it.event is None or it.due is None or it.due > now:
                continue
            it.due, odts = max(it.due, now - MAX_BURST * it.period_s), {}
            for index, odt in enumerate(it.odts):
                with contextlib.suppress(Denied):  # A value that cannot be shown takes its packet along.
                    odts[index] = b"".join(self._software.read(*entry, page) for entry in odt if entry)
            while it.due <= now:
                packets += [
                    (it.event, self._head(number, index, it.due) + data)
                    for index, data in odts.items()
                    if data
                ]
                it.due += it.period_s
        return packets

    def _head(self, number: int, index: int, time_s: float) -> bytes:
        able = self._able
        numbers = (self._first_pid(number) + index,) if able.header == 1 else (index, number)
        head = self._pack(HEADERS[able.header], *numbers)
        if index or not self._lists[number].is_stamped:
            return head
        letter, unit = _STAMPS[able.stamp_size]
        return head + self._pack(
            letter, round(time_s * able.clock_rate * 10 ** (9 - unit)) % 256**able.stamp_size
        )

    def _first_pid(self, number: int) -> int:
        return 3 + sum(len(it.odts) for other, it in self._lists.items() if other < number)

    def _pack(self, letters: str, *values: int) -> bytes:
        return struct.pack(self._able.order + letters, *values)

    def _list(self, number: int) -> _List:
        if number not in self._lists:
            raise Denied(Error.OUT_OF_RANGE)
        if self._lists[number].due is not None:
            raise Denied(Error.DAQ_ACTIVE)
        return self._lists[number]

    def _tell_processor(self) -> bytes:
        able, static = self._able, [it.number for it in self._able.static_lists]
        properties = (not static) | 0x02 * able.prescaler | 0x10 * bool(able.stamp_size)
        lists = max(self._lists, default=0) + 1, max(able.events) + 1, min(static, default=FIRST_DYNAMIC)
        return self._pack("BHHBB", properties, *lists, able.header - 1 << 6 | able.extensions << 4)

    def _tell_resolution(self) -> bytes:
        size = self._able.stamp_size
        mode = size | 0x08 | _STAMPS[size][1] << 4 if size else 0
        return self._pack("BBBBBH", 1, min(self._able.max_dto - self._able.header, 255), 1, 0, mode, 1)

    def _tell_event(self, event: int) -> bytes:
        if event not in self._able.events:
            raise Denied(Error.OUT_OF_RANGE)
        return self._pack(
            "BBBBBB",
            0x04,
            1 if self._able.one_list_per_event else 255,
            0,
            min(round(self._able.events[event] * 1000), 255),
            6,
            0,
        )

    def _tell_list(self, number: int) -> bytes:
        it = self._list(number)
        kind = 0x04 | 0x02 * (it.fixed_event is not None)
        return self._pack("BBBH", kind, len(it.odts), max(map(len, it.odts), default=0), it.fixed_event or 0)

    def _free(self) -> None:
        self._lists, self._stage = {}, 1

    def _allocate_lists(self, count: int) -> None:
        if self._stage != 1 or count > 64:
            raise Denied(Error.SEQUENCE if self._stage != 1 else Error.MEMORY_OVERFLOW)
        self._lists = {FIRST_DYNAMIC + n: _List() for n in range(count)}

    def _at(self, stage: int, number: int) -> _List:
        """Lists, ODTs and entries are allocated in this order."""
        if self._stage not in (stage - 1, stage):
            raise Denied(Error.SEQUENCE)
        self._stage = stage
        return self._list(number)

    def _allocate_entries(self, number: int, index: int, count: int) -> None:
        if index >= len(odts := self._at(3, number).odts):
            raise Denied(Error.OUT_OF_RANGE)
        odts[index] = [None] * count

    def _clear(self, number: int) -> None:
        for odt in self._list(number).odts:
            odt[:] = [None] * len(odt)

    def _point(self, number: int, index: int, entry: int) -> None:
        self._pointer = (number, index, entry)

    def _write(self, bit: int, size: int, extension: int, offset: int) -> None:
        number, index, entry = self._pointer
        odts = self._list(number).odts
        if index >= len(odts) or entry >= len(odts[index]) or bit != 0xFF:
            raise Denied(Error.OUT_OF_RANGE)
        if not self._software.holds(Address(extension, offset), size):
            raise Denied(Error.ACCESS_DENIED)
        odts[index][entry], self._pointer = (Address(extension, offset), size), (number, index, entry + 1)

    def _set_mode(self, mode: int, number: int, event: int, prescaler: int, priority: int) -> None:
        able, it = self._able, self._list(number)
        if event not in able.events or it.fixed_event not in (None, event):
            raise Denied(Error.OUT_OF_RANGE)
        if not 1 <= prescaler <= (255 if able.prescaler else 1) or bool(mode & 0x10) != bool(able.stamp_size):
            raise Denied(Error.CMD_SYNTAX)
        for other in self._lists.values():
            if able.one_list_per_event and other.event == event:
                other.event = None
        it.event = event
        it.period_s, it.is_stamped = able.events[event] * prescaler, bool(able.stamp_size)

    def _select(self, mode: int, number: int) -> bytes:
        it = self._list(number)
        for index, odt in enumerate(it.odts):
            size = len(self._head(number, index, 0)) + sum(entry[1] for entry in odt if entry)
            if size > self._able.max_dto or not it.period_s or self._first_pid(number) + index > 0xFB:
                raise Denied(Error.DAQ_CONFIG)
        groups = {Extensions.ONE_PER_ODT: it.odts, Extensions.ONE_PER_LIST: [[*itertools.chain(*it.odts)]]}
        for group in groups.get(self._able.extensions, ()):
            if len({entry[0].extension for entry in group if entry}) > 1:
                raise Denied(Error.DAQ_CONFIG)
        it.is_selected, it.due = mode == 2, self._first_due(mode)
        return bytes([self._first_pid(number)])

    def _start(self, mode: int) -> None:
        if mode == 0:
            self.stop()
        for it in self._lists.values():
            if it.is_selected:
                it.is_selected, it.due = False, self._first_due(mode)

    def _first_due(self, mode: int) -> float | None:
        return time.monotonic() + self._able.daq_delay_s if mode == 1 else None
