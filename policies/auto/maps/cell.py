"""One cell of a map as a problem of its own, on models that the whole map has taught."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from policies.auto.improvement import DOUBT, RECKLESSNESS_COST, TRUSTED_STRIDE
from policies.auto.maps.cell_cost import CellCost
from policies.auto.model_choice import Models
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import squared_distances
from policies.models.safe_region import Forecast, SafeRegion
from policies.problem import Array, Cell, Problem
from policies.recommending import CONFIDENT
from policies.search import evolution
from policies.search.sampling import SAME
from policies.stopping import RIVAL, SURE

Score = Callable[[Array], Array]
"""Of points of the unit cube, in the warped objective."""

SEEDS, POPULATION, GENERATIONS = 120, 30, 12
QUICK_GENERATIONS, FINE_GENERATIONS = 5, 30
CANDIDATES = 100
LEADERS = 8
MAX_DOUBT = 0.15
"""Doubt widens a warped deviation no further. More would send the engine wherever least is known."""
NEW_GROUND = 0.1
"""A distance from all measured points, in the unit cube."""
DOUBT_COST = 10.0
"""In the warped objective, for each unit of log-probability that feasibility falls short of confident."""
CAUTION = 0.5
"""A recommendation is judged by its objective this many standard deviations to the bad."""
HOPE = 1.5
"""And a rival, before the search may end, this many to the good."""
LIKELY = 0.5
HOPELESS = 0.02
"""Setpoints that are less likely than this to be feasible are not worth a confirmation."""


@dataclass(frozen=True, eq=False)
class NextPoints:
    """What there is to measure in a cell."""

    points: Array
    """The worthiest first."""
    gain: float
    """What the first should gain, in the objective's units."""
    to_beat: Array | None
    """The best setting that the model already holds feasible."""
    is_dead_end: bool
    """Whether nothing is likely to be feasible, and what comes nearest has been tried."""


def problem_at(problem: Problem, cell: Cell) -> Problem:
    return replace(problem, constraints=cell.constraints, fixed=cell.fixed)


def distance_to_conditions(problem: Problem, cell: Cell, u: Array) -> Array:
    """How far points of the unit cube are from the cell, in the conditions that are sent to the bench."""
    return np.asarray(np.nansum(np.abs(u - problem.to_unit(cell.fixed)), axis=1))


