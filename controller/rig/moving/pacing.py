"""When the next step may go."""

import math

import numpy as np

from controller.plan import BenchPlan
from controller.rig.moving.connections import Connections
from controller.rig.moving.demand import Demand
from controller.rig.moving.load_first import LoadFirst
from controller.rig.watching.watch import Alarms, Watch
from policies.problem import Array

SAME_CYCLE_S = 0.005
"""A bench may send its readbacks just after its limits. Even a retreat waits this long for those."""


class Pacing:
    """No demand gets more than a step ahead of its readback, and none moves faster than `max_rate`."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand, connections: Connections) -> None:
        self._plan = plan
        self._guard = plan.guard
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._connections = connections
        self._load = LoadFirst(plan, watch, demand)

    async def read_limits(self, alarms: Alarms) -> None:
        """Wait until every limit and permit has had its say on the latest step, or raise."""
        watch, monitor = self._watch, self._monitor
        called = [name for name in monitor.protecting if name not in monitor.streamed]
        if called:
            await self._demand.read_meters(alarms)
        watch.check(alarms & Alarms.LIMITS)
        await self.outwait_delay(monitor.protecting, alarms)
        await self.outwait_persistence(alarms)
        monitor.check_call(called)

    async def outwait_delay(self, names: tuple[str, ...], alarms: Alarms) -> None:
        """Until then, these channels tell of an earlier setting."""
        watch, monitor, campaign = self._watch, self._monitor, self._plan.campaign
        if delay_s := campaign.delay_of(it for it in names if it not in monitor.typed):
            await watch.sleep(monitor.moved_at + delay_s - watch.now(), alarms)
            if campaign.delay_of(name for name in names if name not in monitor.streamed):
                await self._demand.call_again(alarms)
                watch.check(alarms)

    async def outwait_persistence(self, alarms: Alarms) -> None:
        """Only another call, `persist_s` later, can tell whether a value that is beyond its limit lasts."""
        for channel in self._monitor.limits.channels.values():
            if not channel.is_streamed and channel.patience_s:
                await self._watch.sleep(channel.patience_s + 0.001, alarms)
                await self._demand.call_again(alarms)
                self._watch.check(alarms)

    async def await_verdicts(self, *, hurry: bool) -> None:
        """Before a way back: each readback that has left comes back, or its device is let go."""
        watch, readbacks, since = self._watch, self._monitor.readbacks, self._watch.now()
        if not hurry:  # A hand may have been quicker than the latest sample.
            await watch.until(
                lambda: all(readbacks[it].time > since for it in self._paced()), alarms=Alarms.NOTHING
            )
        await watch.until(lambda: not self._undecided(hurry=hurry), alarms=Alarms.NOTHING)

    async def await_turn(self, step: Array | None, stalled: set[str], *, is_first: bool, hurry: bool) -> bool:
        """Wait until a step of a way back may go; for None, until the last is made. False if never.

        The first goes at once if it can: the engine may be heading for a limit.
        """
        watch, monitor, demand = self._watch, self._monitor, self._demand
        unreachable = demand.unreachable()

        def is_blocked() -> bool:
            changed = (demand.unreachable() != unreachable).any()
            return bool(changed or watch.takeovers.fallen_back - watch.let_go or self.stalled() - stalled)

        def is_due() -> bool:
            urgent = hurry or monitor.limits.tripped is not None
            names = self._paced() - stalled
            if self._undecided(hurry=urgent) or watch.takeovers.fallen_back - watch.let_go:
                return False
            if step is not None and self._load.holds_back(step):
                return False
            if step is not None and is_first and self._is_within_reach(step, names):
                return True
            if step is not None and not is_first and self._dwell_left_s(step, names, hurry=urgent) > 1e-6:
                return False
            return monitor.readbacks.have_arrived(monitor.moved_at, names)

        if step is not None:
            await watch.sleep(demand.wait_for_rate_s(step), Alarms.NOTHING)
            if is_first:
                await self._await_due_readbacks()
        await watch.until(lambda: is_due() or is_blocked(), alarms=Alarms.NOTHING)
        if not is_due():
            return False
        if step is not None:
            self._load.note_step(step)
        return True

    def stalled(self) -> set[str]:
        return self._paced().intersection(self._monitor.readbacks.stalled(self._watch.now()))

    async def _await_due_readbacks(self) -> None:
        """The limit that has tripped may be the first sign of an emergency stop."""
        watch, readbacks, now = self._watch, self._monitor.readbacks, self._watch.now()
        due = {it: readbacks[it].time for it in self._paced() if readbacks[it].is_due(now, SAME_CYCLE_S)}

        def have_come() -> bool:
            return all(it not in readbacks or readbacks[it].time > last for it, last in due.items())

        await watch.until(have_come, SAME_CYCLE_S, Alarms.NOTHING)

    def _paced(self) -> set[str]:
        """The actuators that are ours to move, and whose readbacks can be believed."""
        down = {name for device in self._watch.devices if device.fault for name in device.station.writes}
        return self._monitor.readbacks.keys() - down - self._connections.blind()

    def _undecided(self, *, hurry: bool) -> bool:
        """A hurry ignores a small dip, unless someone else is known to be at work."""
        is_small_dip_awaited = self._monitor.readbacks.left and (self._watch.let_go or not hurry)
        return self._connections.undecided(self._paced() if is_small_dip_awaited else ())

    def _is_within_reach(self, step: Array, names: set[str]) -> bool:
        readbacks, guard = self._monitor.readbacks, self._guard
        sent, max_step = guard.to_wire(step), guard.named(guard.max_step)
        return all(
            abs(sent[it] - readbacks[it].value) <= max_step[it] + readbacks[it].tolerance for it in names
        )

    def _dwell_left_s(self, step: Array, paced: set[str], *, hurry: bool) -> float:
        """Without readbacks, only time can pace the steps. The speed waits for the load even in a hurry."""
        guard, moving = self._guard, step != self._demand.position
        unseen = guard.among(self._plan.campaign.sent.keys() - paced) & ~self._demand.unreachable()
        waits = (moving & guard.is_speed).any() and unseen.any() if hurry else np.any(unseen)
        if not (waits and self._plan.streams):
            return -math.inf
        return self._monitor.moved_at + self._plan.campaign.measure.dwell_s - self._watch.now()
