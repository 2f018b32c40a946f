"""The one way in which the control loop waits. So it is never anywhere that it does not watch."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from enum import Flag, auto
from typing import TypeVar, TypeVarTuple

from controller.errors import Halt, Interrupted
from controller.journal.recorder import Recorder
from controller.journal.records import Breach
from controller.operator import Operator
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.watching.monitor import Monitor
from controller.rig.watching.overwriting import Overwriting
from controller.rig.watching.takeover import Takeovers
from drivers.bench import BenchFault, Pace, Sample

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

LEASE_TICKS = 5
"""Heartbeats go on for this many ticks after the control loop last showed up, and at least `stale_s`."""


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
        self.maps = Overwriting(plan, self.monitor, recorder)
        self.devices = [Device(it, self.maps.job_for(it), self.take, self._wake) for it in plan.stations]
        self.takeovers = Takeovers(plan, self.monitor, self.devices, recorder)
        self.on_tick: Callable[[], None] = lambda: None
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

    @property
    def let_go(self) -> set[str]:
        """The actuators that someone else has."""
        return {name for device in self.devices if device.is_let_go for name in device.station.writes}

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
            self._napping = self._loop.create_future()
            timer = self._loop.call_later(min(left_s, self._tick_s), self._wake)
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
                raise Halt(limits.fatal.as_cause_of_stop())
            if self._recorder.failure:
                raise Halt(f"the journal cannot be written: {self._recorder.failure}")
            if self.operator.stop_signal:
                raise Interrupted
        if Alarms.FAULTS in alarms and (fault := self.fault()):
            raise fault

    def fault(self) -> BenchFault | None:
        for device in self.devices:
            if device.fault:
                return device.fault
        for name in sorted(self.takeovers.fallen_back):
            return BenchFault(
                f"{name} has gone to its safe value: the bench's watchdog missed our heartbeats"
            )
        fault = self.monitor.fault(self.now())
        if aside := ", ".join(sorted(self.maps.set_aside)):
            return fault or BenchFault(f"the operating point of {aside} was not known for a while")
        return fault

    def _show_up(self) -> None:
        now = self.now()
        away_s, self._seen_at = now - self._seen_at, now
        for device in self.devices:
            if self.takeovers.permits.is_granted:
                device.beat_until = now + self._lease_s
            if away_s > self._lease_s and device.station.wiring.pace is Pace.WIRE and not device.fault:
                # Its watchdog may have moved the engine, and what waits in the buffers only looks fresh.
                device.fail(BenchFault(f"the controller was held up for {away_s:.2g} s"))
        self.takeovers.judge(now, away_s)
        self.maps.judge(self.devices, self.takeovers.fallen_back)
        self.operator.heard_at = time.monotonic()
        self._recorder.flush_if_due()
        self.on_tick()

    def _wake(self, *_: object) -> None:
        if self._napping and not self._napping.done():
            self._napping.set_result(None)
