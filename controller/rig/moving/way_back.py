"""Takes the engine back: from a limit to the last good point, or home whatever happens."""

import logging
from collections.abc import Sequence

import numpy as np

from controller.errors import Halt
from controller.guard import Guard, routes
from controller.journal.recorder import Recorder
from controller.journal.records import CROSSED, Breach
from controller.plan import BenchPlan
from controller.rig.moving.by_hand import Person
from controller.rig.moving.connections import Connections
from controller.rig.moving.demand import Demand
from controller.rig.moving.pacing import Pacing
from controller.rig.moving.restoring import Restoring
from controller.rig.watching.limits import TREND_DWELLS
from controller.rig.watching.readbacks import Approach
from controller.rig.watching.takeover import STAY_S
from controller.rig.watching.watch import ALL_BUT_LIMITS, Alarms, Watch
from drivers.bench import BenchFault, PointFailed
from policies.problem import Array

FOLLOW_BASE_S = 0.1
"""How often the base is read again, while someone else moves the conditions."""


class WayBack:
    """No alarm cuts its steps short. They keep pace with the readbacks, and the limits are still watched."""

    def __init__(
        self,
        plan: BenchPlan,
        watch: Watch,
        demand: Demand,
        connections: Connections,
        pacing: Pacing,
        recorder: Recorder,
    ) -> None:
        self._plan = plan
        self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._connections = connections
        self._recorder = recorder
        self._pacing = pacing
        self._person = Person(plan, watch)
        self.restoring = Restoring(plan, watch, demand, recorder)

    async def retrace(self, steps: Sequence[Array]) -> bool:
        """Hurry along these steps, and say whether the limits have recovered at their end."""
        return await self._follow(steps, self._guard, set(), hurry=True) and not await self.lasting_breach()

    async def come_home(self, *, hurry: bool) -> None:
        """Be at the safe point, on a sound bench and within the limits, or raise."""
        if not await self.home(hurry=hurry):
            self._watch.check(Alarms.FAULTS)
            raise BenchFault("the safe point is not confirmed")
        if breach := await self.lasting_breach():
            raise Halt(f"a limit is still broken at the safe point: {breach}")

    async def home(self, *, hurry: bool) -> bool:
        """Send every actuator that can be reached to the safe point, and say whether all are there.

        Raises `Refusal` if there is no way. A `hurry` does not dwell for actuators that have no readback.
        """
        self._connections.note_silence()
        stalled = self._connections.still_stuck()
        approach = Approach(self._guard.to_wire(self._guard.safe), self._measure.follow_s)
        while True:
            await self._pacing.await_verdicts(hurry=hurry)
            is_base_moving = self._is_base_moving(approach, stalled)
            delivered = await self._send_home(stalled, hurry=hurry)
            if not (delivered and is_base_moving):
                is_made = await self._person.is_home()
                return await self._confirm(stalled) and delivered and is_made
            await self._watch.sleep(FOLLOW_BASE_S, Alarms.NOTHING)

    def _is_base_moving(self, approach: Approach, stalled: set[str]) -> bool:
        """Whether someone else may be taking conditions home on which a value that we send depends."""
        guard, readbacks, now = self._guard, self._monitor.readbacks, self._watch.now()
        if not (guard.base.applies & ~guard.base.is_sent_as_offset & ~self._demand.unreachable()).any():
            return False
        safe, others = guard.named(guard.safe), self._watch.let_go | stalled
        names = others & self._plan.campaign.conditions.keys() & self._monitor.positions(now).keys()
        return any(
            not readbacks[it].is_at(safe[it]) and approach.goes_on(it, readbacks[it], now) for it in names
        )

    async def _send_home(self, stalled: set[str], *, hurry: bool) -> bool:
        delivered = False
        # Each actuator that stalls or falls back, and each device that fails, changes the way for the rest.
        for _ in range(2 * len(self._guard.names) + len(self._watch.devices) + 1):
            await self._pacing.await_verdicts(hurry=hurry)
            await self.restoring.run(hurry=True)
            self._demand.follow_watchdogs()
            try:
                delivered = await self._follow(*self._way_home(stalled), stalled, hurry=hurry)
            except PointFailed:
                break
            if delivered and not await self.restoring.run(hurry=True):
                break
        return delivered

    async def lasting_breach(self, alarms: Alarms = ALL_BUT_LIMITS) -> Breach | None:
        """Watch for up to `recover_s`, until the limits have held for as long as a trend takes to show."""
        watch, monitor, limits = self._watch, self._monitor, self._monitor.limits
        try:
            monitor.clear_alarms()
            if self._plan.streams:
                await watch.until(monitor.heard_since_move, self._measure.stale_s, alarms)
            deadline = watch.now() + limits.delay_s + self._measure.recover_s
            await self._person.read(
                "Go back, to get within the limits.",
                [name for name, it in limits.channels.items() if it.is_beyond],
                alarms,
            )
            await self._pacing.read_limits(alarms)
            if any(it.is_beyond and not it.is_streamed for it in limits.channels.values()):
                await self._demand.call_again(alarms)  # It may have been one wild value.
            if not any(it.is_streamed for it in limits.channels.values()):
                monitor.clear_alarms()
                return limits.present()
            calm_s = TREND_DWELLS * self._measure.dwell_s
            while await watch.until(lambda: not limits.present(), deadline - watch.now(), alarms):
                limits.tripped = None
                is_calm = not await watch.until(lambda: limits.breach() is not None, calm_s, alarms)
                if is_calm and not limits.is_pending():
                    return None
                if watch.now() >= deadline:
                    break
            return limits.present() or limits.breach()
        finally:
            self.record_crossings()

    async def stays_home(self) -> bool:
        """A last look: someone may have taken the engine since it got there, or it was only passing."""
        watch, monitor, safe = self._watch, self._monitor, self._guard.to_wire(self._guard.safe)
        await self._pacing.await_verdicts(hurry=False)
        if not (names := watch.let_go & monitor.positions(watch.now()).keys()):
            return True
        await watch.sleep(STAY_S, Alarms.NOTHING)
        return await watch.until(
            lambda: all(monitor.readbacks[it].is_at(safe[it]) for it in names & monitor.readbacks.keys()),
            self._measure.stale_s,
            Alarms.NOTHING,
        )

    def record_crossings(self) -> None:
        for it in self._monitor.limits.take_crossings():
            about = {"channel": it.channel, "value": it.value, "bound": it.bound, "setpoints": it.at}
            self._recorder.event(CROSSED, logging.WARNING, **about)

    def _way_home(self, stalled: set[str]) -> tuple[list[Array], Guard]:
        """The steps, and the guard that clears them."""
        guard, demand = self._guard, self._demand
        held = demand.unreachable() | guard.among(stalled)
        if held[guard.among(self._plan.campaign.sent)].all():
            return [], guard
        # After a failed write, only the step before it is within max_step of both places the bench may be.
        again = np.isfinite(guard.max_step[demand.in_doubt]).any() and guard.accepts(demand.position)
        first = [demand.position] if again else []
        if not held.any():
            return [*first, *routes.route_home(guard, demand.position, demand.trail)], guard
        stuck = guard.among(stalled | self._connections.lost)
        if (stuck & guard.is_load & (demand.position > guard.safe)).any():
            held |= guard.is_speed  # Or the engine would lug under the load that is stuck.
        guard = guard.with_held(held, guard.from_wire(self._positions(stalled), demand.position))
        target = guard.on_base(np.where(held, demand.position, guard.safe))
        return [*first, *routes.route_toward(guard, demand.position, target, held)], guard

    def _positions(self, stalled: set[str]) -> dict[str, float]:
        """Of the actuators that we cannot move, as far as their readbacks tell."""
        found, safe = self._monitor.positions(self._watch.now()), self._guard.to_wire(self._guard.safe)
        return {
            name: safe[name] if self._monitor.readbacks[name].is_at(safe[name]) else found[name]
            for name in (self._watch.let_go | stalled) & found.keys()
        }

    async def _follow(self, steps: Sequence[Array], guard: Guard, stalled: set[str], *, hurry: bool) -> bool:
        """False if something has changed the way. `stalled` gains the actuators that do not follow.

        It goes on past a step that only failed to measure, and raises `PointFailed` if the last one did.
        """
        demand, unreachable = self._demand, self._demand.unreachable()
        for number, step in enumerate([*steps, None]):
            is_due = await self._pacing.await_turn(step, stalled, is_first=not number, hurry=hurry)
            if not is_due or (demand.unreachable() != unreachable).any():
                self._give_up_on_stalled(stalled)
                return False
            if step is not None:
                try:
                    await demand.send(step, guard)
                except PointFailed:
                    demand.assume(step)
                    if number == len(steps) - 1:
                        raise
                except BenchFault:
                    return False
        return True

    def _give_up_on_stalled(self, stalled: set[str]) -> None:
        """Heartbeats would only hold off the watchdog, which is all that can bring the engine back now."""
        stalled.update(self._pacing.stalled())
        for device in self._watch.devices:
            if not (names := device.station.writes & stalled):
                continue
            if device.station.writes & self._watch.takeovers.fallen_back:
                device.fail(BenchFault("its watchdog has acted, and is not to be undone"))
            if not device.is_muted:
                device.is_muted = True
                reason = f"bench.{device.station.name}: {', '.join(sorted(names))} does not follow"
                self._recorder.event("no more heartbeats", logging.ERROR, reason=reason)

    async def _confirm(self, stalled: set[str]) -> bool:
        """Whether the engine is at the safe point. A bench without heartbeats gets time to go there."""
        watch, monitor, demand, guard = self._watch, self._monitor, self._demand, self._guard
        safe, readbacks = guard.to_wire(guard.safe), monitor.readbacks
        approach = Approach(safe, self._measure.follow_s)

        def is_safe(name: str) -> bool:
            return name in monitor.positions(watch.now()) and readbacks[name].is_at(safe[name])

        def may_come(name: str) -> bool:
            is_heard = name in monitor.positions(watch.now())
            return is_heard and not is_safe(name) and approach.goes_on(name, readbacks[name], watch.now())

        def is_down() -> bool:
            return any(it.fault and it.station.writes and not it.is_let_go for it in watch.devices)

        awaited = (stalled | watch.let_go) & readbacks.keys() if is_down() else readbacks.keys()
        await watch.until(lambda: not [*filter(may_come, awaited)], alarms=Alarms.NOTHING)
        for device in watch.devices:
            if names := device.station.writes & stalled:  # A new connection finds out where they are.
                device.fail(BenchFault(f"{', '.join(sorted(names))} did not follow on the way back"))
        sent, doubted = guard.to_wire(demand.position), guard.named(demand.in_doubt)
        ours = safe.keys() - (watch.let_go & readbacks.keys())
        if (
            is_down()
            or any(sent[it] != safe[it] or doubted[it] for it in ours)
            or not all(map(is_safe, readbacks))
        ):
            return False
        demand.trail = []
        for device in watch.devices:
            device.is_muted = False
        return True
