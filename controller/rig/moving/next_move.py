"""What to do next on a way back. It is decided from a snapshot alone, with no clock and no connection."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from controller.errors import Refusal
from controller.guard import Guard, routes
from controller.rig.links import DUTIES, Link
from controller.rig.moving.snapshot import Alarm, Motion, Snapshot, Source
from policies.problem import Array

STOPPED = 0.1
"""Below its range and this share of its safe speed, the engine is stopped."""


class Aim(Enum):
    """Where a way back ends."""

    RETREAT = auto()
    """At the last of the goal's `steps`."""
    HOME = auto()
    """At the safe point, to go on from there."""
    END = auto()
    """At the safe point, with the ECU's maps as they were found."""
    PARK = auto()
    """The same, with whichever benches can be reached."""


@dataclass(frozen=True)
class Route:
    """The steps that are left. It holds while the engine is at `start` and the `circumstances` last."""

    circumstances: Hashable
    start: Array
    steps: Sequence[Array]
    guard: Guard
    unsent: frozenset[str]
    """The actuators that must get no setpoint at all."""
    refusal: str = ""


@dataclass(frozen=True)
class Goal:
    """Where to, and how far that has come."""

    aim: Aim
    steps: Sequence[Array] = ()
    is_urgent: bool = False
    """Whether a limit is the reason, if only by a forecast."""
    route: Route | None = None
    is_restoring: bool = False


@dataclass(frozen=True)
class Send:
    """The first step of this route."""

    route: Route


@dataclass(frozen=True)
class Ask:
    """The person, to make the steps that they were given."""


@dataclass(frozen=True)
class Wait:
    """For the next sample, or this long."""

    route: Route | None
    duration_s: float = math.inf


@dataclass(frozen=True)
class Restore:
    """One step of a bench's maps back to the ECU's own values."""

    bench: str
    before: Array
    after: Array
    is_at_rest: bool


@dataclass(frozen=True)
class Arrived:
    """Every actuator is there. A map may still hold setpoints."""

    route: Route


@dataclass(frozen=True)
class Stuck:
    """Nothing more can be done as things stand. The `refusal` is the guard's, if it finds no way."""

    route: Route | None = None
    refusal: str = ""
    holds_speed: bool = False
    """Whether it is a load that may be on which keeps the speed from going home."""


Move = Send | Ask | Wait | Restore | Arrived | Stuck


def next_move(now: Snapshot, goal: Goal) -> Move:
    """Load comes off first, the speed follows, and the maps are put back last."""
    reach = _Reach(now, goal)
    if not now.is_permitted or (reach.is_blind_start and goal.aim is not Aim.PARK):
        return Stuck()
    if reach.awaits_verdict:
        return Wait(goal.route)
    route = goal.route
    if not (
        route and route.circumstances == reach.circumstances and np.array_equal(route.start, now.position)
    ):
        if goal.aim is Aim.RETREAT and (route or reach.held):
            return Stuck()
        route = _plan(now, goal, reach)
    if reach.needs_person(route):
        return Ask()
    if (wait_s := reach.wait_s(route.steps[0] if route.steps else None)) > 1e-6:
        return Wait(route, wait_s)
    if route.steps:
        return Send(route)
    restore = _restore(now, reach) if goal.aim in (Aim.END, Aim.PARK) else None
    if restore or goal.is_restoring:  # The limits get a dwell to answer each step, the last one too.
        rate_s = _rate_s(now, restore.after - restore.before) if restore else 0.0
        if (wait_s := max(max(now.dwell_s, rate_s) - now.since_step_s, now.until_load_off_s)) > 1e-6:
            return Wait(route, wait_s)
    if restore:
        return restore
    if goal.aim is Aim.RETREAT or reach.is_home:
        return Arrived(route)
    waiting = (reach.sent[it] > reach.safe[it] for it in reach.speeds & reach.held & reach.ours)
    return Stuck(route, route.refusal, holds_speed=any(waiting))


