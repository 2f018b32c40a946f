"""Having the ECU send measurements by itself. Whatever DAQ cannot carry is left to be polled."""

import contextlib
from collections.abc import Sequence

from drivers.files.a2l import Scalar
from drivers.files.a2l.interface import DaqList, Extensions, Interface, seconds
from drivers.xcp.daq_lists import Decoder, Filled, Format, event_for, fill
from drivers.xcp.master import Master
from drivers.xcp.protocol import ACQUISITION, Command, Refused

MAX_ASKED = 64
"""Of the events and the lists that an ECU has."""
MAX_ODTS = 120
_DYNAMIC, _PRESCALER, _STAMPS, _OVERLOAD_BIT = 0x01, 0x02, 0x10, 0x40
_STAMP_FIXED = 0x08
_EXTENSIONS = (Extensions.FREE, Extensions.ONE_PER_ODT, Extensions.ONE_PER_LIST, Extensions.ONE_PER_LIST)
_PREDEFINED, _EVENT_FIXED = 0x01, 0x02
_STOP_ALL, _START_SELECTED, _SELECT = 0, 1, 2


class Daq:
    """Its methods raise `BenchFault`, but never for a refusal."""

    def __init__(self, master: Master, interface: Interface) -> None:
        self._master = master
        self._interface = interface
        self._may_run = False

    async def start(self, wanted: Sequence[Scalar], period_s: float, longest_s: float) -> Decoder | None:
        """At about `period_s`, and at least every `longest_s`."""
        if not wanted or not self._master.resources & ACQUISITION:
            return None
        self._may_run = True
        await self.stop()  # A controller that was killed has left its lists running.
        try:
            return await self._start(wanted, period_s, longest_s)
        except Refused:
            return None

    async def stop(self) -> None:
        if self._may_run:
            with contextlib.suppress(Refused):
                await self._ask(Command.START_STOP_SYNCH, "B", _STOP_ALL)

    async def _start(self, wanted: Sequence[Scalar], period_s: float, longest_s: float) -> Decoder | None:
        properties, most, events, first, key = await self._ask(Command.GET_DAQ_PROCESSOR_INFO, answer="BHHBB")
        form = await self._format(properties, key)
        periods = self._interface.events() or await self._periods(events)
        if properties & _DYNAMIC:
            rooms = [DaqList(first + n, MAX_ODTS, 255) for n in range(MAX_ASKED)]
        else:
            rooms = await self._static_lists(range(first, min(most, first + MAX_ASKED)))
        await self._master.fence()
        chosen = ((it, event_for(it, periods, period_s, longest_s)) for it in wanted)
        if not (lists := fill(((it, event) for it, event in chosen if event is not None), rooms, form)):
            return None
        await (self._allocate if properties & _DYNAMIC else self._clear)(lists)
        for it in lists:
            cycles = int(period_s / periods[it.event] + 1e-9) if periods.get(it.event) else 1
            prescaler = min(max(cycles, 1), 255) if properties & _PRESCALER else 1
            it.cycle_s = periods.get(it.event, 0.0) * prescaler
            await self._describe(it, form, prescaler)
        await self._ask(Command.START_STOP_SYNCH, "B", _START_SELECTED)
        await self._master.fence()
        return Decoder(lists, form)

    async def _format(self, properties: int, key: int) -> Format:
        """From the ECU, since an A2L may say otherwise."""
        master = self._master
        granularity, largest, mode, ticks = await self._ask(Command.GET_DAQ_RESOLUTION_INFO, answer="BBxxBH")
        # On CAN a timestamp would take most of a frame.
        stamped = properties & _STAMPS and (mode & _STAMP_FIXED or master.max_dto > 8)
        return Format(
            order=master.order,
            max_dto=master.max_dto,
            header=1 + (key >> 6),
            stamp_size=mode & 7 if stamped else 0,
            tick_s=seconds(ticks, mode >> 4),
            largest_entry=largest,
            granularity=granularity or 1,
            marks_overload=bool(properties & _OVERLOAD_BIT),
            extensions=max(self._interface.extensions(), _EXTENSIONS[key >> 4 & 3]),
        )

    async def _periods(self, count: int) -> dict[int, float]:
        periods = {}
        for event in range(min(count, MAX_ASKED)):
            with contextlib.suppress(Refused):
                kind, cycle, unit = await self._ask(Command.GET_DAQ_EVENT_INFO, "xH", event, answer="BxxBB")
                if kind & ACQUISITION:
                    periods[event] = seconds(cycle, unit)
        return periods

    async def _static_lists(self, numbers: range) -> list[DaqList]:
        rooms = []
        try:
            for it in numbers:
                kind, odts, size, event = await self._ask(Command.GET_DAQ_LIST_INFO, "xH", it, answer="BBBH")
                if kind & ACQUISITION and not kind & _PREDEFINED:
                    rooms.append(DaqList(it, odts, size, event if kind & _EVENT_FIXED else None))
        except Refused:
            return self._interface.daq_lists()
        return rooms

    async def _allocate(self, lists: Sequence[Filled]) -> None:
        await self._ask(Command.FREE_DAQ)
        await self._ask(Command.ALLOC_DAQ, "xH", len(lists))
        for it in lists:
            await self._ask(Command.ALLOC_ODT, "xHB", it.room.number, len(it.odts))
        for it in lists:
            for number, odt in enumerate(it.odts):
                await self._ask(Command.ALLOC_ODT_ENTRY, "xHBB", it.room.number, number, len(odt))

    async def _clear(self, lists: Sequence[Filled]) -> None:
        for it in lists:
            await self._ask(Command.CLEAR_DAQ_LIST, "xH", it.room.number)

    async def _describe(self, filled: Filled, form: Format, prescaler: int) -> None:
        master, number = self._master, filled.room.number
        for index, odt in enumerate(filled.odts):
            await master.ask(
                master.packet(Command.SET_DAQ_PTR, "xHBB", number, index, 0),
                *(master.packet(Command.WRITE_DAQ, "BBBI", 0xFF, it.coding.size, *it.address) for it in odt),
            )
        mode = _STAMPS * bool(form.stamp_size)
        await self._ask(Command.SET_DAQ_LIST_MODE, "BHHBB", mode, number, filled.event, prescaler, 0)
        selecting = master.packet(Command.START_STOP_DAQ_LIST, "BH", _SELECT, number)
        if first_pid := await master.data(selecting, size=int(form.header == 1)):
            filled.first_pid = first_pid[0]

    async def _ask(
        self, command: Command, layout: str = "", *values: int, answer: str = ""
    ) -> tuple[int, ...]:
        return await self._master.ask(self._master.packet(command, layout, *values), layout=answer)
