"""Moves that the search makes whatever its models expect of them.

A few points that move all actuators at once can put one's effect down to another. The model is then sure
that the first is best left alone, and would never learn otherwise.
"""

from collections.abc import Callable, Sequence

import numpy as np

from policies.models.evidence import Evidence, distance_to, squared_distances
from policies.models.safe_region import Forecast
from policies.problem import Array, Problem

Progress = Callable[[Array], Array]
"""How much of a move points of the unit cube make, as a length in it."""

MOVE = 0.2
"""The share of its range by which an actuator is to move, or one step if that is more."""
EARLY = 2.5
"""The search is young until it has this many points for each actuator."""
MIDDLE = 0.5
COARSE = 0.3
"""An actuator whose step is more than this share of its range is tried at every value."""
EXCUSED = 0.05
NEW_GROUND, GAP_SHARE = 0.15, 0.75


def toward_middle(problem: Problem, evidence: Evidence) -> Progress | None:
    """While the search is young, each actuator is taken at least to the middle of its range."""
    if len(evidence.x) > EARLY * problem.dimension:
        return None
    lowest, highest, most = evidence.x.min(axis=0), evidence.x.max(axis=0), np.maximum(MOVE, problem.steps)
    down, up = np.clip(lowest - MIDDLE, 0, most), np.clip(1 - MIDDLE - highest, 0, most)
    return lambda u: (np.clip(lowest - u, 0, down) + np.clip(u - highest, 0, up)).sum(axis=1)


def to_new_ground(evidence: Evidence, open_ground: Array) -> Progress:
    """In whichever direction promises most: further along a ridge of constraints, or to another optimum.

    The move is nearly as long as the widest gap that is left on `open_ground`.
    """
    tried = np.vstack([evidence.x, evidence.mishaps])
    length = max(GAP_SHARE * distance_to(tried, open_ground).max(initial=0), NEW_GROUND)
    return lambda u: np.minimum(distance_to(tried, u) / length, 1) * NEW_GROUND


def toward_value(axis: int, value: float) -> Progress:
    return lambda u: -np.abs(u[:, axis] - value)


def check(problem: Problem, evidence: Evidence, best: Array, checked: Sequence[int]) -> tuple[int, Progress]:
    """An actuator, and its move away from the `best` point: the move that the nearest points made least.

    A point tells the less of a move, the more it has changed the other actuators too.
    Those that were `checked` last wait for their turn.
    """
    distances = squared_distances(best[None], evidence.x)[0]
    reach = max(np.sort(distances)[: problem.dimension + 2][-1], MOVE**2)
    moves = [
        (axis, target)
        for axis in np.flatnonzero(problem.is_searched).tolist()
        for target in _targets(problem, axis, best[axis])
        if axis not in checked or len(checked) >= problem.is_searched.sum()
    ]

    def made(axis: int, target: float, u: Array) -> Array:
        if _has_few_values(problem, axis):
            return np.where(np.isclose(u[:, axis], target), MOVE, 0.0)
        whole = target - best[axis]
        return np.asarray(np.minimum((u[:, axis] - best[axis]) * np.sign(whole), abs(whole)))

    def left_open(move: tuple[int, float]) -> float:
        """A move that the range cuts short counts for less."""
        whole = made(*move, np.full((1, problem.dimension), move[1]))[0]
        aside = distances - (evidence.x[:, move[0]] - best[move[0]]) ** 2
        done = np.exp(-aside / reach) @ np.maximum(made(*move, evidence.x), 0) ** 2
        return float(min(whole, MOVE) / (1 + done / MOVE**2))

    axis, target = max(moves, key=left_open)
    return axis, lambda u: made(axis, target, u)


def _targets(problem: Problem, axis: int, value: float) -> list[float]:
    if _has_few_values(problem, axis):
        values = problem.steps[axis] * np.arange(int(1 / problem.steps[axis] + 1e-6) + 1)
        return [it for it in values if not np.isclose(it, value)]
    move = max(MOVE, problem.steps[axis])
    return [max(value - move, 0.0), min(value + move, 1.0)]


def _has_few_values(problem: Problem, axis: int) -> bool:
    return bool(problem.steps[axis] > COARSE or axis in problem.choices)


class UntriedValues:
    """The values of coarse actuators, and of those with choices, that no point has had."""

    def __init__(self, problem: Problem, evidence: Evidence) -> None:
        steps = problem.steps
        self._axes = [it for it in range(problem.dimension) if _has_few_values(problem, it)]
        self._axes = [] if problem.grid else self._axes  # A map tries them cell by cell.
        self._tried = np.vstack([evidence.x, evidence.mishaps])[:, self._axes]
        self._half_step = steps[self._axes] / 2
        self._is_overdue = len(evidence.x) > EARLY * problem.dimension

    def progress(self, u: Array) -> Array:
        return MOVE * self._has_one(u)

    def excused(self, u: Array, forecast: Forecast) -> Forecast:
        """No shorter move can lessen the doubt of a whole step. So in the end, the mean has to do."""
        if not self._is_overdue or not self._axes:
            return forecast
        share = np.where(self._has_one(u), EXCUSED, 1.0)
        return [(mean, share * sd) for mean, sd in forecast]

    def _has_one(self, u: Array) -> Array:
        if not self._axes:
            return np.zeros(len(u))
        is_new = np.abs(u[:, None, self._axes] - self._tried).min(axis=1) > self._half_step
        return np.asarray(is_new.any(axis=1), dtype=float)
