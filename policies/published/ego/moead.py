"""MOEA/D-EGO, after Zhang, Liu, Tsang and Virginas; with MDKL, the MOEA/D-EGO(EB) of Yu's section 5.4.2.

MOEA/D maximises the expected improvement of many weighted aggregates at once. The weight vectors are split
into clusters, and the best point of each cluster is measured. The starts are those of Yu's Table 5.4.

Departures:
- One model for each objective covers all points. Fuzzy clustering is there to bound the cost, as thinning
  does here.
- The plain surrogate is this package's GP, not DACE, because a bench's readings are noisy.
- MOEA/D breeds a whole generation at once, and each subproblem looks at a few of its neighbours' children.
- Constraints, which MOEA/D-EGO does not have, weigh in by their probability.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field
from scipy.cluster.vq import kmeans2

from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence, squared_distances
from policies.policy import Capabilities
from policies.problem import Array, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.published.ego.feasibility import Feasibility
from policies.published.ego.models import Surrogates, SurrogateSettings, predict_costs
from policies.published.ego.tchebycheff import Tchebycheff, weight_lattice
from policies.search.operators import Index, polynomial_mutation

PLAIN_START_EACH = 10
STEP, LOCAL_MATING = 0.5, 0.9
"""Of the differential evolution within MOEA/D."""
RIVALS = 3
"""How many children each subproblem looks at in a generation."""

Merit = Callable[[Array, Index], Array]
"""From points, and which of them each subproblem is to judge (rivals, subproblems), to their merits."""


class MoeadEgoSettings(SurrogateSettings):
    start_points: int | None = Field(default=None, ge=2, le=10_000)
    batch: int = Field(default=5, ge=1, le=100)
    weight_vectors: int = Field(default=300, ge=2, le=2000)
    neighbours: int = Field(default=20, ge=2)
    generations: int = Field(default=50, ge=1, le=10_000)


class MoeadEgo(BatchPolicy[MoeadEgoSettings]):
    """Batches of expected improvement for many weightings of the objectives, on a GP or on MDKL."""

    capabilities = Capabilities(
        one_objective=False, several_objectives=True, constraints=True, experience=True
    )
    settings_model = MoeadEgoSettings

    def __init__(self, problem: Problem, settings: MoeadEgoSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self._surrogates = Surrogates(problem, settings)
        weights = weight_lattice(len(problem.objectives), max(settings.weight_vectors, settings.batch))
        self._weights = weights
        self._neighbours = squared_distances(weights, weights).argsort(kind="stable")[
            :, : settings.neighbours
        ]
        centres = weights[np.linspace(0, len(weights) - 1, settings.batch).astype(int)]
        self._clusters = kmeans2(weights, centres, minit="matrix")[1]

    def design_size(self) -> int:
        each = 1 if self.settings.experience else PLAIN_START_EACH
        return self.settings.start_points or each * self.problem.dimension

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        problem = self.problem
        models, memory = self._surrogates.fit(evidence, range(len(problem.channels)), self.state)
        feasibility, costs = Feasibility(problem, models, evidence), evidence.costs(problem).T
        aggregates = Tchebycheff.of(self._weights.T, costs)
        values = np.array([aggregates(point[:, None]) for point in costs.T])
        best = values[feasibility.met].min(axis=0) if feasibility.met.any() else None

        def merit(u: Array, judged: Index) -> Array:
            chance = feasibility.log_probability(u)[judged]
            if best is None:
                return chance
            means, sds = predict_costs(problem, models, u)
            forecasts = (aggregates.of_normals(means[:, it], sds[:, it]) for it in judged)
            gain: Array = np.array([log_expected_improvement(*it, best) for it in forecasts])
            return gain + chance

        population, merits = self._moead(merit, rng.random((len(self._weights), problem.dimension)), rng)
        return Batch(population[self._one_of_each_cluster_first(merits)], self.settings.batch, memory)

    def _moead(self, merit: Merit, population: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The best point that each subproblem finds, and its merit."""
        size = len(population)
        own = np.arange(size)

        def neighbours(count: int) -> Index:
            return self._neighbours[own, rng.integers(self._neighbours.shape[1], size=(count, size))]

        merits = merit(population, own[None])[0]
        for _ in range(self.settings.generations):
            mates = np.where(
                rng.random(size) < LOCAL_MATING, neighbours(2), rng.integers(size, size=(2, size))
            )
            children = (population + STEP * (population[mates[0]] - population[mates[1]])).clip(0, 1)
            children = polynomial_mutation(children, rng)
            rivals = np.vstack([own, neighbours(RIVALS - 1)])
            offers = merit(children, rivals)
            winners = offers.argmax(axis=0)
            better = offers[winners, own] > merits
            population[better] = children[rivals[winners, own][better]]
            merits[better] = offers[winners, own][better]
        return population, merits

    def _one_of_each_cluster_first(self, merits: Array) -> Index:
        """The subproblems in turns: the best of each cluster, then the second best of each, and so on."""
        order = np.argsort(-merits, kind="stable")
        clusters = self._clusters[order]
        turns = (clusters[:, None] == np.arange(self.settings.batch)).cumsum(axis=0)[
            np.arange(len(order)), clusters
        ]
        return order[np.argsort(turns, kind="stable")]
