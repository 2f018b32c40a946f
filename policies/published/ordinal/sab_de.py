"""SAB-DE, from chapter 4 of Xunzhao Yu's thesis, "Surrogate-assisted evolutionary algorithms for
computationally expensive optimisation problems".

Where it departs from the thesis:

- The Kriging model is this package's Matérn GP with fitted noise, since a bench's readings are noisy.
- The thesis bounds every constraint on both sides. One with an open side is scaled by its channel's spread,
  and a limit counts as one more constraint.
- Actuators are scaled to their ranges before the PCA, or their units would decide the division.
- The thesis leaves open what to do when no candidate is predicted feasible: the least infeasible is taken.
  An elite that starts short of its size grows to it.
- Expected improvement is nil where an interlock forbids a point, and falls off near one that failed.
- With `feasibility = "channels"`, a GP of each bounded channel takes the place of the ordinal surrogate.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.policy import Capabilities, Settings
from policies.problem import Array, Mask, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.published.ego.feasibility import Feasibility, bounded_channels
from policies.published.ego.models import fit_plain
from policies.published.ordinal.division import divide
from policies.published.ordinal.kriging import MAX_POINTS, Kriging
from policies.published.ordinal.relation import constraint_extension, levels
from policies.search.operators import polynomial_mutation

Score = Callable[[Array], Array]


class SabDeSettings(Settings):
    start_points: int | None = Field(default=None, ge=2, le=10_000)
    feasibility: Literal["ranks", "channels"] = "ranks"
    levels: int = Field(default=10, ge=2, le=1000)
    epsilon: float = Field(default=1 / 3, ge=0, le=1)
    elite: int = Field(default=20, ge=1, le=1000)
    subpopulations: int = Field(default=100, ge=1, le=1000)
    population: int = Field(default=40, ge=4, le=200)
    generations: int = Field(default=20, ge=1, le=1000)
    differential_weight: float = Field(default=0.5, gt=0, le=2)
    mutation_index: float = Field(default=20.0, ge=0, le=1000)


class SabDe(BatchPolicy[SabDeSettings]):
    """For one objective under tight constraints, which some actuators are set aside to meet: Yu's SAB-DE."""

    capabilities = Capabilities(constraints=True)
    settings_model = SabDeSettings

    def design_size(self) -> int:
        return self.settings.start_points or 11 * self.problem.dimension - 1

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        """Algorithm 6."""
        problem, state = self.problem, self.state
        elite = self._elite(evidence, rng)
        archive = evidence.thinned(problem, MAX_POINTS)
        feasible = constraint_extension(problem, archive) <= 1
        lower = divide(archive.x[feasible], rng)
        excess, ordinal = self.model_feasibility(archive, state.get("ordinal"))
        gain, objective = self.model_objective(archive, feasible, state.get("objective"))

        population = self._upper_level(evidence.x[elite], archive.x, lower, rng)
        u, level = self._lower_level(population, lower, excess, rng)

        measurable = Feasibility(replace(problem, constraints=(), limits=()), {}, evidence).log_probability(u)
        worth = measurable - level
        if (promising := level <= 0).any():
            worth[promising] = measurable[promising] + gain(u[promising])
        remarks = {"lower level": ", ".join(np.array(problem.actuators)[lower])}
        state = {"ordinal": ordinal, "objective": objective, "elite": elite, "rows": len(evidence.x)}
        return Batch(u[np.lexsort((-worth, ~promising))], 1, state, remarks)

    def model_feasibility(self, archive: Evidence, memory: Any) -> tuple[Score, Any]:
        """What is above 0 where a point is predicted to be infeasible, and its model's memory."""
        if self.settings.feasibility == "channels" and bounded_channels(self.problem):
            return _worst_excess(self.problem, archive, memory)
        extension = constraint_extension(self.problem, archive)
        values, count = levels(extension <= 1, extension.argsort(), self.settings.levels)
        ordinal = Kriging(archive.x, values, memory)
        return lambda u: ordinal.mean(u) - 0.5 / (count - 1), ordinal.memory

    def model_objective(self, archive: Evidence, feasible: Mask, memory: Any) -> tuple[Score, Any]:
        """The logarithm of the expected improvement, and its model's memory."""
        costs = archive.costs(self.problem)[:, 0]
        best = costs[feasible].min() if feasible.any() else costs.max()
        objective = Kriging(archive.x, costs, memory)
        return lambda u: log_expected_improvement(*objective.predict(u), best), objective.memory

    def _elite(self, evidence: Evidence, rng: np.random.Generator) -> list[int]:
        """Algorithm 8, ε-selection: rows that are cheap, and feasible or among the nearest to it."""
        costs, extension = evidence.costs(self.problem)[:, 0], constraint_extension(self.problem, evidence)
        infeasible = int((extension > 1).sum())
        admitted = len(costs) - infeasible + int(self.settings.epsilon * infeasible)
        near = extension.argsort(kind="stable")[: max(admitted, 1)]
        if "elite" not in self.state:
            return [int(row) for row in near[costs[near].argsort()[: self.settings.elite]]]
        elite = list(self.state["elite"])
        for row in near[near >= self.state["rows"]].tolist():
            if len(elite) < self.settings.elite:
                elite.append(row)
            elif costs[row] < costs[elite[place := rng.integers(len(elite))]]:
                elite[place] = row
        return elite

    def _upper_level(self, elite: Array, archive: Array, lower: Mask, rng: np.random.Generator) -> Array:
        """Lines 3 to 17 of Algorithm 9: (subpopulations, population, actuators)."""
        shape = (self.settings.subpopulations, self.settings.population)
        first, second = archive[rng.integers(len(archive), size=(2, *shape))]
        population = self._varied(elite[rng.integers(len(elite), size=shape)], first, second, rng)
        return np.where(lower, population, population[:, :1])

    def _lower_level(
        self, population: Array, lower: Mask, excess: Score, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Algorithm 10, on all subpopulations at once. Returns every member, and its `excess`."""
        size = population.shape[1]
        u = population.reshape(-1, len(lower))
        level = excess(u)
        for _ in range(self.settings.generations):
            if not (rows := np.flatnonzero(level > 0)).size:
                break
            # Hops of under half the subpopulation make three different parents.
            hops = rng.integers(1, (size + 1) // 2, (3, len(rows))).cumsum(axis=0)
            base, first, second = u[rows - rows % size + (rng.integers(size, size=len(rows)) + hops) % size]
            u[rows] = np.where(lower, self._varied(base, first, second, rng), u[rows])
            level[rows] = excess(u[rows])
        return u, level

    def _varied(self, base: Array, first: Array, second: Array, rng: np.random.Generator) -> Array:
        """The DE operator with a crossover rate of 1, and then polynomial mutation."""
        moved = (base + self.settings.differential_weight * (first - second)).clip(0, 1)
        flat = moved.reshape(-1, self.problem.dimension)
        return polynomial_mutation(flat, rng, self.settings.mutation_index).reshape(moved.shape)


def _worst_excess(problem: Problem, archive: Evidence, memory: Any) -> tuple[Score, Any]:
    """How far the channel that misses its bounds most is predicted to lie beyond them, in warped values."""
    channels, models, kept = bounded_channels(problem), {}, []
    for channel, earlier in zip(channels, memory or [None] * len(channels), strict=True):
        models[channel], fit = fit_plain(problem, archive, channel, earlier)
        kept.append(fit)

    def excess(u: Array) -> Array:
        means, worst = {channel: it.predict(u)[0] for channel, it in models.items()}, np.full(len(u), -np.inf)
        for band in (*problem.constraints, *problem.limits):
            mean, warp = means[band.channel], models[band.channel].warp
            worst = np.maximum(worst, np.maximum(warp(band.lower) - mean, mean - warp(band.upper)))
        return worst

    return excess, kept
