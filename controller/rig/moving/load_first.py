"""On a way back, the speed is not lowered under a load that may still be on. The engine would lug."""

import math

from controller.plan import BenchPlan
from controller.rig.moving.demand import Demand
from controller.rig.watching.readbacks import Approach
from controller.rig.watching.watch import Watch
from policies.problem import Array


class LoadFirst:
    """For the loads that pacing by the readbacks does not cover. With a limit crossed, nothing waits."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand) -> None:
        guard = self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._watch = watch
        self._demand = demand
        self._loads = {name for name in plan.campaign.sent if guard.roles[name] == "load"}
        self._off_at = -math.inf
        """When a load whose readback may be an echo has had as long to come off as it had to go on."""
        self._lost: dict[str, tuple[float, Approach]] = {}
        """The loads that are left to their watchdogs, with the time at which that was noticed."""

    def note_step(self, step: Array) -> None:
        """Call this before each step is sent."""
        readbacks, falls = self._watch.monitor.readbacks, self._guard.named(self._demand.position - step)
        if any(falls[name] > 0 and not readbacks[name].shows_lag for name in self._loads & readbacks.keys()):
            self._off_at = max(self._off_at, self._watch.now()) + self._measure.dwell_s

    def holds_back(self, step: Array) -> bool:
        watch, now = self._watch, self._watch.now()
        down = (it.station for it in watch.devices if it.fault and it.station.wiring.beat_period_s)
        lost = self._loads & {name for station in down for name in station.writes}
        self._lost = {name: self._lost.get(name) or (now, self._approach()) for name in lost}
        if not (step < self._demand.position)[self._guard.is_speed].any() or watch.monitor.limits.tripped:
            return False
        return now < self._off_at or any(self._may_come_off(name, now) for name in lost)

    def _approach(self) -> Approach:
        return Approach(self._guard.to_wire(self._guard.safe), self._measure.follow_s)

    def _may_come_off(self, name: str, now: float) -> bool:
        """It gets no more heartbeats, so its watchdog is given the time to take it off."""
        monitor, safe = self._watch.monitor, self._guard.to_wire(self._guard.safe)[name]
        lost_at, approach = self._lost[name]
        if name not in monitor.positions(now):
            is_on = self._guard.to_wire(self._demand.position)[name] > safe
            return is_on and now - lost_at < self._measure.follow_s
        readback = monitor.readbacks[name]
        return readback.value > safe + readback.tolerance and approach.goes_on(name, readback, now)
