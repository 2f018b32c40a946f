"""The best box for each tolerance, on a campaign's surrogate.

A nested search finds the hills that matter. It cannot be relied on for the one corner that breaks a
constraint, so each box is then settled by an exchange method: find the best centre
against the worst points known so far, look for worse ones, and repeat.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from policies.models.evidence import inputs_of
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Objective, Problem
from policies.robust.criteria import Criterion, criteria_of, worst_offset
from policies.robust.members import Front
from policies.robust.nested import nested_search
from policies.robust.variant import BoxProblem, Strategy, Variant
from policies.search.evolution import maximise, scatter

VARIANT = Variant(True, 20, 12, 20, 6, frozenset({Strategy.ABORT, Strategy.NEIGHBOURS}))
"""Envelope-based with strategies I and II, which has the least IGD on the test functions."""
SIGMAS = 1.96
MARGINS = (2.1, 0.2)
"""In standard deviations: the margin that is sought to each bound, and the one that has to do."""
CAUTION = 1.0
"""The standard deviations that are added to the objective, so that no box wins by extrapolation."""
THIN_SD = 0.25
"""An objective is too uncertain beyond this share of its readings' spread."""
THIN_REACH = 0.1
"""So is one this far outside the measured span of an actuator, however sure the model is of its trend."""
PENALTY = 100.0
ROUNDS, REMEMBERED, SETTLED = 6, 12, 1e-3
_ROUNDING = 1e-9

Level = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Box:
    """One that the model expects to keep every bound and interlock. Places are in the unit cube."""

    tolerance: float
    centre: Array
    worst: float
    """The objective's worst median, in its own units."""
    interval: tuple[float, float]
    """Of that: the worst of either end of the 95 % interval, the better first."""
    sure: bool
    """Whether the bounds hold at the bad end of the 95 % interval too."""
    vague: bool
    """Whether the objective is very uncertain anywhere in the box."""


