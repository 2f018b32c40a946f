"""All the benches of a campaign as one engine, and the careful way out to a point."""

import contextlib
import logging
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.errors import Halt, Refusal
from controller.guard import routes
from controller.guard.ground import TrippedGround
from controller.journal.recorder import Recorder
from controller.journal.records import Breach, Fact
from controller.plan import BenchPlan
from controller.rig.links import DUTIES
from controller.rig.moving.by_hand import Person
from controller.rig.moving.connections import Connections
from controller.rig.moving.demand import Demand
from controller.rig.moving.next_move import Aim, Arrived, Goal, Stuck
from controller.rig.moving.pacing import Pacing
from controller.rig.moving.pause import CALL_PERIOD_S, Pause
from controller.rig.moving.way_back import WayBack
from controller.rig.watching.limits import TREND_DWELLS
from controller.rig.watching.watch import ALL_BUT_LIMITS, Alarms, LimitTripped, Watch
from drivers.bench import BenchFault, TakenOver
from policies.problem import Array

StepNote = Callable[[Mapping[str, float], Mapping[str, float]], None]
"""Takes a step's setpoints, and what was read after it."""
RECONNECT_S = 0.5
WARY = 2.0
"""On the way to a sudden trip, each step is expected to add this many times what the last did."""
STEEPER = 3.0
"""Any step may add this many times as much, where a limit sets in as steeply as knock does."""


