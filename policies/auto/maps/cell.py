"""One cell of a map as a problem of its own, on models that the whole map has taught."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from policies.auto.improvement import DOUBT, RECKLESSNESS_COST, TRUSTED_STRIDE
from policies.auto.model_choice import Models
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import squared_distances
from policies.models.safe_region import Forecast, SafeRegion
from policies.problem import Array, Cell, Problem
from policies.recommending import CONFIDENT
from policies.search import evolution
from policies.search.sampling import SAME

SEEDS, POPULATION, GENERATIONS = 120, 30, 12
FINE_GENERATIONS = 40
LEADERS = 8
MAX_DOUBT = 0.15
"""Doubt widens a warped deviation no further. More would send the engine wherever least is known."""
NEW_GROUND = 0.1
"""A distance from all measured points, in the unit cube."""
DOUBT_COST = 10.0
"""In the warped objective, for each unit of log-probability that feasibility falls short of confident."""
CAUTION = 0.5
"""A recommendation is judged by its objective this many standard deviations to the bad."""
HOPELESS = 0.02
"""Setpoints that are less likely than this to be feasible are not worth a confirmation."""


@dataclass(frozen=True, eq=False)
class Prospect:
    """What there is to measure in a cell."""

    points: Array
    """The worthiest first."""
    gain: float
    """What the first should gain, in the objective's units."""
    is_dead_end: bool
    """Whether nothing is likely to be feasible, and what comes nearest has been tried."""


def problem_at(problem: Problem, cell: Cell) -> Problem:
    return replace(problem, constraints=cell.constraints, fixed=cell.fixed)


def distance_to_conditions(problem: Problem, cell: Cell, u: Array) -> Array:
    """How far points of the unit cube are from the cell, in the conditions that are sent to the bench."""
    return np.asarray(np.nansum(np.abs(u - problem.to_unit(cell.fixed)), axis=1))


class CellSearch:
    """Points are in the whole problem's unit cube, and come back with the cell's conditions."""

    def __init__(self, problem: Problem, cell: Cell, fitted: Models, rng: np.random.Generator) -> None:
        self.problem = problem_at(problem, cell)
        self.fitted = fitted
        evidence = fitted.cold.evidence
        self._rng = rng
        self._goal = problem.objectives[0]
        self._model = fitted.chosen[self._goal.channel]
        stride = TRUSTED_STRIDE if fitted.experienced else 1.0
        abreast = evidence.sound & (distance_to_conditions(problem, cell, evidence.x) < SAME)
        self._region = SafeRegion(self.problem, fitted.chosen, evidence, stride, evidence.x[abreast])
        # What was measured on other lines is a good guess for this one, and so are other engines' points.
        guesses = [evidence.x, *([] if fitted.landmarks is None else [fitted.landmarks])]
        starts = self.problem.admit(np.vstack(guesses))[0]
        self._leaders = starts[np.argsort(-self.merit(starts))[:LEADERS]]

    def explore(self, *, doubting: bool = False) -> Prospect:
        """Until something is feasible, the worthiest point is the one that comes nearest to it."""
        best = self._cost_to_beat()

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self._region.forecast(u)
            gain = self._log_gain(forecast, best, doubting)
            return np.where(permitted, gain - self._risk(u, forecast), -np.inf)

        evolved = evolution.maximise(worth, self._seeds(), self._rng, POPULATION, GENERATIONS)
        found = self.problem.admit(evolved)[0]
        first = found[:1]
        gain = float(np.exp(self._log_gain(self._region.forecast(first), best, doubting)[0]))
        is_tried = bool(squared_distances(first, self.fitted.cold.evidence.x).min() < NEW_GROUND**2)
        slope = float(self._model.warp.slope(self._model.quantile(first))[0])
        return Prospect(found, gain / slope, is_dead_end=best is None and gain < HOPELESS and is_tried)

    def merit(self, u: Array) -> Array:
        """Of points as a calibration: the objective, less much for any doubt of feasibility or safety."""
        u, permitted = self.problem.admit(u)
        forecast = self._region.forecast(u)
        mean, sd = forecast[self._goal.channel]
        doubt = np.maximum(np.log(CONFIDENT) - self._region.log_feasible(forecast), 0)
        merit = -self._goal.sign * mean - CAUTION * sd - DOUBT_COST * doubt - self._risk(u, forecast)
        return np.where(permitted, merit, -np.inf)

    def best(
        self,
        score: Callable[[Array], Array] | None = None,
        near: Array | None = None,
        generations: int = FINE_GENERATIONS,
    ) -> Array:
        """The point of most merit, or of the highest `score`. It may be sought `near` a given one."""
        seeds = self._seeds(near)
        found = evolution.maximise(score or self.merit, seeds, self._rng, POPULATION, generations)
        return self.problem.admit(found[0])[0]

    def is_promising(self, u: Array) -> bool:
        """Whether a point is safe to visit and may well be feasible."""
        forecast = self._region.forecast(u[None])
        likely = self._region.log_feasible(forecast)[0] > np.log(HOPELESS)
        safe = self.problem.admit(u)[1] and self._region.recklessness(u[None], forecast)[0] == 0
        return bool(likely and safe)

    def cost(self, u: Array) -> float:
        """The objective in its own units, signed so that less is better."""
        return float(self._goal.sign * self._model.quantile(u[None])[0])

    def _log_gain(self, forecast: Forecast, best: float | None, doubting: bool) -> Array:
        doubted = [(mean, np.minimum(DOUBT * sd, MAX_DOUBT)) for mean, sd in forecast]
        if best is None:
            return self._region.log_feasible(doubted)
        if doubting:
            forecast = [
                (mean, np.maximum(sd, it)) for (mean, sd), (_, it) in zip(forecast, doubted, strict=True)
            ]
        mean, sd = forecast[self._goal.channel]
        improvement = log_expected_improvement(self._goal.sign * mean, sd, best)
        return self._region.log_feasible(forecast) + improvement

    def _risk(self, u: Array, forecast: Forecast) -> Array:
        return RECKLESSNESS_COST * self._region.recklessness(u, forecast) - self._region.log_uneventful(u)

    def _seeds(self, near: Array | None = None) -> Array:
        centres = self._leaders if near is None else np.vstack([near, near, self._leaders])
        # Settings that are far apart can meet the same constraints, so some seeds cover the whole cube.
        anywhere = self._rng.random((2 * SEEDS * (near is None), self.problem.dimension))
        return np.vstack([centres, evolution.scatter(centres, self._rng, SEEDS), anywhere])

    def _cost_to_beat(self) -> float | None:
        """That of the best setting which the model already holds feasible, if there is one."""
        u = self.best(generations=GENERATIONS)
        self._leaders = np.vstack([u, self._leaders])
        forecast = self._region.forecast(u[None])
        mean, sd = forecast[self._goal.channel]
        feasible = self._region.log_feasible(forecast)[0] > np.log(0.5)
        return float(self._goal.sign * mean[0] + CAUTION * sd[0]) if feasible else None