class _Reach:
    """Which actuators are ours to move, and which of those have to stay all the same."""

    def __init__(self, now: Snapshot, goal: Goal) -> None:
        guard, states = now.guard, now.actuators
        self._now, self._goal, self._states = now, goal, states
        self.sent, self.safe = guard.to_wire(now.position), guard.to_wire(guard.safe)
        self.speeds = {name for name in states if guard.roles[name] == "speed"}
        self.loads = {name for name in states if guard.roles[name] == "load"}
        self.maps = {name for name, it in states.items() if it.is_in_map}
        self.by_hand = {name for name, it in states.items() if it.is_by_hand}
        self.seen = {name for name, it in states.items() if it.source is Source.READBACK}
        self.is_urgent = goal.is_urgent or now.alarm is not Alarm.NONE
        lower = guard.named(guard.lower)
        if self.speeds & self.seen or not self.speeds:
            self.is_stopped = any(
                states[it].value < min(lower[it], STOPPED * self.safe[it]) for it in self.speeds & self.seen
            )
        else:  # An emergency stop may have switched the dyno off. It has shut the throttle too.
            most = guard.named(guard.max_step)
            self.is_stopped = any(states[it].value < lower[it] - most[it] for it in self.loads & self.seen)

        stalled = {name for name, it in states.items() if it.motion is Motion.STALLED}
        # A setpoint for one of a bench's actuators is one for all, and would undo what its watchdog did.
        shut = {it.bench for it in states.values() if not DUTIES[it.link].writes}
        shut |= {states[it].bench for it in stalled if states[it].link is Link.FELL_BACK}
        if self.is_stopped:  # A speed would start it.
            shut |= {states[it].bench for it in self.speeds}
        if self.is_stopped and not now.is_driven:
            left_on = {it.bench for it in states.values() if it.is_left_on and goal.aim is Aim.PARK}
            shut |= {it.bench for it in states.values()} - left_on
        self.unsent = {name for name, it in states.items() if it.bench in shut}
        self.out_of_reach = self.unsent | stalled
        self.is_moved = any(map(self._is_elsewhere, (self.out_of_reach - self.maps) & self.seen))
        self.unsent |= {it for it in self.maps if self._is_left_to_ecu(it)}
        self.ours = states.keys() - self.unsent - stalled

        self.held = states.keys() - self.ours
        if any(map(self.may_be_on, self._possible_loads() & self.out_of_reach)):
            if not self.is_moved and not self.is_urgent:  # What it runs on is proven at this load.
                self.held |= states.keys() - self.loads
            elif now.alarm is not Alarm.CROSSED:
                self.held |= self.speeds
        if any(map(self._is_unfit_for_home, self.out_of_reach)) and now.alarm is not Alarm.CROSSED:
            self.held |= self.speeds
        self.circumstances = frozenset(self.held), frozenset(self.unsent), self.is_urgent, now.progress

    @property
    def is_crossed(self) -> bool:
        return self._now.alarm in (Alarm.CROSSED, Alarm.WORSE)

    @property
    def is_blind_start(self) -> bool:
        """An engine that was never moved, and may be anywhere, is not moved blindly now."""
        return not self._now.is_driven and any(it.link is not Link.LIVE for it in self._states.values())

    @property
    def awaits_verdict(self) -> bool:
        """In an emergency a small dip is ignored, unless someone else is known to be at work."""
        is_taken = any(it.link is Link.LET_GO for it in self._states.values())
        awaited = {Motion.GONE_FAR} | ({Motion.DIPPED} if is_taken or not self.is_urgent else set())
        return any(it.motion in awaited for it in self._states.values() if it.link is not Link.LET_GO)

    @property
    def is_home(self) -> bool:
        def is_known_safe(name: str) -> bool:
            state = self._states[name]
            if name in self.maps & self.unsent:  # It runs on the ECU's own values, or is on its way to them.
                is_in_hand = not state.is_overwritten or DUTIES[state.link].restores
                return is_in_hand and self._goal.aim is not Aim.HOME
            if name in self.out_of_reach:
                return name in self.seen and state.link is Link.LET_GO and self.is_safe(name)
            is_vouched_for = state.source in (Source.READBACK, Source.SETPOINT)
            return is_vouched_for and self.is_safe(name) and self.sent[name] == self.safe[name]

        return all(map(is_known_safe, self._states))

    def is_safe(self, name: str) -> bool:
        return abs(self._states[name].value - self.safe[name]) <= self._states[name].tolerance

    def may_be_on(self, name: str) -> bool:
        """What is not known to be off is on."""
        state = self._states[name]
        is_off = self.is_safe(name) or (name in self.loads and state.value < self.safe[name])
        return not is_off or state.source in (Source.IN_DOUBT, Source.PERSON)

    def needs_person(self, route: Route) -> bool:
        """They make their steps before any other bench takes its next. Only a limit cannot wait for them."""
        theirs = self.by_hand
        if all(self._states[it].source is not Source.PERSON for it in theirs & self.ours):
            return False
        if not route.steps:  # Alone, they are shown a retreat together with the readings that it asks for.
            return self._goal.aim is not Aim.RETREAT or theirs != self._states.keys()
        moved = self._moved_by(route.steps[0])
        is_tied = any(theirs.intersection(it.involved) for it in route.guard.interlocks)
        if self.is_urgent and not is_tied and moved.isdisjoint(theirs | self.speeds):
            return False
        return bool(moved - theirs or self.maps)  # A map's setpoint moves along with the operating point.

    def wait_s(self, step: Array | None) -> float:
        """Until this step may go; for None, until the last has been made. Infinite: until a sample tells."""
        now, states = self._now, self._states
        paced = set() if self.is_stopped else self.ours & self.seen
        # Only these are waited for: each gets there, or stalls. No wait for any other could end.
        under_way = {it for it in paced if states[it].motion is not Motion.THERE}
        is_behind = bool(under_way)
        if step is None:
            # What is out of reach may be on its way home, or may have left it since its last sample.
            others = (states[it] for it in self.out_of_reach & self.seen)
            is_open = any(it.is_nearing or it.motion is Motion.UNHEARD for it in others)
            return math.inf if is_behind or (is_open and self._goal.aim is not Aim.RETREAT) else 0.0
        wire, most, moved = now.guard.to_wire(step), now.guard.named(now.guard.max_step), self._moved_by(step)
        if math.isinf(now.since_step_s):  # The first goes as soon as it can: a limit may be ahead.
            is_behind = any(
                abs(wire[it] - states[it].value) > most[it] + states[it].tolerance
                or (states[it].motion is Motion.UNHEARD and not self.is_urgent)
                for it in under_way
            )
        waits_s = [math.inf if is_behind else 0.0, _rate_s(now, step - now.position) - now.since_write_s]
        if any(wire[it] < self.sent[it] for it in self.speeds) and not self.is_crossed:
            is_on = any(states[it].value > wire[it] + states[it].tolerance for it in self.loads & under_way)
            waits_s += [math.inf if is_on else now.until_load_off_s]
        if self._needs_clock(moved):
            waits_s += [now.dwell_s - now.since_step_s]
        return max(waits_s)

    def _needs_clock(self, moved: set[str]) -> bool:
        """Where no readback can pace the steps, time does. A limit lifts that, but not for the conditions."""
        guard, states = self._now.guard, self._states
        unseen = {it for it in self.ours - self.seen if not states[it].is_by_hand}
        if moved & self.speeds:
            return bool(unseen or self.out_of_reach & self.loads or any(states[it].may_echo for it in moved))
        return bool(guard.is_condition[guard.among(moved & unseen)].any() if self.is_urgent else unseen)

    def _moved_by(self, step: Array) -> set[str]:
        guard = self._now.guard
        return guard.names_in(guard.moves(self._now.position, step))

    def _possible_loads(self) -> set[str]:
        """If none is known, whatever has no base may be the load under another name."""
        guard = self._now.guard
        unknown = guard.names_in(~guard.base.applies) & self._states.keys()
        return self.loads or (unknown - self.speeds if self.speeds else set())

    def _is_unfit_for_home(self, name: str) -> bool:
        """Whether it is sent whole, and the base shows that its value does not suit the safe speed."""
        guard, state, axis = self._now.guard, self._states[name], self._now.guard.names.index(name)
        is_whole = guard.base.applies[axis] and not guard.base.is_sent_as_offset[axis] and not state.is_in_map
        return bool(
            is_whole and name not in self.loads and abs(state.value - self.safe[name]) > guard.max_step[axis]
        )

    def _is_elsewhere(self, name: str) -> bool:
        guard, state, axis = self._now.guard, self._states[name], self._now.guard.names.index(name)
        step = min(guard.max_step[axis], (guard.upper - guard.lower)[axis] / 10)
        return (
            state.motion is not Motion.STALLED and abs(state.value - self.sent[name]) > step + state.tolerance
        )

    def _is_left_to_ecu(self, name: str) -> bool:
        """A setpoint in a map is for one operating point. And an ending overwrites no map that is whole."""
        guard, axis = self._now.guard, self._now.guard.names.index(name)
        beyond = np.maximum(guard.lower - self._now.position, self._now.position - guard.upper)[axis]
        is_whole = self._goal.aim in (Aim.END, Aim.PARK) and not self._states[name].is_overwritten
        is_given_up = is_whole or self._goal.is_restoring or beyond > guard.max_step[axis]
        return self.is_moved or self.is_stopped or is_given_up


