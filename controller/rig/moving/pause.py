"""Holds the engine, where it is or at the safe point, and goes on watching it."""

import logging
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
        self._needs_calls = plan.has_engine and not watch.monitor.streamed.issuperset(
            watch.monitor.protecting
        )
        self._recorded: str | None = None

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
            raise PointCutShort("the operator asked for a pause at the safe point")

    async def _hold(self, meanwhile: Callable[[], None]) -> bool:
        """Until the pause ends, or has to be moved to the safe point, which gives True."""
        operator = self._operator

        def must_move() -> bool:
            return operator.pauses_at_safe_point and not self._demand.is_home

        if operator.paused:
            with no_faster_than(1.0):  # A virtual clock would race through the pause and fill the disk.
                while not await self._watch.until(lambda: not operator.paused or must_move(), CALL_PERIOD_S):
                    meanwhile()
                    if self._needs_calls and self._demand.touched:
                        await self._demand.call_again()
        return bool(operator.paused)
