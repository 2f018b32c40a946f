"""The baselines that evolve a population on the bench itself, with no model."""

import numpy as np
from pydantic import Field, NonNegativeFloat

from policies.models.evidence import Evidence
from policies.policy import Capabilities, Settings
from policies.published.batches import Batch, BatchPolicy
from policies.search.operators import crowded_order, offspring

SPARES = 4
"""So many times the children needed are bred, since some are interlocked or equal to a parent."""


class GeneticSettings(Settings):
    population: int = Field(default=20, ge=2, le=1000)
    crossover_index: NonNegativeFloat = 20.0
    mutation_index: NonNegativeFloat = 20.0


class GeneticAlgorithm(BatchPolicy[GeneticSettings]):
    """A baseline with no model: an elitist genetic algorithm.

    Binary tournaments, simulated binary crossover and polynomial mutation. As in Deb's "An efficient
    constraint handling method for genetic algorithms", a feasible point beats any that is not.
    """

    capabilities = Capabilities(constraints=True)
    settings_model = GeneticSettings

    def design_size(self) -> int:
        return self.settings.population

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        settings, count = self.settings, len(evidence.x)
        pool = np.array([*self.state.get("parents", ()), *range(self.state.get("seen", 0), count)])
        costs, violation = evidence.costs(self.problem), evidence.violation(self.problem)
        parents = pool[crowded_order(costs[pool], violation[pool])[: settings.population]]
        children = offspring(
            evidence.x[parents],
            rng,
            SPARES * settings.population,
            settings.crossover_index,
            settings.mutation_index,
        )
        return Batch(children, settings.population, {"parents": parents.tolist(), "seen": count})


class Nsga2(GeneticAlgorithm):
    """A baseline with no model, for several objectives: NSGA-II.

    After Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm". The
    population is 20, not their 100, which would spend a bench's whole budget on a few generations.
    """

    capabilities = Capabilities(one_objective=False, several_objectives=True, constraints=True)
