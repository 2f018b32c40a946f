"""Holds the engine where it is, and goes on watching it."""

import logging
from collections.abc import Callable

from controller.clock import no_faster_than
from controller.journal.recorder import Recorder
from controller.journal.records import Fact
from controller.plan import Plan
from controller.rig.demand import Demand
from controller.rig.watch import Watch

PERIOD_S = 1.0
"""How often a bench that sets nothing, and measures a limit channel on call, is called in a pause."""


class Pause:
    """The control loop's side of `Operator.pause`."""

    def __init__(self, plan: Plan, watch: Watch, demand: Demand, recorder: Recorder) -> None:
        self._watch = watch
        self._demand = demand
        self._recorder = recorder
        self._limits_need_calls = bool(plan.campaign.limits.keys() - watch.monitor.streamed)
        self._recorded: str | None = None

    def record(self) -> None:
        """Tell the journal if a pause has begun or ended."""
        if (reason := self._watch.operator.paused) == self._recorded:
            return
        self._recorded = reason
        self._recorder.add(Fact("paused", reason or ""))
        if reason:
            self._recorder.event("paused", logging.WARNING, reason=reason, until="dynotune resume")
        else:
            self._recorder.event("resumed")
        self._recorder.flush()

    async def wait(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Return when there is no pause. Raises what `Watch` raises."""
        watch, operator = self._watch, self._watch.operator
        if operator.paused:
            with no_faster_than(1.0):  # A virtual clock would race through the pause and fill the disk.
                while not await watch.until(lambda: not operator.paused, PERIOD_S):
                    meanwhile()
                    if self._limits_need_calls:
                        await self._demand.read_meters(again=True)