def _plan(now: Snapshot, goal: Goal, reach: _Reach) -> Route:
    guard, start, refusal = now.guard, now.position, ""
    steps: Sequence[Array] = goal.steps
    if reach.held and (reach.held != now.actuators.keys()):
        held, found = guard.among(reach.held), {it: now.actuators[it].value for it in reach.out_of_reach}
        found |= {it: reach.safe[it] for it in found if reach.is_safe(it) or reach.is_stopped}
        found |= {
            it: reach.safe[it] for it in reach.maps & reach.held if not now.actuators[it].is_overwritten
        }
        # On a stopped engine a demand moves nothing, so one that reads far out of range goes straight home.
        is_lost = ~held & reach.is_stopped & ((start < guard.lower) | (start > guard.upper))
        guard = guard.with_held(held, guard.from_wire(found, start), guard.among(reach.unsent) | is_lost)
        start, target = np.where(is_lost, guard.safe, start), np.where(held, start, guard.safe)
        steps = [*routes.route_toward(guard, start, guard.on_base(target), held, now.ground)]
        refusal = "" if steps or reach.out_of_reach else routes.no_way_home(guard, start)
    elif not reach.held and goal.aim is not Aim.RETREAT:
        if reach.is_urgent and reach.by_hand and now.actuators.keys() - reach.by_hand - reach.speeds:
            later = guard.among(reach.by_hand | reach.speeds)  # What the wires can do goes first.
            steps = [
                *routes.route_toward(
                    guard, start, guard.on_base(np.where(later, start, guard.safe)), later, now.ground
                )
            ]
        try:
            steps = [
                *steps,
                *routes.route_home(
                    guard, [start, *steps][-1], now.trail, now.ground, is_urgent=reach.is_urgent
                ),
            ]
        except Refusal as error:
            refusal = str(error)
    if reach.is_stopped:
        place = guard.describe(guard.vector({name: it.value for name, it in now.actuators.items()}))
        refusal = f"no way from {place} to the safe point may start a stopped engine"
    in_doubt = guard.among({it for it in reach.ours if now.actuators[it].source is Source.IN_DOUBT})
    if steps and np.isfinite(guard.max_step[in_doubt]).any() and guard.accepts(start):
        steps = [start, *steps]  # Only this is within max_step of both places where the bench may be.
    elif goal.route and not goal.route.steps and not in_doubt.any():
        steps = [it for it in steps if not np.array_equal(it, now.position)]
    return Route(reach.circumstances, now.position, steps, guard, frozenset(reach.unsent), refusal)


