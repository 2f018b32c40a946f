"""The one way in which the control loop waits. So it is never anywhere that it does not watch."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from enum import Flag, auto
from typing import TypeVar, TypeVarTuple

from controller.errors import Halt, Interrupted
from controller.journal.ecu_log import EcuLog
from controller.journal.recorder import Recorder
from controller.journal.records import Breach
from controller.operator import Operator
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.links import Change, Link
from controller.rig.watching.monitor import Monitor
from controller.rig.watching.takeover import Takeovers
from drivers.bench import BenchFault, Pace, Sample

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

LEASE_TICKS = 5
"""Heartbeats go on for this many ticks after the control loop last showed up, and at least `stale_s`."""
URGENT_DISK_S = 0.002
"""With a limit tripped, a write to a map waits no longer for its record to reach the disk."""


class LimitTripped(Exception):
    """A limit is crossed, or is about to be."""

    def __init__(self, breach: Breach) -> None:
        super().__init__(str(breach))
        self.breach = breach


class Alarms(Flag):
    """What may cut a wait short. A takeover cuts short every wait that anything may."""

    NOTHING = 0
    LIMITS = auto()
    FAULTS = auto()
    STOPS = auto()
    """The operator's request, a limit whose `action` is to stop, or a journal that has failed."""
    ALL = LIMITS | FAULTS | STOPS


ALL_BUT_LIMITS = Alarms.FAULTS | Alarms.STOPS