class Boxes:
    """Finds and judges boxes. One reaches `tolerance * weights` either way from its centre."""

    def __init__(
        self, problem: Problem, models: Sequence[ChannelModel], objective: Objective, weights: Array
    ) -> None:
        self.problem, self.weights = problem, weights.copy()
        self.weights[list(problem.choices)] = 0.0  # A choice does not scatter.
        self.cost = Criterion(problem.channels[objective.channel], models[objective.channel], objective.sign)
        self.bounds = criteria_of(problem, models, (*problem.constraints, *problem.limits))

    def curve(self, tolerances: Sequence[float], starts: Array) -> list[Box]:
        """A box for each of the ascending tolerances, until one has none. `starts` are good points."""
        rng = np.random.default_rng(0)
        front, boxes = self._survey(starts, rng), list[Box]()
        known = [deque([np.zeros(len(self.weights))], REMEMBERED) for _ in self._levels(0)]
        for tolerance in tolerances:
            wide_enough = front.x[front.tolerances.searchsorted(tolerance) :]
            seeds = np.vstack([*(it.centre for it in boxes[-1:]), wide_enough[:5], starts[:5]])
            centres = (self._settle(tolerance, margin, seeds, known, rng) for margin in MARGINS)
            if not (box := next(filter(None, (self.judge(tolerance, it) for it in centres)), None)):
                break
            boxes.append(box)
        for place in reversed(range(len(boxes) - 1)):  # A wider box's centre serves a narrower one too.
            own, wider = boxes[place : place + 2]
            if self.cost.sign * (wider.worst - own.worst) < 0:
                other = self.judge(own.tolerance, wider.centre)
                boxes[place] = other if other and other.sure >= own.sure else own
        return boxes

    def judge(self, tolerance: float, centre: Array) -> Box | None:
        """None if the box leaves a range, breaks an interlock, or is expected to cross a bound."""
        half, model, sign = tolerance * self.weights, self.cost.model, self.cost.sign

        def highest(level: Level) -> float:
            return worst_offset(level, centre, half)[1]

        if _overhang(centre, half) > 0 or any(highest(it) > 0 for it in self._levels(0)[1:]):
            return None
        levels = [highest(partial(self.cost.level, sigmas=it)) for it in (0, -SIGMAS, SIGMAS)]
        worst, better, worse = model.warp.inverse(sign * np.array(levels)).tolist()
        sure = all(highest(it) <= 0 for it in self._levels(SIGMAS)[1:])
        measured, (low, high) = (
            model.process.data.x,
            inputs_of(np.array([centre - half, centre + half]), model.choices),
        )
        beyond = np.maximum(high - measured.max(axis=0), measured.min(axis=0) - low).max()
        vague = bool(beyond > THIN_REACH) or highest(lambda u: model.predict(u)[1]) > THIN_SD
        return Box(tolerance, centre, worst, (better, worse), sure, vague)

    def worst_points(self, box: Box) -> list[tuple[Criterion, Array]]:
        """Where the objective may be worst, and where each bound may be nearest."""
        half = box.tolerance * self.weights
        return [
            (it, box.centre + half * worst_offset(partial(it.level, sigmas=CAUTION), box.centre, half)[0])
            for it in (self.cost, *self.bounds)
        ]

    def _levels(self, margin: float) -> list[Level]:
        """The cost, and then all that has to stay at or below 0."""
        bounds = (partial(it.level, sigmas=margin) for it in self.bounds)
        return [partial(self.cost.level, sigmas=CAUTION), *bounds, self._interlocked]

    def _interlocked(self, u: Array) -> Array:
        """Not rounded, since a production actuator scatters between its steps as well."""
        problem = self.problem
        if not problem.rules:
            return np.zeros(len(u))
        return np.where(problem.rules.permits(problem.unrounded(u)), 0.0, 10.0)

    def _survey(self, starts: Array, rng: np.random.Generator) -> Front:
        levels = self._levels(MARGINS[0])
        boxes = BoxProblem(lambda u: _penalised([it(u) for it in levels]), self.weights)
        *_, (front, _) = nested_search(boxes, VARIANT, rng, starts[: VARIANT.population // 2].clip(0, 1))
        return front

    def _settle(
        self,
        tolerance: float,
        margin: float,
        seeds: Array,
        known: Sequence[deque[Array]],
        rng: np.random.Generator,
    ) -> Array:
        """The best centre. `known` has each level's worst offsets so far, and gains more."""
        half, levels, d = tolerance * self.weights, self._levels(margin), len(self.weights)
        size, generations = min(12 + 4 * d, 50), min(10 * d, 80)

        def placed(u: Array) -> Array:
            return self.problem.to_unit(self.problem.from_unit(u.clip(half, 1 - half)))

        def highest(centres: Array) -> list[Array]:
            return [
                level((centres[:, None] + np.array(offsets) * half).reshape(-1, d))
                .reshape(len(centres), -1)
                .max(axis=1)
                for level, offsets in zip(levels, known, strict=True)
            ]

        def score(u: Array) -> Array:
            centres = placed(u)
            return -_penalised([*highest(centres), PENALTY * _overhang(centres, half)])

        def learn(centre: Array) -> bool:
            """Say whether the box holds any point that matters and was not known."""
            surprised = False
            for place, expected in enumerate(highest(centre[None])):
                offset, found = worst_offset(levels[place], centre, half)
                if found > expected[0] + SETTLED:
                    known[place].append(offset)
                    surprised |= place == 0 or found > 0
            return surprised

        learn(placed(seeds[0]))
        tried = []
        for _ in range(ROUNDS):
            pool = np.vstack([seeds, scatter(seeds, rng, 3 * size)]).clip(half, 1 - half)
            tried.append(placed(maximise(score, pool, rng, size, generations)[0]))
            if not learn(tried[-1]):
                return tried[-1]
            seeds = np.vstack([tried[-1], seeds])
        return tried[int(score(np.array(tried)).argmax())]


def _penalised(levels: Sequence[Array]) -> Array:
    return np.asarray(levels[0] + PENALTY * np.max(levels[1:], axis=0).clip(min=0))


def _overhang(centres: Array, half: Array) -> Array:
    return np.asarray((half - np.minimum(centres, 1 - centres)).max(axis=-1) - _ROUNDING)