def _restore(now: Snapshot, reach: _Reach) -> Restore | None:
    """Not under a load that may be on, unless the engine is seen to run on other nodes."""
    guard, states, others = now.guard, now.actuators, now.actuators.keys() - reach.maps
    is_at_rest = reach.is_stopped or all(reach.is_safe(it) and not reach.may_be_on(it) for it in others)
    is_load_off = reach.is_stopped or not any(map(reach.may_be_on, others - reach.speeds))
    for bench in sorted({states[it].bench for it in now.returns if DUTIES[states[it].link].restores}):
        returns = {name: it for name, it in now.returns.items() if states[name].bench == bench}
        values = {name: it.value for name, it in states.items()}
        before, after, own = (
            guard.from_wire(values | {name: getattr(it, stage) for name, it in returns.items()}, now.position)
            for stage in ("now", "next", "own")
        )
        is_idle = np.array_equal(before, own) and np.array_equal(before, after) and others <= reach.seen
        is_allowed = is_at_rest or (guard.allows_own(before, after) and guard.allows_own(before, own))
        if is_idle or (is_load_off and is_allowed):
            return Restore(bench, before, after, is_at_rest or is_idle)
    return None


def _rate_s(now: Snapshot, move: Array) -> float:
    return float(np.max(np.abs(move) / now.guard.max_rate))


def after_step(goal: Goal, route: Route) -> Goal:
    """The goal once the first step of its route has been made."""
    return replace(goal, route=replace(route, start=route.steps[0], steps=route.steps[1:]))
