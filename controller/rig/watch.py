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
from controller.plan import Plan
from controller.rig.device import Device
from controller.rig.monitor import Monitor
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
    """What may cut a wait short."""

    NOTHING = 0
    LIMITS = auto()
    FAULTS = auto()
    STOPS = auto()
    """The operator's request, or a journal that has failed."""
    ALL = LIMITS | FAULTS | STOPS


class Watch:
    """Waits while it keeps the heartbeats going, and raises whatever needs an answer."""

    def __init__(self, plan: Plan, recorder: Recorder, operator: Operator) -> None:
        measure = plan.campaign.measure
        self.monitor = Monitor(plan)
        self.devices = [Device(station, plan.job, self.take, self._wake) for station in plan.stations]
        self.on_tick: Callable[[], None] = lambda: None
        self.operator = operator
        self._recorder = recorder
        self._loop = asyncio.get_running_loop()
        self._tick_s = min(max(measure.dwell_s / 4, 0.01), measure.stale_s / 4, 0.25)
        self._lease_s = max(measure.stale_s, LEASE_TICKS * self._tick_s)
        self._seen_at = self.now()
        self._napping: asyncio.Future[None] | None = None

    def now(self) -> float:
        return self._loop.time()

    def take(self, sample: Sample) -> None:
        self._recorder.add_sample(sample)
        if self.monitor.feed(sample):
            self._wake()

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
        if Alarms.LIMITS in alarms and (breach := self.monitor.breach()):
            raise LimitTripped(breach)
        if Alarms.STOPS in alarms:
            if self._recorder.failure:
                raise Halt(f"the journal cannot be written: {self._recorder.failure}")
            if self.operator.stop_signal:
                raise Interrupted
        if Alarms.FAULTS in alarms:
            for fault in (*(device.fault for device in self.devices), self.monitor.fault(self.now())):
                if fault:
                    raise fault

    def present_breach(self) -> Breach | None:
        """Unlike `check`, this forgets a limit that was crossed and is kept again."""
        monitor = self.monitor
        beyond = (monitor.breach_at(name, value, value) for name, value in monitor.limit_readings().items())
        return next(filter(None, beyond), None) or monitor.looming()

    def _show_up(self) -> None:
        now = self.now()
        away_s, self._seen_at = now - self._seen_at, now
        for device in self.devices:
            device.beat_until = now + self._lease_s
            if away_s > self._lease_s and device.station.wiring.pace is Pace.WIRE and not device.fault:
                # Its watchdog may have moved the engine, and what waits in the buffers only looks fresh.
                device.fail(BenchFault(f"the controller was held up for {away_s:.2g} s"))
        self.operator.heard_at = time.monotonic()
        self._recorder.flush_if_due()
        self.on_tick()

    def _wake(self, *_: object) -> None:
        if self._napping and not self._napping.done():
            self._napping.set_result(None)
