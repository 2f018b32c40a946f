"""One connection to an ECU: setpoints into its memory, and measurements out of it."""

import asyncio
import contextlib
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from functools import partial

from drivers.backlog import Backlog
from drivers.bench import (
    Bench,
    BenchFault,
    Job,
    OwnValues,
    ReadingsLost,
    Return,
    Sample,
    SetupError,
    TakenOver,
)
from drivers.files.a2l import A2lError, Description, Scalar
from drivers.nodes import Nodes
from drivers.polling import Period
from drivers.xcp.admission import Pages
from drivers.xcp.daq import Daq
from drivers.xcp.daq_lists import Decoder
from drivers.xcp.master import Master, Unanswered
from drivers.xcp.memory import Memory
from drivers.xcp.parameters import Single, actuator_for, read_parameter, rounding_of
from drivers.xcp.protocol import Refused
from drivers.xcp.signals import Input, Signals
from drivers.xcp.table import blaming

MAX_WAITING = 100_000
POLLED_PER_TURN = 6
"""A write waits for at most so many reads."""
CHECK_PERIOD_S = 0.1
"""How often the page and what was written are read again."""

log = logging.getLogger("dynotune.xcp")


class XcpBench(Bench):
    """An ECU that is unlocked, and is the A2L's."""

    def __init__(self, master: Master, memory: Memory, a2l: Description, signals: Signals, job: Job) -> None:
        self._master, self._memory, self._signals, self._job = master, memory, signals, job
        self._a2l = a2l
        self._pages = Pages(master, a2l, [it.quantity.address for it in signals.outputs.values()])
        self._daq = Daq(master, a2l.interface)
        self._now = asyncio.get_running_loop().time
        self._inputs: defaultdict[str, list[Input]] = defaultdict(list)
        """By their names in the A2L."""
        for it in signals.inputs:
            self._inputs[it.quantity.name].append(it)
        self._polled = [inputs[0].quantity for inputs in self._inputs.values()]
        self._awaited: dict[str, Scalar] = {}
        """What DAQ is to bring. Until it has, that is polled too."""
        self._overdue_at = math.inf
        self._actuators: dict[str, Single | Nodes] = {}
        self._turn = asyncio.Lock()
        self._backlog = Backlog[Sample](MAX_WAITING, "samples", lambda it: master.fail(BenchFault(it)))
        self._taken: TakenOver | None = None
        self._has_told_reader = False
        self._lost: ReadingsLost | None = None
        self._checked_at = -math.inf
        master.on_fault = self._backlog.news.set

    @contextlib.asynccontextmanager
    async def running(self, period_s: float, *, daq: bool) -> AsyncIterator[None]:
        """Raises `SetupError` and `BenchFault`."""
        await self._pages.admit(writes=True)
        for name, output in self._signals.outputs.items():
            self._actuators[name] = await actuator_for(name, output, self._memory, self._job)
        if daq:
            await self._start_daq(period_s)
        polling = None
        try:
            await self._try_addresses()
            polling = asyncio.create_task(self._poll(period_s))
            yield
        finally:
            try:
                async with self._turn:  # A command that is cut short would leave the session open.
                    if polling:
                        polling.cancel()
                    with contextlib.suppress(BenchFault):
                        await self._daq.stop()
            finally:
                if polling and polling.cancel():
                    await asyncio.wait([polling])

    async def write(self, setpoints: Mapping[str, float]) -> None:
        if self._actuators:
            async with self._writing():
                for actuator in self._actuators.values():
                    await actuator.set(setpoints)

    async def own_values(self, label: str) -> OwnValues | None:
        for nodes in (it for it in self._maps if it.label == label):
            return nodes.own_values()
        async with self._turn:
            try:
                quantity = self._a2l[label]
                return OwnValues.of(await read_parameter(quantity, self._memory), rounding_of(quantity))
            except (A2lError, Refused):
                return None

    def returns(self) -> Mapping[str, Return]:
        return {name: it for nodes in self._maps for name, it in nodes.returns().items()}

    async def restore(self) -> bool:
        async with self._writing():
            done = [await it.restore() for it in self._maps]
        return all(done)

    @property
    def _maps(self) -> list[Nodes]:
        return [it for it in self._actuators.values() if isinstance(it, Nodes)]

    async def beat(self) -> None:
        """An ECU has nothing that waits for one."""

    def samples(self) -> AsyncIterator[Sample]:
        return self._backlog.drain(self._tell_of_takeover, self._tell_of_loss)

    def _tell_of_takeover(self) -> None:
        """Only once, so that a controller which has let go can read on."""
        sign = self._taken or self._master.fault
        if isinstance(sign, TakenOver) and not self._has_told_reader:
            self._has_told_reader = True
            raise sign

    def _tell_of_loss(self) -> None:
        if self._master.fault:
            raise BenchFault(str(self._master.fault))
        if lost := self._lost:
            self._lost = None
            raise lost

    async def _start_daq(self, period_s: float) -> None:
        """Limits and readbacks are placed first, in case there is not room for all."""
        job = self._job
        vital = {it.quantity.name for it in self._signals.inputs if it.is_readback or it.name in job.limits}
        wanted = [it for it in self._polled if not it.is_parameter]
        wanted.sort(key=lambda it: it.name not in vital)
        with blaming("a2l"):
            decoder = await self._daq.start(wanted, period_s, max(period_s, job.stale_s / 4))
        if decoder:
            self._awaited = {it.name: it for it in self._polled if it.name in decoder.names}
            self._polled = [it for it in self._polled if it.name not in decoder.names]
            self._overdue_at = self._now() + job.stale_s / 2
            self._master.on_daq = partial(self._take_packet, decoder)

    def _take_packet(self, decoder: Decoder, packet: bytes, arrival: float) -> None:
        had_broken_clock = decoder.has_broken_clock
        if decoded := decoder.decode(packet, arrival):
            for name in self._awaited.keys() & decoded[1]:
                del self._awaited[name]
            self._publish(*decoded)
        if decoder.has_broken_clock and not had_broken_clock:
            log.warning(
                "the ECU's clock stands still or runs slow, so its samples are dated by their arrival"
            )

    async def _try_addresses(self) -> None:
        """So that a wrong one is named by its key."""
        keys = {f"write.{name}": it.quantity for name, it in self._signals.outputs.items()}
        keys |= {self._inputs[it.name][0].key: it for it in self._polled}
        for key, quantity in keys.items():
            try:
                await self._memory.read_one(quantity.address, quantity.coding.size)
            except Refused as refusal:
                if refusal.is_lasting:
                    raise SetupError(key, f"{quantity.name} cannot be read: {refusal}") from refusal

    @contextlib.asynccontextmanager
    async def _writing(self) -> AsyncIterator[None]:
        async with self._turn:
            if self._taken:
                raise self._taken
            try:
                await self._pages.check()
                yield
            except TakenOver as sign:
                self._taken = sign
                raise
        self._checked_at = -math.inf

    async def _poll(self, period_s: float) -> None:
        """The checks go on under DAQ too, since only an answer shows that the session stands."""
        check_s = min(CHECK_PERIOD_S, self._job.stale_s / 4)
        rounds = math.ceil(period_s / check_s)
        period = Period(period_s / rounds)
        try:
            for number in itertools.cycle(range(rounds)):
                for start in range(0, 0 if number else len(self._polled), POLLED_PER_TURN):
                    async with self._turn:
                        await self._read(self._polled[start : start + POLLED_PER_TURN])
                if not number:
                    await self._read_awaited()
                if self._now() - self._checked_at >= check_s - period_s / rounds / 2:
                    async with self._turn:
                        await self._check()
                await period.wait()
        except BenchFault as fault:
            self._master.fail(fault)

    async def _read(self, quantities: list[Scalar]) -> None:
        asked_at = self._now()
        try:
            async with self._master.surviving_silence():
                found = await self._memory.read([(it.address, it.coding.size) for it in quantities])
        except (Refused, Unanswered) as fault:  # The session stands, so the way home is still open.
            self._polled, self._lost = [], ReadingsLost(str(fault))
            self._backlog.news.set()
            return
        values = {it.name: it.coding.value(data) for it, data in zip(quantities, found, strict=True)}
        self._publish(asked_at, values)

    async def _read_awaited(self) -> None:
        """One at a time, since an ECU may give some of its measurements only by DAQ."""
        for name, quantity in list(self._awaited.items()):
            async with self._turn:
                if name not in self._awaited:
                    continue
                asked_at = self._now()
                try:
                    async with self._master.surviving_silence():
                        data = await self._memory.read_one(quantity.address, quantity.coding.size)
                except (Refused, Unanswered) as fault:
                    if not isinstance(fault, Refused) or fault.is_lasting:
                        self._awaited.pop(name, None)
                    continue
            if name in self._awaited:  # Or a newer value has come meanwhile.
                self._publish(asked_at, {name: quantity.coding.value(data)})
        if self._awaited and self._now() > self._overdue_at:
            self._overdue_at = math.inf
            log.warning("no DAQ packet has brought %s, so that is polled", ", ".join(self._awaited))

    async def _check(self) -> None:
        asked_at = self._checked_at = self._now()
        try:
            await self._pages.check()
            found = {name: await self._actuators[name].readback() for name in self._signals.from_memory}
        except TakenOver as sign:
            self._taken = self._taken or sign
            self._backlog.news.set()
            found = dict.fromkeys(self._signals.from_memory, math.nan)  # The ECU runs on other values.
        await self._master.fence()
        if readbacks := {name: value for name, value in found.items() if value is not None}:
            self._queue(Sample(asked_at, {}, readbacks))

    def _publish(self, time: float, values: Mapping[str, float]) -> None:
        channels: dict[str, float] = {}
        readbacks: dict[str, float] = {}
        for label, value in values.items():
            for it in self._inputs[label]:
                (readbacks if it.is_readback else channels)[it.name] = it.scaling.from_wire(value)
        self._queue(Sample(time, channels, readbacks))

    def _queue(self, sample: Sample) -> None:
        self._backlog.put(sample)
        self._backlog.news.set()
