"""Moves the engine: out to a point with care, back from a limit at once, and home whatever happens."""

import contextlib
import logging
import math
from dataclasses import replace

import numpy as np

from controller.errors import Halt, Refusal
from controller.guard import routes
from controller.journal.recorder import Recorder
from controller.plan import Plan
from controller.rig.connections import Connections
from controller.rig.demand import Demand
from controller.rig.monitor import TREND_DWELLS
from controller.rig.pause import Pause
from controller.rig.watch import Alarms, LimitTripped, Watch
from drivers.bench import BenchFault, PointFailed
from policies.problem import Array

_ALL_BUT_LIMITS = Alarms.FAULTS | Alarms.STOPS


class Rig:
    """All the benches of a campaign, as one engine."""

    def __init__(self, plan: Plan, watch: Watch, recorder: Recorder) -> None:
        self.demand = Demand(plan, watch, recorder)
        self.connections = Connections(plan, watch, self.demand)
        self.pause = Pause(plan, watch, self.demand, recorder)
        self._plan = plan
        self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._watch = watch
        self._monitor = watch.monitor
        self._recorder = recorder
        self._way_back: list[Array] = [plan.guard.safe]
        """The last good point, and the steps taken since."""

    # The way out

    def route_to(self, target: Array) -> Array:
        """Raises `Refusal`."""
        if np.array_equal(target, self._guard.safe):
            return routes.route_home(self._guard, self.demand.position, self.demand.trail)
        return routes.route(self._guard, self.demand.position, target)

    async def travel(self, route: Array, *, pausable: bool = True) -> None:
        """Step along a route. Watch after each step, and make sure that there is room for the next."""
        earlier: dict[str, float] = {}
        for step in route:
            await self.hold()
            while pausable and self._watch.operator.paused and not np.array_equal(step, self.demand.position):
                await self.pause.wait()
                await self.hold()
            levels = self._monitor.limit_levels()
            self._check_room(step, earlier, levels)
            earlier = levels
            await self.demand.send(step)
            self._way_back.append(step)
            await self._dwell(last=np.array_equal(step, route[-1]))

    async def hold(self) -> None:
        """Wait while a readback is off its setpoint. It returns, or that becomes a fault."""
        await self._watch.until(lambda: not self._monitor.astray)

    def mark_good(self) -> None:
        """The engine has been measured here within its limits, so this is where a retreat ends."""
        here = self.demand.position
        self._way_back = [here]
        with contextlib.suppress(Refusal):
            routes.route_home(self._guard, here, [])
            self.demand.trail = [here]

    def _check_room(self, step: Array, earlier: dict[str, float], levels: dict[str, float]) -> None:
        """A fast channel shows no trend after a step, but the next step will add as much as the last."""
        for name in earlier:
            if breach := self._monitor.breach_at(name, levels[name], 2 * levels[name] - earlier[name]):
                raise LimitTripped(replace(breach, at=self._guard.named(step)))

    async def _dwell(self, *, last: bool) -> None:
        watch, monitor = self._watch, self._monitor
        await self._call_for_limits(Alarms.ALL)
        if not self._plan.streams:
            return
        await watch.sleep(self._measure.dwell_s)
        await watch.until(lambda: monitor.heard_since_move() and monitor.has_arrived())
        if not last:
            patience_s = max(self._measure.settle_timeout_s, self._measure.lookahead_s)
            await watch.until(lambda: not monitor.rising(), patience_s)
            if breach := monitor.rising():
                raise LimitTripped(breach)

    async def _call_for_limits(self, alarms: Alarms) -> None:
        """Have a number for each limit that is not streamed, or raise."""
        limits = self._plan.campaign.limits
        if limits.keys() - self._monitor.streamed:
            await self.demand.read_meters(alarms)
        self._watch.check(alarms & Alarms.LIMITS)
        self._monitor.check_call(limits)

    # The way back

    async def retreat(self) -> None:
        """Back to the last good point; failing that, to the safe point; failing that, `Halt`."""
        self._notice_watchdog()
        way_back = self._way_back[-2::-1]
        if way_back and np.array_equal(self.demand.position, self._way_back[-1]):
            for step in way_back:
                self._monitor.clear_alarms()
                await self.demand.send(step)
            self._way_back = way_back[-1:]
            if await self._recovers():
                return
        self._recorder.event("retreating to the safe point", logging.WARNING)
        await self.come_home()

    async def come_home(self) -> None:
        """Be at the safe point, on a sound bench and within the limits, or raise."""
        if not await self.park():
            self._watch.check(Alarms.FAULTS)
            raise BenchFault("the safe point is not confirmed")
        if not await self._recovers():
            breach = self._watch.present_breach() or self._monitor.breach()
            raise Halt(f"a limit is still broken at the safe point: {breach}")

    async def prove_sound(self) -> None:
        """Raise unless every channel has a value here. Only then can a failure be blamed on a point."""
        monitor = self._monitor
        await self.demand.read_meters(_ALL_BUT_LIMITS)
        monitor.check_call(monitor.needed)

        def invalid() -> list[str]:
            heard = (name for name in monitor.needed if monitor.traces[name].count)
            return [name for name in heard if math.isnan(monitor.traces[name].value)]

        if not await self._watch.until(lambda: not invalid(), self._measure.recover_s, _ALL_BUT_LIMITS):
            raise BenchFault(f"{invalid()[0]} is invalid or not a number, at the safe point too")

    @property
    def is_home(self) -> bool:
        return np.array_equal(self.demand.position, self._guard.safe)

    async def ease_home(self) -> None:
        """Head for the safe point at the usual pace, for as long as nothing calls for haste."""
        if self._plan.streams and not self.is_home and not self.demand.in_doubt.any():
            try:
                await self.travel(self.route_to(self._guard.safe), pausable=False)
            except (LimitTripped, Refusal) as reason:
                self._recorder.event("hurrying to the safe point", logging.WARNING, reason=str(reason))

    async def park(self) -> bool:
        """Send every actuator that can be reached to the safe point, and say whether all are there."""
        self._notice_watchdog()
        self.connections.note_silence()
        delivered = False
        for _ in range(len(self._watch.devices) + 1):  # Each device that fails changes the way for the rest.
            with contextlib.suppress(BenchFault):
                delivered = await self._hurry(self._way_home())
                break
        parked = delivered and await self._confirm_safe_point()
        self._way_back = [self.demand.position]
        if parked:
            self.demand.trail = []
        return parked

    def _notice_watchdog(self) -> None:
        """If the bench has gone safe by itself, steps down from the demand would pull it back out."""
        readbacks = self._monitor.readbacks(self._watch.now())
        tolerances = self._monitor.tolerances
        guard = self._guard
        for name, safe, sent, max_step in zip(
            guard.names, guard.safe, self.demand.position, guard.max_step, strict=True
        ):
            if (
                name in readbacks
                and abs(readbacks[name] - safe) <= tolerances[name] < abs(sent - safe) - max_step
            ):
                self.demand.adopt({name: readbacks[name]})

    def _way_home(self) -> list[Array]:
        guard, here, stuck = self._guard, self.demand.position, self.demand.stuck()
        if stuck.all():
            return []
        # After a failed write, only the step before it is within max_step of both places the bench may be.
        again = np.isfinite(guard.max_step[self.demand.in_doubt]).any() and np.array_equal(
            guard.snap(here), here
        )
        first = [here] if again and guard.permits(here) else []
        if stuck.any():
            partial = routes.route_toward(guard, here, np.where(stuck, here, guard.safe))
            return first + [np.where(stuck, here, step) for step in partial]
        return [*first, *routes.route_home(guard, here, self.demand.trail)]

    async def _hurry(self, steps: list[Array]) -> bool:
        """Send steps without dwelling, and go on past any that only failed to measure."""
        delivered = False
        for step in steps:
            self._monitor.clear_alarms()
            try:
                await self.demand.send(step)
                delivered = True
            except PointFailed:
                self.demand.assume(step)
                delivered = False
        return delivered

    async def _confirm_safe_point(self) -> bool:
        watch, monitor = self._watch, self._monitor
        if self.demand.stuck().any() or not self.is_home:
            return False

        def hopeless() -> bool:
            now = watch.now()
            return bool(monitor.stalled(now) or monitor.tolerances.keys() & monitor.silent(now))

        await watch.until(lambda: monitor.has_arrived() or hopeless(), alarms=Alarms.NOTHING)
        return monitor.has_arrived()

    async def _recovers(self) -> bool:
        """Watch for up to `recover_s`, until the limits have held for as long as a trend takes to show."""
        watch, monitor, alarms = self._watch, self._monitor, _ALL_BUT_LIMITS
        await self._call_for_limits(alarms)
        if not self._plan.streams:
            return monitor.breach() is None
        deadline = watch.now() + self._measure.recover_s
        await watch.until(monitor.heard_since_move, alarms=alarms)
        while await watch.until(lambda: not watch.present_breach(), deadline - watch.now(), alarms):
            monitor.clear_alarms()
            calm_s = TREND_DWELLS * self._measure.dwell_s
            if not await watch.until(lambda: monitor.breach() is not None, calm_s, alarms):
                return True
            if watch.now() >= deadline:
                break
        return False
