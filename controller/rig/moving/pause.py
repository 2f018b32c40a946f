"""Holds the engine, for a pause or for a reading, and goes on watching it."""

import logging
import math
from collections.abc import Awaitable, Callable

from controller.clock import no_faster_than
from controller.errors import PointCutShort
from controller.journal.recorder import Recorder
from controller.journal.records import Fact
from controller.plan import BenchPlan
from controller.rig.moving.demand import Demand
from controller.rig.watching.watch import Watch

CALL_PERIOD_S = 1.0
"""How often a bench that measures a limit or a permit on call is called, while the engine waits."""
CALL_SHARE = 0.1
"""During a reading, such calls take at most this share of the time."""
_ASKED_HOME = "the operator asked for a pause at the safe point"


class Pause:
    """The control loop's side of `Operator.pause`. Its waits raise what `Watch` raises."""

    def __init__(
        self,
        plan: BenchPlan,
        watch: Watch,
        demand: Demand,
        come_home: Callable[[], Awaitable[None]],
        recorder: Recorder,
    ) -> None:
        self._watch = watch
        self._operator = watch.operator
        self._demand = demand
        self._come_home = come_home
        self._recorder = recorder
        monitor = watch.monitor
        unstreamed = {*monitor.protecting} - monitor.streamed
        self._needs_calls = plan.has_engine and bool(unstreamed)
        self._has_called_limits = plan.has_engine and bool(unstreamed - monitor.typed)
        self._recorded: str | None = None
        self._reading_call_period_s = max(plan.campaign.measure.lookahead_s, CALL_PERIOD_S)
        self._called_at = -math.inf

    def record(self) -> None:
        """Tell the journal if a pause has begun or ended."""
        if (reason := self._operator.paused) == self._recorded:
            return
        self._recorded = reason
        self._recorder.add(Fact("paused", reason or ""))
        if reason:
            self._recorder.event("paused", logging.WARNING, reason=reason, until="dynotune resume")
        else:
            self._recorder.event("resumed")
        self._recorder.flush()

    async def wait(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Between two points. Return when there is no pause."""
        while await self._hold(meanwhile):
            await self._come_home()
            self._recorder.event("holding at the safe point")

    async def wait_on_the_way(self) -> None:
        """Between two steps. A pause at the safe point ends the way, and the point is measured after it."""
        if await self._hold(lambda: None):
            raise PointCutShort(_ASKED_HOME)

    async def read_until(self, done: Callable[[], bool], timeout: float) -> bool:
        """As `Watch.until`, for a reading. That may take minutes, so limits that need a call get one now
        and then, and a pause at the safe point cuts it short."""
        watch, demand, deadline = self._watch, self._demand, self._watch.now() + timeout

        def is_call_due() -> bool:
            period_s = max(self._reading_call_period_s, demand.longest_call_s / CALL_SHARE)
            return (
                self._has_called_limits
                and watch.now() > max(self._called_at, watch.monitor.moved_at) + period_s
            )

        while await watch.until(lambda: done() or self._must_move() or is_call_due(), deadline - watch.now()):
            if done():
                return True
            if self._must_move():
                raise PointCutShort(_ASKED_HOME)
            await demand.call_again()
            self._called_at = watch.now()
        return False

    def _must_move(self) -> bool:
        return self._operator.pauses_at_safe_point and not self._demand.is_home

    async def _hold(self, meanwhile: Callable[[], None]) -> bool:
        """Until the pause ends, or has to be moved to the safe point, which gives True."""
        operator, must_move = self._operator, self._must_move
        if operator.paused:
            with no_faster_than(1.0):  # A virtual clock would race through the pause and fill the disk.
                while not await self._watch.until(lambda: not operator.paused or must_move(), CALL_PERIOD_S):
                    meanwhile()
                    if self._needs_calls and self._demand.touched:
                        await self._demand.call_again()
        return bool(operator.paused)
