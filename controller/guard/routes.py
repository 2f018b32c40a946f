"""Ways from one point to another, in steps that the guard will clear.

A route is an array (steps, actuators). It leaves out its start and ends at its target, so it is never empty.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.errors import Refusal
from controller.guard.guard import Guard
from controller.guard.quantisation import SLACK
from policies.problem import Array


def route(guard: Guard, start: Array, target: Array) -> Array:
    """The straight way; or, where an interlock blocks it, one round a corner or through the safe point."""
    if (steps := _nearby(guard, start, target)) is not None:
        return steps
    inward, outward = _nearby(guard, start, guard.safe), _nearby(guard, guard.safe, target)
    if inward is None or outward is None:
        raise Refusal("no way there keeps every interlock within max_step")
    return np.vstack([inward, outward])


def route_home(guard: Guard, position: Array, trail: Sequence[Array]) -> Array:
    """A way to the safe point, if need be back along the `trail` of steps that led away from it."""
    if (steps := _nearby(guard, position, guard.safe)) is not None:
        return steps
    retraced: list[Array] = []
    for step in itertools.dropwhile(lambda step: not guard.within_step(position, step), reversed(trail)):
        retraced.append(step)
        if (steps := _nearby(guard, step, guard.safe)) is not None:
            return np.vstack([*retraced, steps])
    raise Refusal(
        f"no way from {guard.describe(position)} to the safe point keeps every range, max_step and interlock"
    )


def route_toward(guard: Guard, start: Array, target: Array) -> Array:
    """As much of the straight way as the interlocks allow, which may be nothing."""
    steps = _line(guard, start, target)
    if steps is None:
        return np.empty((0, start.size))
    return steps[np.logical_and.accumulate(guard.permits(steps))]


def _nearby(guard: Guard, start: Array, target: Array) -> Array | None:
    """Actuators get their setpoints one after another, and move at their own speeds. So where there is
    one, this takes a way on which the interlocks hold whichever actuator is first."""
    for in_any_order in (True, False) if guard.limits_steps else (False,):
        for stops in itertools.chain([[]], ([corner] for corner in _corners(guard, start, target))):
            legs = [
                _straight(guard, *leg, in_any_order) for leg in itertools.pairwise([start, *stops, target])
            ]
            if len(clear := [leg for leg in legs if leg is not None]) == len(legs):
                return np.vstack(clear)
    return None


def _corners(guard: Guard, start: Array, target: Array) -> Iterator[Array]:
    """Where one is after moving a single actuator first, or all the others first."""
    for alone in np.eye(start.size, dtype=bool)[start != target]:
        yield guard.snap(np.where(alone, target, start))
        yield guard.snap(np.where(alone, start, target))


def _straight(guard: Guard, start: Array, target: Array, in_any_order: bool) -> Array | None:
    steps = _line(guard, start, target)
    if steps is None or not guard.permits(steps).all():
        return None
    if in_any_order and not guard.permits_halfway(np.vstack([start, steps[:-1]]), steps):
        return None
    return steps


def _line(guard: Guard, start: Array, target: Array) -> Array | None:
    """Equal steps, rounded. None if the start is a readback too far out of range to step from."""
    fewest = max(1, math.ceil(np.max(np.abs(target - start) / guard.stride) - SLACK))
    if fewest > 1 and not guard.within_step(start, guard.snap(start)):
        return None
    for count in (
        fewest,
        fewest + 1,
        2 * fewest + 1,
    ):  # Rounding can stretch a step that starts off the grid.
        steps = guard.snap(np.linspace(start, target, count + 1)[1:])
        if guard.within_step(np.vstack([start, steps[:-1]]), steps):
            return steps
    return None
