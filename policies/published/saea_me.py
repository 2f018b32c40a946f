"""SAEA/ME, after Ruan, Li, Derbel and Liefooghe, "Surrogate assisted evolutionary algorithm for medium
scale multi-objective optimisation problems".

Where it departs from the paper:

- Algorithm 3's test is inverted in print: here an actuator counts when the change exceeds δ, or the noise.
  The probes are short steps from the safe point, since corners harm an engine and hide DTLZ2's symmetric
  variables. A short step can miss an effect, so the first fit checks each group against all the readings.
- Bounds are drawn with the standard deviation. The paper writes the variance, but calls two of them 95 %.
- Algorithm 4 takes the union of its two subsets, and the text their intersection: `subset` chooses.
  Contributions are counted beside the measured front, or each batch would measure the same places again.
- The GP is the shared one, which knows noise, on at most `MAX_POINTS` points to bound its cost.
- The paper has no constraints. Here NSGA-II puts the points that are predicted to meet them first.
"""

from collections.abc import Sequence
from typing import Literal

import moocore
import numpy as np
from pydantic import Field, NonNegativeFloat

from policies.models.evidence import Evidence
from policies.models.groups import GroupModel, correlation_groups, probes
from policies.models.surrogate import MAX_POINTS
from policies.policy import Capabilities, Settings
from policies.problem import Array, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.search.operators import Index, crowded_order, nsga2
from policies.search.sampling import is_new

REFERENCE_MARGIN = 0.1
"""Hypervolume is counted from this far beyond the front's worst, as a share of its extent."""


class SaeaMeSettings(Settings):
    population: int | None = Field(default=None, ge=4, le=1000)
    """Also the size of the design. The paper's are 50, 100 and 300, for 10, 20 and 50 variables."""
    generations: int = Field(default=20, ge=1, le=1000)
    subset_size: int = Field(default=10, ge=1, le=1000)
    subset: Literal["union", "intersection"] = "union"
    delta: NonNegativeFloat = 1e-6


class SaeaMe(BatchPolicy[SaeaMeSettings]):
    """For several objectives and up to 50 actuators, in hundreds of points: Ruan and others' SAEA/ME."""

    capabilities = Capabilities(one_objective=False, several_objectives=True, constraints=True)
    settings_model = SaeaMeSettings

    def design_size(self) -> int:
        dimension = self.problem.dimension
        return self.settings.population or round(np.interp(dimension, [1, 10, 20, 50], [5, 50, 100, 300]))

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        """Algorithm 2."""
        if not self.state:
            return Batch(probes(evidence, rng), state={"models": None})
        problem, settings, size = self.problem, self.settings, self.design_size()
        models = self._models(evidence)
        forecast = _Forecast(problem, models, evidence)
        costs, violation = evidence.costs(problem), evidence.violation(problem)
        seeds = evidence.x[crowded_order(costs, violation)[:size]]
        found, _ = nsga2(forecast.doubled_costs, seeds, rng, size, settings.generations, forecast.violation)
        found = found[is_new(found, evidence.x)]
        order, count = self._subset(forecast, found, costs[violation == 0])
        return Batch(found[order], count, {"models": [model.memory for model in models]})

    def _models(self, evidence: Evidence) -> list[GroupModel]:
        thinned = evidence.thinned(self.problem, MAX_POINTS)
        if earlier := self.state["models"]:
            return [GroupModel.fitted(thinned, channel, *memory) for channel, memory in enumerate(earlier)]
        groups = correlation_groups(evidence, self.settings.delta)
        return [GroupModel.checked(thinned, channel, group) for channel, group in enumerate(groups)]

    def _subset(self, forecast: "_Forecast", found: Array, measured: Array) -> tuple[Index, int]:
        """Algorithm 4: the points in the order of choice, and how many are chosen. That is at least one."""
        if not len(found):
            return np.arange(0), 1
        violation = forecast.violation(found)
        places = np.array([_places(costs, violation, measured) for costs in forecast.costs(found, (0, 2))])
        place = places.min(axis=0) if self.settings.subset == "union" else places.max(axis=0)
        return place.argsort(kind="stable"), max(int((place < self.settings.subset_size).sum()), 1)


class _Forecast:
    """What the models expect at points of the unit cube."""

    def __init__(self, problem: Problem, models: Sequence[GroupModel], evidence: Evidence) -> None:
        self._problem = problem
        self._models = models
        self._spreads = evidence.y.std(axis=0)

    def costs(self, u: Array, optimism: Sequence[float]) -> Array:
        """(optimism, points, objectives): so many standard deviations better than expected."""
        goals, sigmas = self._problem.objectives, np.array(optimism, dtype=float)
        return np.array(
            [it.sign * self._models[it.channel].quantiles(u, -it.sign * sigmas) for it in goals]
        ).T

    def doubled_costs(self, u: Array) -> Array:
        """Equation 9: each objective's expected value, and its lower bound."""
        return np.hstack(list(self.costs(u, (0, 1))))

    def violation(self, u: Array) -> Array:
        total = np.where(self._problem.admit(u)[1], 0.0, np.inf)
        for band in (*self._problem.constraints, *self._problem.limits):
            value = self._models[band.channel].quantiles(u, np.zeros(1))[:, 0]
            miss = np.maximum(np.maximum(band.lower - value, value - band.upper), 0)
            total += miss / (self._spreads[band.channel] or 1.0)
        return total


def _places(costs: Array, violation: Array, measured: Array) -> Index:
    """Each point's place by its contribution to the hypervolume. Those that add none follow by front."""
    feasible = violation == 0
    contribution, fronts = np.zeros((2, len(costs)))
    if count := int(feasible.sum()):
        points = np.vstack([costs[feasible], measured])
        ranks = moocore.pareto_rank(points)
        front = points[ranks == ranks.min()]
        corner = front.max(axis=0) + REFERENCE_MARGIN * np.ptp(front, axis=0)
        contribution[feasible] = moocore.hv_contributions(points, ref=corner)[:count]
        fronts[feasible] = ranks[:count]
    return np.lexsort((fronts, -contribution, violation)).argsort()
