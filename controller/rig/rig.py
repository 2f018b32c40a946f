"""All the benches of a campaign as one engine, and the careful way out to a point."""

import contextlib
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.errors import Halt, Refusal
from controller.guard import routes
from controller.journal.recorder import Recorder
from controller.journal.records import Fact
from controller.plan import BenchPlan
from controller.rig.moving.by_hand import Person
from controller.rig.moving.connections import Connections
from controller.rig.moving.demand import Demand
from controller.rig.moving.pacing import Pacing
from controller.rig.moving.pause import CALL_PERIOD_S, Pause
from controller.rig.moving.way_back import WayBack
from controller.rig.watching.watch import ALL_BUT_LIMITS, Alarms, LimitTripped, Watch
from drivers.bench import BenchFault
from policies.problem import Array

StepNote = Callable[[Mapping[str, float], Mapping[str, float]], None]
"""Takes a step's setpoints, and what was read after it."""


class Rig:
    """Moves the engine. What it raises is for the campaign loop or the session to answer."""

    def __init__(self, plan: BenchPlan, watch: Watch, recorder: Recorder) -> None:
        self.demand = Demand(plan, watch, recorder)
        self.connections = Connections(plan, watch, self.demand, recorder)
        self.pacing = Pacing(plan, watch, self.demand, self.connections)
        self.way_back = WayBack(plan, watch, self.demand, self.connections, self.pacing, recorder)
        self.pause = Pause(plan, watch, self.demand, self.way_back, recorder)
        self.person = Person(plan, watch)
        self._plan = plan
        self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._ready = plan.campaign.ready_rule
        self._watch = watch
        self._monitor = watch.monitor
        self._recorder = recorder
        self._steps_out: list[Array] = [plan.guard.safe]
        """The last good point, and the steps taken since."""
        self._only_journal_knows = plan.has_engine and plan.guard.limits_steps and bool(plan.unseen)
        """Whether, after a crash, nothing else would tell where some actuator is."""

    def route_to(self, target: Array) -> Array:
        """Raises `Refusal`."""
        if np.array_equal(target, self._guard.safe):
            return routes.route_home(self._guard, self.demand.position, self.demand.trail)
        return routes.route(self._guard, self.demand.position, target)

    async def travel(self, route: Array, note_step: StepNote | None = None) -> None:
        """Step along a route. Watch after each step, and make sure that there is room for the next."""
        limits, earlier = self._monitor.limits, dict[str, float]()
        if not np.array_equal(self.demand.position, self._steps_out[-1]):
            self._steps_out = [self.demand.position]
        for number, step in enumerate(route, 1):
            await self._await_turn(step)
            levels = limits.levels()
            if breach := limits.one_step_on(earlier, levels):
                raise LimitTripped(replace(breach, at=self._guard.named(step)))
            earlier = levels
            self._watch.takeovers.forget_lapses()
            await self.demand.send(step)
            self._steps_out.append(step)
            await self._dwell(last=number == len(route))
            if note_step and (read := self._read_since_move()):
                note_step(self._guard.named(step), read)

    async def hold(self) -> None:
        """Wait while a readback is off its setpoint, or a limit is crossed. That passes, or is an alarm."""
        monitor = self._monitor
        await self._watch.until(lambda: not monitor.readbacks.astray and not monitor.limits.is_pending())

    def mark_good(self) -> None:
        """The engine has been measured here within its limits, so this is where a retreat ends."""
        here = self.demand.position
        self._steps_out = [here]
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
        can_retrace = len(steps) > 1 and np.array_equal(self.demand.position, steps[0])
        is_gentle = not all_the_way and not routes.adds_speed_or_load(self._guard, steps)
        if can_retrace and is_gentle and self._has_left(steps) and await self.way_back.retrace(steps[1:]):
            return
        self._recorder.event("retreating to the safe point", logging.WARNING)
        await self.way_back.come_home(hurry=True)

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
        await self.demand.read_meters()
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