class Watch:
    """Waits while it keeps the heartbeats going, and raises whatever needs an answer."""

    def __init__(self, plan: BenchPlan, recorder: Recorder, operator: Operator) -> None:
        measure = plan.campaign.measure
        self.monitor = Monitor(plan)
        self.ecu_log = EcuLog(
            recorder, lambda: URGENT_DISK_S if self.monitor.limits.tripped else measure.stale_s / 2
        )
        job = replace(plan.job, operating_point=lambda: self.monitor.operating_point(self.now()))
        self.devices = [
            Device(
                it, replace(job, overwritten=self.ecu_log.of(it.name)), self._hear, self._wake, self._is_awake
            )
            for it in plan.stations
        ]
        self.writers = {name: device for device in self.devices for name in sorted(device.station.writes)}
        self.in_maps = {name for it in plan.stations for name in it.wiring.overwrites}
        self.takeovers = Takeovers(plan, self.monitor, self.devices, self.ecu_log, recorder)
        self.on_tick: Callable[[], None] = lambda: None
        self.on_instrument: Callable[[Sample], None] = lambda _: None
        """Gets each sample of the benches, with what instruments that measure on a command have said."""
        self.operator = operator
        self._recorder = recorder
        self._campaign = plan.campaign
        self._loop = asyncio.get_running_loop()
        self._tick_s = min(max(measure.dwell_s / 4, 0.01), measure.stale_s / 4, 0.25)
        self._lease_s = max(measure.stale_s, LEASE_TICKS * self._tick_s)
        self._seen_at = self.now()
        self._napping: asyncio.Future[None] | None = None

    def now(self) -> float:
        return self._loop.time()

    def signals_of(self, device: Device) -> frozenset[str]:
        """What it streams that the campaign needs."""
        wiring = device.station.wiring
        return self.monitor.streamed & (wiring.readbacks | (wiring.channels or frozenset()))

    def blind(self) -> set[str]:
        """The readbacks that tell nothing: stale, invalid, or from a device that has a frozen channel."""
        monitor, frozen = self.monitor, {*self.monitor.frozen()}
        doubted = {name for it in map(self.signals_of, self.devices) if it & frozen for name in it}
        return monitor.readbacks.keys() - (monitor.positions(self.now()).keys() - doubted)

    def note_silence(self) -> None:
        """A device that is silent now may miss its steps, so it is opened anew before the next point."""
        ailing = {*self.monitor.silent(self.now()), *self.monitor.frozen()}
        for device in self.devices if ailing else ():
            if names := ", ".join(sorted(self.signals_of(device) & ailing)):
                device.note(Change.FELL_SILENT, f"{names} has not been heard, or is frozen")

    def _hear(self, sample: Sample) -> None:
        if triggered := self.monitor.triggered:
            self.on_instrument(sample)
            sample = replace(
                sample, channels={name: it for name, it in sample.channels.items() if name not in triggered}
            )
        self.take(sample)

    def take(self, sample: Sample) -> Sample:
        """Returns it as it was judged: the journal alone keeps a value that is not `valid`."""
        formulas, channels = self._campaign.formulas, sample.channels
        if formulas:  # A formula takes the place of a model's own channel of that name.
            channels = {name: it for name, it in channels.items() if name not in formulas}
        judged = {**channels, **dict.fromkeys(self._campaign.failed_sensors(channels), math.nan)}
        worked_out = self.monitor.formulas.feed(sample.time, judged) if formulas else {}
        self._recorder.add_sample(Sample(sample.time, {**channels, **worked_out}, sample.readbacks))
        sample = Sample(sample.time, judged | worked_out, sample.readbacks)
        if self.takeovers.feed(sample.channels) | self.monitor.feed(sample):
            self._wake()
        return sample

    async def until(
        self, done: Callable[[], bool], timeout: float = math.inf, alarms: Alarms = Alarms.ALL
    ) -> bool:
        """Wait for `done()`, and say whether it came in time."""
        deadline = self.now() + timeout
        while True:
            self.check(alarms)
            if done():
                return True
            left_s = deadline - self.now()
            if left_s < 1e-6:
                return False
            await self.nap(left_s)

    async def nap(self, duration_s: float) -> None:
        """For one tick at most, and less if there is news. Call `check` next."""
        self._napping = self._loop.create_future()
        timer = self._loop.call_later(min(duration_s, self._tick_s), self._wake)
        await self._napping
        timer.cancel()

    async def sleep(self, duration_s: float, alarms: Alarms = Alarms.ALL) -> None:
        await self.until(lambda: False, duration_s, alarms)

    async def result(
        self, work: Awaitable[T], alarms: Alarms = Alarms.ALL, give_up: Callable[[], bool] = lambda: False
    ) -> T:
        """Wait for other work. It is cancelled if an alarm comes first, or `give_up()`: a `TimeoutError`."""
        future = asyncio.ensure_future(work)
        future.add_done_callback(self._wake)
        try:
            await self.until(lambda: future.done() or give_up(), alarms=alarms)
            if not future.done():
                raise TimeoutError
            return future.result()
        finally:
            if not future.cancel() and not future.cancelled():
                future.exception()  # An alarm outranks it, and asyncio need not report it as lost.

    async def computed(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """For work that grows with the points or the cells. It runs in a thread, and must change nothing."""
        return await self.result(self._loop.run_in_executor(None, work, *arguments))

    def check(self, alarms: Alarms = Alarms.ALL) -> None:
        """Show that the control loop is alive, and raise the most urgent alarm of these kinds."""
        self._show_up()
        if not alarms:
            return
        limits = self.monitor.limits
        if takeover := self.takeovers.alarm():
            raise takeover
        if Alarms.LIMITS in alarms and (breach := limits.breach()):
            raise LimitTripped(breach)
        if Alarms.STOPS in alarms:
            if limits.fatal:
                raise Halt(limits.fatal.as_cause_of_stop(), limits.fatal.channel)
            if self._recorder.failure:
                raise Halt(f"the journal cannot be written: {self._recorder.failure}")
            if self.operator.stop_signal:
                raise Interrupted
        if Alarms.FAULTS in alarms and (fault := self.fault()):
            raise fault

    def fault(self) -> BenchFault | None:
        failed = (it.fault for it in self.devices if it.link is not Link.DEAF)
        return next(
            filter(None, [*failed, self.monitor.fault(self.now()), *(it.fault for it in self.devices)]), None
        )

    def _is_awake(self) -> bool:
        return self.takeovers.permits.is_granted and self.now() < self._seen_at + self._lease_s

    def _show_up(self) -> None:
        now = self.now()
        away_s, self._seen_at = now - self._seen_at, now
        for device in self.devices:
            if (
                away_s > self._lease_s
                and device.station.wiring.pace is Pace.WIRE
                and device.link is not Link.DOWN
            ):
                # Its watchdog may have moved the engine, and what waits in the buffers only looks fresh.
                device.note(Change.FAILED, f"the controller was held up for {away_s:.2g} s")
        self.takeovers.judge(now, away_s)
        self.operator.heard_at = time.monotonic()
        self._recorder.flush_if_due()
        self.on_tick()

    def _wake(self, *_: object) -> None:
        if self._napping and not self._napping.done():
            self._napping.set_result(None)
