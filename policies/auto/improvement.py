"""The search for one objective: constrained expected improvement, within what is safe to visit."""

from dataclasses import dataclass

import numpy as np

from policies.auto.model_choice import Models
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import squared_distances
from policies.models.safe_region import Forecast, SafeRegion
from policies.problem import Array, Problem
from policies.search import evolution

SEEDS, POPULATION, GENERATIONS = 200, 40, 15
RECKLESSNESS_COST = 1e3
"""In log-worth: so high that safety comes first, and finite so that the least unsafe point still wins."""
PATIENCE = 4
"""After this many points without a new best, half of the points doubt the model."""
DOUBT = 3.0
GUIDED_SEEDS, GUIDED_GENERATIONS = 60, 10
TRUSTED_STRIDE = 2.5
"""How much further than otherwise the search may reach while experience is trusted on every channel."""


def candidates(problem: Problem, fitted: Models, rng: np.random.Generator) -> Array:
    """Points of the unit cube, in the order of their worth."""
    evidence, guided = fitted.cold.evidence, fitted.experienced
    region = SafeRegion(problem, fitted.chosen, evidence, TRUSTED_STRIDE if guided else 1.0)
    search = _Search.of(problem, region, evidence.x)
    if len(evidence.x) - 1 - search.leaders[0] >= PATIENCE and rng.random() < 0.5:
        if fitted.transferred and rng.random() < 0.5:  # Experience may be what holds it back.
            return _Search.of(problem, SafeRegion(problem, fitted.cold.models, evidence), evidence.x).nearby(
                rng
            )
        return search.nearby(rng, DOUBT)
    if guided and fitted.landmarks is not None and len(way := search.far_ahead(fitted.landmarks, rng)):
        return way
    return search.nearby(rng)


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    region: SafeRegion
    visited: Array
    leaders: np.ndarray
    """The rows of the best few visited points, by the model."""
    best: float
    """The warped cost to beat."""

    @classmethod
    def of(cls, problem: Problem, region: SafeRegion, visited: Array) -> "_Search":
        goal, known = problem.objectives[0], region.forecast(visited)
        costs = goal.sign * known[goal.channel][0]
        shortfall = np.maximum(np.log(0.5) - region.log_feasible(known), 0)
        leaders = np.lexsort((costs, shortfall))[:5]
        # Until something is feasible, a point must beat them all: that heads for the best feasible.
        best = costs.min() if shortfall[leaders[0]] else costs[leaders[0]]
        return cls(problem, region, visited, leaders, float(best))

    def nearby(self, rng: np.random.Generator, doubt: float = 1.0) -> Array:
        """The worthiest points within reach. `doubt` is a factor on the uncertainty, but not at limits."""

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self.region.forecast(u)
            risk = RECKLESSNESS_COST * self.region.recklessness(u, forecast) - self.region.log_uneventful(u)
            return np.where(
                permitted, self._gain([(mean, doubt * sd) for mean, sd in forecast]) - risk, -np.inf
            )

        seeds = evolution.scatter(self.visited[self.leaders], rng, SEEDS)
        return evolution.maximise(worth, seeds, rng, POPULATION, GENERATIONS)

    def far_ahead(self, landmarks: Array, rng: np.random.Generator) -> Array:
        """The worthiest point anywhere; or, if that is out of reach, the way toward it, furthest first.

        So a confident prior is put to the test on the way, before the engine is staked on it.
        """

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self.region.forecast(u)
            risk = RECKLESSNESS_COST * self.region.exposure(forecast) - self.region.log_uneventful(u)
            return np.where(permitted, self._gain(forecast) - risk, -np.inf)

        seeds = np.vstack(
            [
                rng.permutation(landmarks)[:GUIDED_SEEDS],
                evolution.scatter(self.visited[self.leaders], rng, GUIDED_SEEDS),
            ]
        )
        goal = evolution.maximise(worth, seeds, rng, POPULATION, GUIDED_GENERATIONS)[:1]
        start = self.visited[squared_distances(goal, self.visited).argmin()]
        way, permitted = self.problem.admit(np.linspace(goal[0], start, 20, endpoint=False)[:16])
        safe = self.region.recklessness(way, self.region.forecast(way)) == 0
        return way.compress(permitted & safe, axis=0)

    def _gain(self, forecast: Forecast) -> Array:
        goal = self.problem.objectives[0]
        mean, sd = forecast[goal.channel]
        return log_expected_improvement(goal.sign * mean, sd, self.best) + self.region.log_feasible(forecast)