class Rig:
    """Moves the engine. What it raises is for the campaign loop or the session to answer."""

    def __init__(self, plan: BenchPlan, watch: Watch, recorder: Recorder) -> None:
        self.demand = Demand(plan, watch, recorder)
        self.connections = Connections(plan, watch, self.demand, recorder)
        self.person = Person(plan, watch)
        self.pacing = Pacing(plan, watch, self.demand, self.person, recorder)
        self.way_back = WayBack(plan, watch, self.demand, self.person, self.pacing, recorder)
        self.pause = Pause(plan, watch, self.demand, self.come_home, recorder)
        self._plan = plan
        self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._ready = plan.campaign.ready_rule
        self._watch = watch
        self._monitor = watch.monitor
        self._recorder = recorder
        self.step_before = plan.guard.safe
        """Where the engine was before its last step out, or its last good point."""
        self._steps_out: list[Array] = [plan.guard.safe]
        """The last good point, and the steps taken since."""
        self._only_journal_knows = plan.has_engine and plan.guard.limits_steps and bool(plan.unseen)
        """Whether, after a crash, nothing else would tell where some actuator is."""

    def avoid(self, breaches: Iterable[Breach]) -> None:
        """From now on, ways lead around the places of these."""
        trips = ((it.at, it.before) for it in breaches)
        self.demand.ground = TrippedGround(self._plan.campaign, self._guard, trips)

    def route_to(self, target: Array) -> Array:
        """Raises `Refusal`."""
        demand = self.demand
        if np.array_equal(target, self._guard.safe):
            return routes.route_home(self._guard, demand.position, demand.trail, demand.ground)
        return routes.route(self._guard, demand.position, target, demand.ground)

    async def travel(
        self, route: Array, note_step: StepNote | None = None, suspect: Array | None = None
    ) -> None:
        """Step along a route. Watch after each step, and make sure that there is room for the next.

        Near a `suspect` place, where a limit has tripped without warning, the steps are shorter.
        """
        if self._watch.ecu_log.foreign:
            raise Halt("the ECU's calibration has changed")
        if not np.array_equal(self.demand.position, self._steps_out[-1]):
            self._steps_out = [self.demand.position]
        whole = {it.tobytes() for it in (*route, self.demand.position)}
        if suspect is not None:
            route = routes.in_shorter_steps(self._guard, self.demand.position, route, suspect)
        await self._walk(route, whole, note_step, suspect, ends_there=True)

    async def _walk(
        self,
        route: Array,
        whole: Container[bytes],
        note_step: StepNote | None,
        suspect: Array | None,
        *,
        ends_there: bool,
    ) -> None:
        """A `whole` step that may cross a limit is made in shorter ones."""
        guard, limits, earlier = self._guard, self._monitor.limits, dict[str, float]()
        for number, step in enumerate(route, 1):
            if number > 1 and limits.follow_conditions:
                await self._await_trend(guard.to_wire(step))
            await self._await_turn(step)
            levels, here, there = limits.levels(), self.demand.position, guard.to_wire(step)
            share = routes.repeated_share(guard, here - self.step_before, step - here)
            is_wary = suspect is not None and guard.within_step(step, suspect)
            if breach := limits.one_step_on(earlier, levels, share * (WARY if is_wary else 1), there):
                raise LimitTripped(replace(breach, at=guard.named(step), before=guard.named(here)))
            may_cut = self._plan.streams and not self.person.sets_with_others and here.tobytes() in whole
            is_close = may_cut and limits.one_step_on(earlier, levels, share * STEEPER, there)
            earlier, is_last = levels, ends_there and number == len(route)
            if is_close:
                pieces = routes.in_shorter_steps(guard, here, step[None], step)
                await self._walk(pieces, whole, note_step, None, ends_there=is_last)
                self.step_before = here
                continue
            self._watch.takeovers.forget_lapses()
            # A retreat takes the short steps back in one.
            self._steps_out[len(self._steps_out) - (here.tobytes() not in whole) :] = [step]
            self.step_before = here
            await self.demand.send(step)
            await self._dwell(last=is_last)
            if step.tobytes() not in whole:
                await self._watch.until(limits.have_stops_shown_trend, TREND_DWELLS * self._measure.dwell_s)
            if note_step and (read := self._read_since_move()):
                note_step(guard.named(step), read)

    async def hold(self) -> None:
        """Wait while a readback is off its setpoint, or a limit is crossed. That passes, or is an alarm."""
        monitor = self._monitor
        await self._watch.until(lambda: not monitor.readbacks.astray and not monitor.limits.is_pending())

    def mark_good(self) -> None:
        """The engine has been measured here within its limits, so this is where a retreat ends."""
        here = self.demand.position
        self._steps_out, self.step_before = [here], here
        with contextlib.suppress(Refusal):
            routes.route_home(self._guard, here, [])
            self.demand.trail = [here]

    def make_home(self, safe: Array) -> None:
        """From now on, every way back ends at this safe point. An amendment has moved it."""
        self._guard.safe = safe
        self._watch.takeovers.expect_watchdogs_at(self._guard.to_wire(safe))

    async def retreat(self, *, all_the_way: bool = False) -> None:
        """Back to the last good point; failing that, to the safe point; failing that, `Halt`."""
        steps, self._steps_out = self._steps_out[::-1], self._steps_out[:1]
        back: list[Array] = []
        if np.array_equal(self.demand.position, steps[0]):
            is_gentle = not all_the_way and not routes.adds_speed_or_load(self._guard, steps)
            if is_gentle and len(steps) > 1 and self._has_left(steps) and not self.person.sets_with_others:
                back = steps[1:]
            elif self._is_home_beyond_trip():  # The step before was within the limits.
                back = steps[1:2] if self._monitor.crossed(self._watch.now()) else steps[:1]
        is_back = back and isinstance(
            await self.way_back.go(Goal(Aim.RETREAT, back, is_urgent=True)), Arrived
        )
        if not is_back or await self.pacing.lasting_breach(ALL_BUT_LIMITS):
            self._recorder.event("retreating to the safe point", logging.WARNING)
            await self.come_home(is_urgent=True)

    async def come_home(self, *, is_urgent: bool = False) -> None:
        """Be at the safe point, on a sound bench and within the limits, or raise."""
        if isinstance(outcome := await self.way_back.go(Goal(Aim.HOME, is_urgent=is_urgent)), Stuck):
            self._watch.check(Alarms.FAULTS)
            raise (
                Refusal(outcome.refusal) if outcome.refusal else BenchFault("the safe point is not confirmed")
            )
        if self.way_back.stall:
            raise self.way_back.stall
        if breach := await self.pacing.lasting_breach(ALL_BUT_LIMITS):
            raise Halt(f"a limit is still broken at the safe point: {breach}", breach.channel)

    async def go_home(self, goal: Goal, alarms: Alarms, *, needs_all: bool) -> Arrived | Stuck:
        """As far as it gets. While it holds the speed, the load's bench has `recover_s` to come back.

        Giving up would end the dyno's heartbeats, and its watchdog would lower the speed under that load.
        """
        outcome, deadline = await self.way_back.go(goal), self._watch.now() + self._measure.recover_s
        while isinstance(outcome, Stuck) and outcome.holds_speed and self._watch.now() < deadline:
            if not any(DUTIES[it.link].reopens for it in self._watch.devices):
                break
            await self.way_back.stay(RECONNECT_S, alarms)
            await self.reconnect(alarms, needs_all=needs_all)
            outcome = await self.way_back.go(goal)
        return outcome

    async def reconnect(self, alarms: Alarms, *, needs_all: bool) -> None:
        """That may take long, so a limit that trips meanwhile is answered first."""
        self.way_back.stall = None
        if self.demand.touched and not self.demand.is_home and not self._monitor.limits.breach():
            with contextlib.suppress(LimitTripped, TakenOver):
                return await self.connections.open(alarms | Alarms.LIMITS, needs_all=needs_all)
            await self.way_back.go(Goal(Aim.HOME, is_urgent=True))
        return await self.connections.open(alarms, needs_all=needs_all)

    async def prove_sound(self) -> None:
        """Raise unless every channel has a value here. Only then can a failure be blamed on a point."""
        monitor = self._monitor
        await self.demand.read_meters(ALL_BUT_LIMITS)
        monitor.check_call(monitor.needed)

        def invalid() -> list[str]:
            heard = (name for name in monitor.needed if monitor.traces[name].count)
            return [name for name in heard if math.isnan(monitor.traces[name].value)]

        if not await self._watch.until(lambda: not invalid(), self._measure.recover_s, ALL_BUT_LIMITS):
            raise BenchFault(f"{invalid()[0]} is invalid or not a number, at the safe point too")

    async def await_ready(self) -> None:
        """Unless the engine is `ready`, wait at the safe point until it is."""
        if self._ready is None or (self.demand.touched and self._is_ready()):
            return
        watch, rule = self._watch, self._ready
        await self.travel(self.route_to(self._guard.safe))
        await self.demand.read_meters(names=rule.names)
        await self.person.read(f"Ready when {rule.text}", rule.names)
        self._monitor.check_call(rule.names)
        if self._is_ready():
            return
        self._recorder.event("waiting until ready", logging.WARNING, ready=rule.text)
        self._recorder.add(Fact("waiting", rule.text))
        deadline = watch.now() + self._measure.ready_timeout_s
        try:
            while not await watch.until(self._is_ready, min(CALL_PERIOD_S, deadline - watch.now())):
                if watch.now() >= deadline - 1e-6:
                    raise Halt(f'the engine is not ready after ready_timeout_s: "{rule.text}" does not hold')
                await self.demand.call_again()
                await self.person.read(f"Not ready until {rule.text}", rule.names)
        finally:
            self._recorder.add(Fact("waiting", ""))
        self._recorder.event("ready")

    def _is_home_beyond_trip(self) -> bool:
        """Whether the way home would lead further into the part of the base that has tripped."""
        demand = self.demand
        with contextlib.suppress(Refusal):
            way = routes.route_home(self._guard, demand.position, demand.trail, demand.ground, is_urgent=True)
            return demand.ground.bars(demand.position, way)
        return False

    def _has_left(self, steps: Sequence[Array]) -> bool:
        """False if the readbacks show the engine still at the last of these: going there mends nothing."""
        readbacks = self._monitor.readbacks
        here, there = self._guard.to_wire(steps[0]), self._guard.to_wire(steps[-1])
        moved = {name for name in here if here[name] != there[name]}
        return not readbacks.keys() >= moved or any(
            readbacks[it].has_reached or not readbacks[it].is_at(there[it]) for it in moved
        )

    def _is_ready(self) -> bool:
        assert self._ready is not None
        monitor, span_s = self._monitor, self._measure.dwell_s
        values = {it: monitor.traces[it].level(span_s * (it in monitor.streamed)) for it in self._ready.names}
        return bool(self._ready.holds(values))

    def _read_since_move(self) -> dict[str, float]:
        """The campaign's channels over the end of a dwell."""
        monitor, span_s = self._monitor, self._measure.dwell_s / 2
        heard = (it for it in self._plan.campaign.channels if it in monitor.streamed)
        levels = {
            it: monitor.traces[it].level(span_s) for it in heard if monitor.traces[it].time > monitor.moved_at
        }
        read = monitor.called | levels
        return {it: read[it] for it in self._plan.campaign.channels if math.isfinite(read.get(it, math.nan))}

    async def _await_trend(self, conditions: Mapping[str, float]) -> None:
        """Before a step to a tighter bound, a channel has to show that it is on its way there."""
        limits = self._monitor.limits
        await self._watch.until(
            lambda: not limits.would_be_behind(conditions), TREND_DWELLS * self._measure.dwell_s
        )

    async def _await_turn(self, step: Array) -> None:
        watch = self._watch
        if self._only_journal_knows:
            await watch.result(self._recorder.commit())
        await watch.sleep(self.demand.wait_for_rate_s(step))
        await self.hold()
        while watch.operator.paused and not np.array_equal(step, self.demand.position):
            await self.pause.wait_on_the_way()
            await self.hold()

    async def _dwell(self, *, last: bool) -> None:
        watch, monitor, limits = self._watch, self._monitor, self._monitor.limits
        if self.person.sets_with_others:
            await self.person.confirm("Next step")
            await self.demand.call_again()  # A function was called before the step had been made.
        await self.pacing.read_limits(Alarms.ALL)
        if not self._plan.streams:
            return
        await watch.sleep(self._measure.dwell_s)
        await watch.until(lambda: monitor.heard_since_move() and monitor.has_arrived())
        if not last:
            patience_s = max(self._measure.settle_timeout_s, self._measure.lookahead_s)
            await watch.until(lambda: not limits.rising(), patience_s)
            if breach := limits.rising():
                raise LimitTripped(breach)
