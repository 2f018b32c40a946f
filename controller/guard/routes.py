"""Ways from one point to another, in steps that the guard will clear.

A route is an array (steps, actuators). It leaves out its start and ends at its target, so it is never empty.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from controller.errors import Refusal
from controller.guard.guard import Guard
from controller.guard.quantisation import SLACK
from policies.problem import Array, Mask

FINER_STEPS = (2, 4, 8)
"""Where an interlock lets actuators move only together, their steps are cut into up to so many."""
BASE_SAMPLES = 256
"""In so many pieces of a way, the steepest part of the base is sought."""


def route(guard: Guard, start: Array, target: Array) -> Array:
    """The straight way; or, where an interlock blocks it, one round a corner or through the safe point."""
    if (steps := _by_the_base(guard, start, target)) is not None:
        return steps
    inward, outward = _by_the_base(guard, start, guard.safe), _by_the_base(guard, guard.safe, target)
    if inward is None or outward is None:
        raise Refusal("no way there keeps every interlock within max_step")
    return np.vstack([inward, outward])


def route_home(guard: Guard, position: Array, trail: Sequence[Array]) -> Array:
    """A way to the safe point, if need be back along the `trail` of steps that led away from it."""
    if (steps := _by_the_base(guard, position, guard.safe)) is not None:
        return steps
    retraced: list[Array] = []
    for step in itertools.dropwhile(lambda step: not guard.within_step(position, step), reversed(trail)):
        retraced.append(step)
        if (steps := _by_the_base(guard, step, guard.safe)) is not None:
            return np.vstack([*retraced, steps])
    raise Refusal(
        f"no way from {guard.describe(position)} to the safe point keeps every range, max_step and interlock"
    )


def route_toward(guard: Guard, start: Array, target: Array, held: Mask) -> Array:
    """For all but the `held` actuators: as much of the way as the interlocks allow, which may be nothing."""
    start, here = np.where(held, guard.snap(start), start), start
    target = guard.partway(start, target, ~held)
    if (steps := _by_the_base(guard, start, target, homeward=True)) is None:
        line = _line(guard, start, target)
        steps = (
            np.empty((0, start.size))
            if line is None
            else line[np.logical_and.accumulate(guard.permits(line))]
        )
    return np.where(held, here - guard.base.at(here) + guard.base.at(steps), steps)


def adds_speed_or_load(guard: Guard, steps: Sequence[Array]) -> bool:
    """Whether any of these steps has more of either than the one before."""
    return bool((np.diff(steps, axis=0) > 0)[:, guard.is_speed | guard.is_load].any())


def _by_the_base(guard: Guard, start: Array, target: Array, *, homeward: bool = False) -> Array | None:
    """Only the base is known to be safe between the cells. So the conditions change while it is kept."""
    if guard.base.applies.any() and (start != target)[guard.is_condition].any():
        first = guard.on_base(start)
        first = np.where(guard.is_load & guard.base.applies, np.minimum(first, guard.snap(start)), first)
        legs = itertools.pairwise([start, first, guard.on_base(target), target])
        ways = (_in_order(guard, *it, homeward=homeward) for it in legs if not np.array_equal(*it))
        if (steps := _joined(ways)) is not None:
            return steps
    return _in_order(guard, start, target, homeward=homeward)


def _in_order(guard: Guard, start: Array, target: Array, *, homeward: bool = False) -> Array | None:
    """Load comes off before the speed changes, and goes on after it, so that the engine never lugs.

    On the way home, every other actuator goes with the load: any of them may be load under another name.
    """
    if (start != target)[guard.is_speed].any():
        rising, falling = guard.is_load & (target > start), guard.is_load & (target < start)
        first = ~guard.is_speed & ~rising if homeward or np.array_equal(target, guard.safe) else falling
        stops = [start]
        for moved in filter(np.any, (first, ~rising, np.ones_like(rising))):
            stop = guard.partway(start, target, moved)
            stops += [] if np.array_equal(stop, stops[-1]) else [stop]
        if (steps := _joined(_nearby(guard, *leg) for leg in itertools.pairwise(stops))) is not None:
            return steps
    return _nearby(guard, start, target)


def _nearby(guard: Guard, start: Array, target: Array) -> Array | None:
    """Actuators get their setpoints one after another, and move at their own speeds. So where there is
    one, this takes a way on which the interlocks hold whichever actuator is first."""
    ways = [[], *([corner] for corner in _corners(guard, start, target))] if guard.interlocks else [[]]
    tries = [(stops, True, 1) for stops in ways] + [([], True, finer) for finer in FINER_STEPS]
    for stops, in_any_order, finer in (tries if guard.limits_steps else []) + [(it, False, 1) for it in ways]:
        legs = (
            _straight(guard, *it, in_any_order, finer) for it in itertools.pairwise([start, *stops, target])
        )
        if (steps := _joined(legs)) is not None:
            return steps
    return None


def _joined(legs: Iterable[Array | None]) -> Array | None:
    clear = []
    for leg in legs:
        if leg is None:
            return None
        clear.append(leg)
    return np.vstack(clear)


def _corners(guard: Guard, start: Array, target: Array) -> Iterator[Array]:
    """Where one is after moving a single actuator first, or all the others first."""
    for alone in np.eye(start.size, dtype=bool)[start != target]:
        yield guard.partway(start, target, alone)
        yield guard.partway(start, target, ~alone)


def _straight(guard: Guard, start: Array, target: Array, in_any_order: bool, finer: int) -> Array | None:
    steps = _line(guard, start, target, finer)
    if steps is None or not guard.permits(steps).all():
        return None
    if in_any_order and not guard.permits_halfway(np.vstack([start, steps[:-1]]), steps):
        return None
    return steps


def _line(guard: Guard, start: Array, target: Array, finer: int = 1) -> Array | None:
    """Equal steps, rounded. None if the start is a readback too far out of range to step from."""
    pieces = BASE_SAMPLES if guard.base.is_used else 1
    steepest = np.abs(np.diff(_spaced(guard, start, target, pieces), axis=0)).max(axis=0) * pieces
    fewest = max(1, math.ceil(np.max(steepest / guard.stride) - SLACK))
    if fewest > 1 and not guard.within_step(start, guard.snap(start)):
        return None
    for count in (fewest, fewest + 1, 2 * fewest + 1):  # Rounding can stretch a step from off the grid.
        line = _spaced(guard, start, target, finer * count, rounded=True)[1:]
        # A choice changes in the first step, and takes no value in between.
        line[:, list(guard.choices)] = target[list(guard.choices)]
        steps = guard.snap(line)
        if guard.within_step(np.vstack([start, steps[:-1]]), steps):
            return steps
    return None


def _spaced(guard: Guard, start: Array, target: Array, pieces: int, *, rounded: bool = False) -> Array:
    """From start to target, straight in the offsets. The base may be read at the `rounded` conditions."""
    if not guard.base.is_used:
        return np.linspace(start, target, pieces + 1)
    offsets = np.linspace(start - guard.base.at(start), target - guard.base.at(target), pieces + 1)[1:-1]
    return np.vstack([start, offsets + guard.base.at(guard.snap(offsets) if rounded else offsets), target])
