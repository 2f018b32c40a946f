"""Observations as arrays in the unit cube, ready for a surrogate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from policies.models.ways import WayReadings
from policies.problem import Array, Mask, Observation, Outcome, Problem


@dataclass(frozen=True, eq=False)
class Evidence:
    """One row for each observation that has a value for at least one channel."""

    x: Array
    """(points, actuators): where the values belong."""
    y: Array
    """(points, channels), NaN where unknown."""
    sem: Array
    """(points, channels), 0 where unknown."""
    rough: Mask
    """Which rows are no clean measurement: unsettled, or a forecast made at a limit."""
    sound: Mask
    """Which rows were settled and within the limits, and have every objective."""
    mishaps: Array
    """(points, actuators): the targets that were refused, failed, or ended at a limit."""
    trips: Array
    """(points, actuators): where a limit was met."""
    choices: Mapping[int, int] = field(default_factory=dict)
    """How many values each actuator has whose values have no order."""
    on_the_way: WayReadings | None = None
    failures: Array | None = None
    """(points, actuators): the mishaps at which the bench gave no reading."""
    growths: Mapping[int, float] = field(default_factory=dict)
    """For each actuator whose logarithmic scale is a guess, the logarithm of its range over its knee."""
    conditions: int = 0
    """How many of the actuators, from the first, say which cell a point is in."""

    @classmethod
    def of(cls, problem: Problem, observations: Sequence[Observation]) -> Self:
        targets = _stack([seen.x for seen in observations], problem.dimension)
        places = _stack(
            [it.x if it.reached is None else it.reached for it in observations], problem.dimension
        )
        y = _stack([seen.y for seen in observations], len(problem.channels))
        unknown = np.zeros(len(problem.channels))
        sem = _stack([unknown if seen.sem is None else seen.sem for seen in observations], len(unknown))
        measured = np.array([seen.outcome is Outcome.MEASURED for seen in observations], dtype=bool)
        unsettled = np.array([seen.outcome is Outcome.UNSETTLED for seen in observations], dtype=bool)
        known = np.isfinite(y)
        in_box = ((targets >= problem.lower) & (targets <= problem.upper)).all(axis=1)
        whole = cls(
            x=problem.to_unit(places),
            y=np.where(known, y, np.nan),
            sem=np.nan_to_num(sem, posinf=0.0),
            rough=unsettled | ~(measured | known.all(axis=1)),
            sound=measured & known[:, [it.channel for it in problem.objectives]].all(axis=1),
            mishaps=problem.to_unit(targets[in_box & ~measured & ~unsettled]),
            trips=problem.to_unit(places[[seen.outcome is Outcome.LIMIT for seen in observations]]),
            choices={axis: len(values) for axis, values in problem.choices.items()},
            on_the_way=WayReadings.of(problem, observations),
            failures=problem.to_unit(targets[[seen.outcome is Outcome.FAILED for seen in observations]]),
            growths={
                it: float(np.log1p(problem.span[it] / problem.knees[it]))
                for it in sorted(problem.guessed_scales)
            },
            conditions=int(problem.is_condition.sum()),
        )
        return whole.rows(np.flatnonzero(known.any(axis=1)))

    def rows(self, index: np.ndarray) -> Self:
        return replace(
            self,
            x=self.x[index],
            y=self.y[index],
            sem=self.sem[index],
            rough=self.rough[index],
            sound=self.sound[index],
        )

    def costs(self, problem: Problem) -> Array:
        """(points, objectives), signed so that less is better."""
        return np.column_stack([it.sign * self.y[:, it.channel] for it in problem.objectives])

    def violation(self, problem: Problem) -> Array:
        """By how much each row's readings miss the constraints and limits, in the channels' spreads.

        A slow instrument is not read at every point. A row without its reading is not known to be feasible.
        """
        misses = self._misses(problem)
        return np.asarray(np.where(np.isnan(misses), np.where(self.sound, 1e-9, np.inf), misses).sum(axis=0))

    def is_feasible(self, problem: Problem) -> Mask:
        """Which rows met everything, at a setting where no other visit failed."""
        refuted = {it.tobytes() for it in self.x[~self.sound | (self._misses(problem) > 0).any(axis=0)]}
        is_open = np.array([it.tobytes() not in refuted for it in self.x], dtype=bool)
        return np.asarray(is_open & (self.violation(problem) == 0))

    def _misses(self, problem: Problem) -> Array:
        """(bands, points), NaN where a channel was not read."""
        misses = np.zeros((len(problem.bands), len(self.y)))
        for row, band in enumerate(problem.bands):
            values = self.y[:, band.channel]
            spread = np.std(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
            misses[row] = np.maximum(np.maximum(band.lower - values, values - band.upper), 0) / (spread or 1)
        return misses

    def ranking(self, problem: Problem) -> np.ndarray:
        """Rows by their readings: the feasible by their summed places in the objectives, then the rest."""
        each = ((it.sign * self.y[:, it.channel]).argsort().argsort() for it in problem.objectives)
        places = sum(each, np.zeros(len(self.y), dtype=int))
        return np.lexsort((places, self.violation(problem), ~self.sound))

    def thinned(self, problem: Problem, size: int) -> Self:
        """At most `size` rows, to bound a GP's cost: the best, the latest, and an even spread."""
        count = len(self.x)
        if count <= size:
            return self
        kept = np.zeros(count, dtype=bool)
        kept[self.ranking(problem)[: size // 4]] = kept[-(size // 4) :] = True
        gap = squared_distances(self.x, self.x[kept]).min(axis=1)
        gap[kept] = -1
        squares = (self.x**2).sum(axis=1)
        for _ in range(size - int(kept.sum())):
            farthest = gap.argmax()
            np.minimum(gap, squares - 2 * self.x @ self.x[farthest] + squares[farthest], out=gap)
            kept[farthest], gap[farthest] = True, -1
        return self.rows(np.flatnonzero(kept))


def squared_distances(a: Array, b: Array) -> Array:
    """(len(a), len(b))"""
    return np.asarray(np.maximum((a**2).sum(axis=1)[:, None] - 2 * a @ b.T + (b**2).sum(axis=1), 0))


def _stack(rows: Sequence[Array], width: int) -> Array:
    return np.array(rows, dtype=float).reshape(len(rows), width)


def distance_to(points: Array, u: Array) -> Array:
    """From each of `u` to the nearest of the points; never quite 0."""
    return np.asarray(np.sqrt(squared_distances(u, points).min(axis=1) + 1e-12))


def inputs_of(u: Array, choices: Mapping[int, int], growths: Mapping[int, float] | None = None) -> Array:
    """What a model sees of points.

    First come the actuators whose values have an order. Then each value of those with `choices` has a column,
    all equally far apart. Last come those with `growths` again, on the linear scale.
    """
    if not choices and not growths:
        return u
    taken = [
        0.25 + 0.5 * (np.rint(u[:, [axis]] * (count - 1)) == np.arange(count))
        for axis, count in choices.items()
    ]
    linear = [np.expm1(it * u[:, [axis]]) / np.expm1(it) for axis, it in (growths or {}).items()]
    return np.hstack([np.delete(u, list(choices), axis=1), *taken, *linear])