class CellSearch:
    """Points are in the whole problem's unit cube, and come back with the cell's conditions."""

    def __init__(
        self, problem: Problem, cell: Cell, fitted: Models, prices: Array, rng: np.random.Generator
    ) -> None:
        self.problem = problem_at(problem, cell)
        self.fitted = fitted
        self._rng = rng
        evidence = fitted.cold.evidence
        stride = TRUSTED_STRIDE if fitted.experienced else 1.0
        self._is_here = distance_to_conditions(problem, cell, evidence.x) < SAME
        abreast = evidence.x[evidence.sound & self._is_here]
        self._region = SafeRegion(self.problem, fitted.chosen, evidence, stride, abreast)
        # What was measured on other lines is a good guess for this one, and so are other engines' points.
        guesses = [evidence.x, *([] if fitted.landmarks is None else [fitted.landmarks])]
        starts = self.problem.admit(np.vstack(guesses))[0]
        self.cost = CellCost(self.problem, cell, fitted.chosen, prices, starts)
        self._leaders = starts[np.argsort(-self.merit(starts))[:LEADERS]]

    @property
    def leader(self) -> Array:
        """The best of the settings that were tried anywhere, with no search."""
        return np.asarray(self._leaders[0])

    @property
    def base(self) -> Array | None:
        """The point that changes nothing."""
        problem = self.problem
        return problem.admit(-problem.base.lower / problem.span)[0] if problem.base else None

    def explore(self, penalty: Score, *, doubting: bool = False) -> NextPoints:
        """Until something is feasible, the worthiest point is the one that comes nearest to it."""
        leader = self.best(lambda u: self.merit(u) - penalty(u), generations=GENERATIONS)[None]
        self._leaders = np.vstack([leader, self._leaders])
        known = self._region.forecast(leader)
        mean, sd = self.cost.warped(known)
        is_feasible = self._region.log_feasible(known)[0] > np.log(LIKELY)
        to_beat = float((mean + CAUTION * sd + penalty(leader))[0])

        def log_gain(u: Array, forecast: Forecast) -> Array:
            if not is_feasible:
                return self._region.log_feasible(_doubted(forecast))
            if doubting:
                pairs = zip(forecast, _doubted(forecast), strict=True)
                forecast = [(mean, np.maximum(sd, it)) for (mean, sd), (_, it) in pairs]
            mean, sd = self.cost.warped(forecast)
            improvement = log_expected_improvement(mean + penalty(u), sd, to_beat)
            return self._region.log_feasible(forecast) + improvement

        found = self._within_reach(log_gain)
        gain = float(np.exp(log_gain(found[:1], self._region.forecast(found[:1]))[0]))
        if not is_feasible and gain < RIVAL and (goal := self._feasible_beyond_reach()) is not None:
            found, gain = self._within_reach(lambda u, _: -np.linalg.norm(u - goal, axis=1)), LIKELY
        first = found[:1]
        is_tried = bool(squared_distances(first, self.fitted.cold.evidence.x).min() < NEW_GROUND**2)
        return NextPoints(
            found,
            gain * self.cost.unit(first[0]),
            leader[0] if is_feasible else None,
            is_dead_end=not is_feasible and gain < HOPELESS and is_tried,
        )

    def merit(self, u: Array) -> Array:
        """Of points as a calibration: the objective, less much for any doubt of feasibility or safety."""
        u, permitted = self.problem.admit(u)
        forecast = self._region.forecast(u)
        mean, sd = self.cost.warped(forecast)
        doubt = np.maximum(np.log(CONFIDENT) - self._region.log_feasible(forecast), 0)
        merit = -mean - CAUTION * sd - DOUBT_COST * doubt - self._risk(u, forecast)
        return np.where(permitted, merit, -np.inf)

    def best(
        self, score: Score | None = None, near: Array | None = None, generations: int = FINE_GENERATIONS
    ) -> Array:
        """The point of most merit, or of the highest `score`. It may be sought `near` a given one."""
        found = evolution.maximise(score or self.merit, self._seeds(near), self._rng, POPULATION, generations)
        return self.problem.admit(found[0])[0]

    def candidates(self, near: Array) -> Array:
        """The best points of a quick search, and some worse ones, which show what a change costs."""
        seen: list[tuple[Array, Array]] = []

        def noted(u: Array) -> Array:
            seen.append((u.copy(), self.merit(u)))
            return seen[-1][1]

        self.best(noted, near, QUICK_GENERATIONS)
        points, merits = (np.concatenate(it) for it in zip(*seen, strict=True))
        ranks = np.unique(np.geomspace(1, 0.8 * len(merits), CANDIDATES).astype(int)) - 1
        return self.problem.admit(points[np.argsort(-merits)[ranks]])[0]

    def shortfall(self) -> float | None:
        """How much better than the best setting another may well be, in the objective's units.

        None unless the best is sure to be feasible.
        """
        leader = self.best(generations=GENERATIONS)[None]
        known = self._region.forecast(leader)
        if self._region.log_feasible(known)[0] < np.log(SURE):
            return None

        def hope(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self._region.forecast(u)
            mean, sd = self.cost.warped(forecast)
            doubt = np.maximum(np.log(RIVAL) - self._region.log_feasible(forecast), 0)
            return np.where(
                permitted, HOPE * sd - mean - DOUBT_COST * doubt + self._region.log_uneventful(u), -np.inf
            )

        mean, sd = self.cost.warped(known)
        rival = self.best(hope, generations=GENERATIONS)[None]
        return float((hope(rival) + mean + CAUTION * sd)[0]) * self.cost.unit(leader[0])

    def is_promising(self, u: Array, chance: float = HOPELESS) -> bool:
        """Whether a point is safe to visit and may well be feasible."""
        u, permitted = self.problem.admit(u[None])
        forecast = self._region.forecast(u)
        likely = self._region.log_feasible(forecast)[0] > np.log(chance)
        return bool(likely and permitted[0] and self._region.recklessness(u, forecast)[0] == 0)

    def is_reckless(self, u: Array) -> bool:
        """Whether a point is too near a limit, or too far from what was measured, to be visited."""
        return bool(self._region.recklessness(u[None], self._region.forecast(u[None]))[0] > 0)

    def toward(self, goal: Array) -> Array:
        """Promising points, with the nearest to `goal` first."""

        def nearness(u: Array, forecast: Forecast) -> Array:
            doubt = np.maximum(np.log(2 * HOPELESS) - self._region.log_feasible(forecast), 0)
            return np.asarray(-np.linalg.norm(u - goal, axis=1) - DOUBT_COST * doubt)

        return self._within_reach(nearness, near=goal)

    def was_feasible(self, u: Array) -> bool:
        """Whether a point has been measured in this cell, and met everything each time."""
        evidence = self.fitted.cold.evidence
        visits = evidence.rows(np.flatnonzero(self._is_here & (np.abs(evidence.x - u).max(axis=1) < 1e-6)))
        return bool(len(visits.x) and visits.sound.all() and not visits.violation(self.problem).any())

    def _within_reach(self, score: Callable[[Array, Forecast], Array], near: Array | None = None) -> Array:
        """Points that are safe to visit, by their `score`."""

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self._region.forecast(u)
            return np.where(permitted, score(u, forecast) - self._risk(u, forecast), -np.inf)

        evolved = evolution.maximise(worth, self._seeds(near), self._rng, POPULATION, GENERATIONS)
        return self.problem.admit(evolved)[0]

    def _feasible_beyond_reach(self) -> Array | None:
        """A setting that other lines or engines show to be likely feasible and safe, however far off."""

        def log_chance(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self._region.forecast(u)
            risk = RECKLESSNESS_COST * self._region.exposure(forecast) - self._region.log_uneventful(u)
            return np.where(permitted, self._region.log_feasible(forecast) - risk, -np.inf)

        goal = self.best(log_chance, generations=GENERATIONS)
        return goal if log_chance(goal[None])[0] > np.log(LIKELY) else None

    def _risk(self, u: Array, forecast: Forecast) -> Array:
        return RECKLESSNESS_COST * self._region.recklessness(u, forecast) - self._region.log_uneventful(u)

    def _seeds(self, near: Array | None = None) -> Array:
        centres = self._leaders if near is None else np.vstack([near, near, self._leaders])
        # Settings that are far apart can meet the same constraints, so some seeds cover the whole cube.
        anywhere = self._rng.random((2 * SEEDS * (near is None), self.problem.dimension))
        return np.vstack([centres, evolution.scatter(centres, self._rng, SEEDS), anywhere])


def _doubted(forecast: Forecast) -> Forecast:
    return [(mean, np.minimum(DOUBT * sd, MAX_DOUBT)) for mean, sd in forecast]
