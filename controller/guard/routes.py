"""Ways from one point to another, in steps that the guard will clear.

A route is an array (steps, actuators). It leaves out its start and ends at its target, so it is never empty.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from controller.errors import Refusal
from controller.guard.ground import UNTRIPPED, Ground
from controller.guard.guard import Guard
from controller.guard.quantisation import SLACK
from policies.problem import Array, Mask

FINER_STEPS = (2, 4, 8)
"""Where an interlock lets actuators move only together, their steps are cut into up to so many."""
SHORTER = 8
"""Near a sudden trip, a step is cut into so many."""
MAX_WAYS = 50
"""So many ways home are looked at for one that avoids tripped ground. The engine waits meanwhile."""
BASE_SAMPLES = 256
"""In so many pieces of a way, the steepest part of the base is sought."""


def route(guard: Guard, start: Array, target: Array, ground: Ground = UNTRIPPED) -> Array:
    """The straight way; or, where that is blocked, one round a corner or through the safe point."""

    def through_safe() -> Iterator[Array]:
        legs = (_clear(_ways(guard, *it, ground), it[0], ground) for it in ((start, safe), (safe, target)))
        yield from _found([_joined(legs)])

    safe = guard.safe
    ways, same = itertools.tee(itertools.chain(_ways(guard, start, target, ground), through_safe()))
    if (steps := _clear(ways, start, ground)) is not None:
        return steps
    if next(same, None) is None:
        raise Refusal("no way there keeps every interlock within max_step")
    raise Refusal("every way there leads through a place where a limit has tripped")


def route_home(
    guard: Guard,
    position: Array,
    trail: Sequence[Array],
    ground: Ground = UNTRIPPED,
    *,
    is_urgent: bool = False,
) -> Array:
    """A way to the safe point, if need be back along the `trail` of steps that led away from it.

    It leads through tripped ground only if all do, or if it `is_urgent` and the others add speed or load.
    """

    def along_the_trail() -> Iterator[Array]:
        retraced: list[Array] = []
        for step in itertools.dropwhile(lambda step: not guard.within_step(position, step), reversed(trail)):
            retraced.append(step)
            yield from _found([_joined([np.array(retraced), _by_the_base(guard, step, guard.safe)])])

    ways, same = itertools.tee(itertools.chain(_ways(guard, position, guard.safe, ground), along_the_trail()))
    gentle = (it for it in ways if not (is_urgent and adds_speed_or_load(guard, [position, *it])))
    for steps in _found([_clear(itertools.islice(gentle, MAX_WAYS), position, ground), next(same, None)]):
        return steps
    raise Refusal(no_way_home(guard, position))


def no_way_home(guard: Guard, position: Array) -> str:
    return (
        f"no way from {guard.describe(position)} to the safe point keeps every range, max_step and interlock"
    )


def route_toward(guard: Guard, start: Array, target: Array, held: Mask, ground: Ground) -> Array:
    """For all but the `held` actuators: as much of the way as the interlocks allow, which may be nothing."""
    start, here = np.where(held, guard.snap(start), start), start
    target = guard.partway(start, target, ~held)
    ways, same = itertools.tee(_ways(guard, start, target, ground, homeward=True))
    clear = _clear((it for it in ways if (it == start)[:, held & guard.is_condition].all()), start, ground)
    if (steps := next(same, None) if clear is None else clear) is None:
        line = _line(guard, start, target)
        steps = (
            np.empty((0, start.size))
            if line is None
            else line[np.logical_and.accumulate(guard.permits(line))]
        )
    return np.where(held, here - guard.base.at(here) + guard.base.at(steps), steps)


def in_shorter_steps(guard: Guard, start: Array, steps: Array, place: Array) -> Array:
    """The same way, with each step that ends within a step of this place cut into several."""
    return _cut(guard, start, steps, [SHORTER if guard.within_step(it, place) else 1 for it in steps])


def in_halves(guard: Guard, start: Array, steps: Array) -> Array:
    """The same way, with each step cut in two."""
    return _cut(guard, start, steps, [2] * len(steps))


def _cut(guard: Guard, start: Array, steps: Array, counts: Sequence[int]) -> Array:
    cut = []
    for (before, after), count in zip(itertools.pairwise([start, *steps]), counts, strict=True):
        pieces = _line(guard, before, after, count) if count > 1 else None
        if pieces is None or not guard.permits(pieces).all():
            cut.append(after)
        else:
            runs = itertools.groupby([before, *pieces], key=lambda it: it.tolist())
            cut += [next(same) for _, same in runs][1:] or [after]
    return np.array(cut)


def repeated_share(guard: Guard, last: Array, coming: Array) -> float:
    """How much of the last move the coming one repeats: 0 if it moves other actuators, or turns back."""
    last, coming = last / (guard.upper - guard.lower), coming / (guard.upper - guard.lower)
    return float(np.clip(last @ coming / (last @ last), 0, 1)) if last.any() else 0.0


def adds_speed_or_load(guard: Guard, steps: Sequence[Array]) -> bool:
    """Whether any of these steps has more of either than the one before."""
    return bool((np.diff(steps, axis=0) > 0)[:, guard.is_speed | guard.is_load].any())


def _ways(
    guard: Guard, start: Array, target: Array, ground: Ground, *, homeward: bool = False
) -> Iterator[Array]:
    """The usual way first. Only if tripped ground bars that, those that may lead around it."""
    if (usual := _by_the_base(guard, start, target, homeward=homeward)) is None:
        return
    yield usual
    if not ground.bars(start, usual):
        return
    if detour := ground.detour(start, target):
        legs = itertools.pairwise([start, *detour, target])
        yield from _found([_joined(_nearby(guard, *it) for it in legs if not np.array_equal(*it))])
    for corner in _corners(guard, start, target):
        # Speed and load must be those of one end, or the corner might lug the engine.
        if any((corner == end)[guard.is_speed | guard.is_load].all() for end in (start, target)):
            legs = itertools.pairwise([start, corner, target])
            yield from _found([_joined(_by_the_base(guard, *it, homeward=homeward) for it in legs)])


def _clear(ways: Iterable[Array], start: Array, ground: Ground) -> Array | None:
    return next((it for it in ways if not ground.bars(start, it)), None)


def _found(ways: Iterable[Array | None]) -> Iterator[Array]:
    return (it for it in ways if it is not None)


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


def _in_order(guard: Guard, start: Array, target: Array, *, homeward: bool) -> Array | None:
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
        if guard.surface:
            steps[:-1] = guard.snap(guard.surface(line[:-1]))
        if guard.within_step(np.vstack([start, steps[:-1]]), steps):
            return steps
    return None


def _spaced(guard: Guard, start: Array, target: Array, pieces: int, *, rounded: bool = False) -> Array:
    """From start to target, straight in the offsets. The base may be read at the `rounded` conditions."""
    if not guard.base.is_used:
        return np.linspace(start, target, pieces + 1)
    offsets = np.linspace(start - guard.base.at(start), target - guard.base.at(target), pieces + 1)[1:-1]
    return np.vstack([start, offsets + guard.base.at(guard.snap(offsets) if rounded else offsets), target])
