"""Knowles's ParEGO, in the form and with the settings of Tan, Sagarna, Gupta, Chandra and Ong's Table II.

Each point is the best expected improvement of one randomly weighted aggregate of the objectives.

Departures:
- The weights apply to the distance from the ideal point; their equation 4 subtracts it after weighting.
  The objectives are scaled to their ranges, and a small sum breaks ties.
- Weights are drawn without replacement, the single objectives first: only those move the ideal point,
  and the others search nowhere beyond it.
- The GP is this package's Matérn with a trend, not a squared exponential.
- The inner search ends once it has stood still for `patience` generations.
- With MDKL the objectives are modelled and then aggregated, since a kernel is learned for each channel.
- Constraints, which ParEGO does not have, weigh in by their probability.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.models.surrogate import affordable
from policies.policy import Capabilities, Settings
from policies.problem import Array, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.published.ego.feasibility import Feasibility, bounded_channels
from policies.published.ego.models import (
    Surrogates,
    SurrogateSettings,
    fit_unwarped,
    in_own_units,
    predict_costs,
)
from policies.published.ego.tchebycheff import Tchebycheff, weight_lattice
from policies.search.operators import polynomial_mutation, simulated_binary_crossover

PROGRESS = 0.01
"""In the logarithm of the expected improvement: less than this is standing still."""


class SubproblemSettings(Settings):
    """The keys that `parego` and `temo-mps` share."""

    start_points: int | None = Field(default=None, ge=2, le=10_000)
    weight_vectors: int = Field(default=11, ge=2, le=10_000)
    population: int = Field(default=20, ge=4, le=10_000)
    generations: int = Field(default=500, ge=1, le=100_000)
    patience: int = Field(default=20, ge=1)
    crossover_probability: float = Field(default=0.9, ge=0, le=1)
    distribution_index: float = Field(default=10.0, ge=0, le=1000)


S = TypeVar("S", bound=SubproblemSettings)


@dataclass(frozen=True)
class AggregateModel:
    """Predicts the mean and standard deviation of the aggregate, at points of the unit cube."""

    predict: Callable[[Array], tuple[Array, Array]]
    memory: Mapping[str, Any]
    remarks: Mapping[str, float | str] = field(default_factory=dict)


class SubproblemPolicy(BatchPolicy[S]):
    """The loop of Tan's Algorithm 1. Left as it is, step 3 is ParEGO's."""

    def __init__(self, problem: Problem, settings: S, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self._weights = weight_lattice(len(problem.objectives), settings.weight_vectors)
        self.surrogates = Surrogates(problem, SurrogateSettings())

    def design_size(self) -> int:
        return self.settings.start_points or 2 * (self.problem.dimension + 2)

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        problem, evidence = self.problem, affordable(self.problem, evidence)
        costs = evidence.costs(problem).T
        turn = self.state.get("turn", 0)
        aggregate = Tchebycheff.of(self._weights_at(turn), costs)
        values = aggregate(costs)
        model = self.model_aggregate(evidence, aggregate)
        bounded, memory = self.surrogates.fit(evidence, bounded_channels(problem), self.state)
        feasibility = Feasibility(problem, bounded, evidence)
        best = values[feasibility.met].min() if feasibility.met.any() else None

        def merit(u: Array) -> Array:
            gain = 0.0 if best is None else log_expected_improvement(*model.predict(u), best)
            return gain + feasibility.log_probability(u)

        size = self.settings.population
        leaders = evidence.x[np.lexsort((values, evidence.violation(problem)))[: size // 4]]
        seeds = np.vstack([self._mutated(leaders, rng), rng.random((size, problem.dimension))])
        ranked = self._evolve(merit, seeds, rng)
        state = {**memory, **model.memory, "turn": turn + 1}
        return Batch(np.vstack([ranked, seeds]), 1, state, model.remarks)

    def model_aggregate(self, evidence: Evidence, aggregate: Tchebycheff) -> AggregateModel:
        values = aggregate(evidence.costs(self.problem).T)
        model, memory = fit_unwarped(evidence, values, self.state.get("aggregate"))
        return AggregateModel(partial(in_own_units, model), {"aggregate": memory})

    def _weights_at(self, turn: int) -> Array:
        """Each round deals every vector once: those of a single objective, then the rest in random order."""
        finished, place = divmod(turn, len(self._weights))
        shuffled = np.random.default_rng([self.seed, finished, len(self._weights)]).permutation(self._weights)
        return np.asarray(shuffled[np.argsort(shuffled.max(axis=1) < 1, kind="stable")[place]])

    def _evolve(self, merit: Callable[[Array], Array], seeds: Array, rng: np.random.Generator) -> Array:
        """A (mu + lambda) strategy with mu = lambda. Returns the last population, best first."""
        settings = self.settings
        pool, fitness = seeds, merit(seeds)
        record, still = -np.inf, 0
        for _ in range(settings.generations):
            kept = np.argsort(-fitness, kind="stable")[: settings.population]
            record, still = (
                (fitness[kept[0]], 0) if fitness[kept[0]] > record + PROGRESS else (record, still + 1)
            )
            if still >= settings.patience:
                break
            mothers, fathers = pool[kept[rng.integers(len(kept), size=(2, (len(kept) + 1) // 2))]]
            children = simulated_binary_crossover(
                mothers, fathers, rng, settings.distribution_index, settings.crossover_probability
            )
            children = self._mutated(children, rng)
            pool, fitness = np.vstack([pool[kept], children]), np.append(fitness[kept], merit(children))
        return pool[np.argsort(-fitness, kind="stable")]

    def _mutated(self, u: Array, rng: np.random.Generator) -> Array:
        return polynomial_mutation(u, rng, self.settings.distribution_index)


class ParegoSettings(SubproblemSettings, SurrogateSettings):
    """With MDKL the start is one point for each actuator, as in Yu's Algorithm 11."""


class Parego(SubproblemPolicy[ParegoSettings]):
    """Expected improvement of one random weighting of the objectives at a time, on a GP or on MDKL."""

    capabilities = Capabilities(several_objectives=True, constraints=True, experience=True)
    settings_model = ParegoSettings

    def __init__(self, problem: Problem, settings: ParegoSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self.surrogates = Surrogates(problem, settings)

    def design_size(self) -> int:
        if self.settings.experience:
            return self.settings.start_points or self.problem.dimension
        return super().design_size()

    def model_aggregate(self, evidence: Evidence, aggregate: Tchebycheff) -> AggregateModel:
        if not self.settings.experience:
            return super().model_aggregate(evidence, aggregate)
        channels = [goal.channel for goal in self.problem.objectives]
        models, memory = self.surrogates.fit(evidence, channels, self.state)
        return AggregateModel(lambda u: aggregate.of_normals(*predict_costs(self.problem, models, u)), memory)
