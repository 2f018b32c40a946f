"""OREA, from section 3.2 of Xunzhao Yu's thesis, "Surrogate-assisted evolutionary algorithms for
computationally expensive optimisation problems".

Where it departs from the thesis:

- The thesis fits DACE's exponents between 1 and 2. Here the likelihood chooses between an exponent of 1
  and this package's smooth GP, which is far quicker. Both fit noise, since a bench's readings have some.
- The thesis ignores an objective in which the front has no extent at all. Here costs are first rounded to
  a millionth of their spread. Otherwise a front that is all but flat in one objective makes that one decide
  every rank, and the search flattens it further and never leaves that edge of the true front.
- The thesis has no constraints. Here points that miss one take the last levels, the worst miss last.
- Expected improvement is nil where an interlock forbids a point, and falls off near one that failed.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.models.gp import GaussianProcess
from policies.policy import Capabilities, Settings
from policies.problem import Array, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.published.ego.feasibility import Feasibility
from policies.published.ordinal import swarm
from policies.published.ordinal.kriging import MAX_POINTS, Kriging, RoughProcess
from policies.published.ordinal.regions import Regions
from policies.published.ordinal.relation import Relation
from policies.search.operators import polynomial_mutation, simulated_binary_crossover
from policies.search.sampling import first_admissible


class OreaSettings(Settings):
    start_points: int | None = Field(default=None, ge=2, le=10_000)
    levels: int = Field(default=10, ge=2, le=1000)
    shape: float = Field(default=0.03, ge=0, le=0.5)
    reference_vectors: int = Field(default=10, ge=2, le=1000)
    population: int = Field(default=100, ge=4, le=1000)
    neighbours: int = Field(default=10, ge=2, le=1000)
    generations: int = Field(default=30, ge=1, le=1000)
    mutants_per_actuator: int = Field(default=100, ge=1, le=1000)
    crossover_index: float = Field(default=20.0, ge=0, le=1000)
    mutation_index: float = Field(default=20.0, ge=0, le=1000)


class Orea(BatchPolicy[OreaSettings]):
    """For several objectives, on one model of how near a point is to the front: Yu's OREA."""

    capabilities = Capabilities(one_objective=False, several_objectives=True, constraints=True)
    settings_model = OreaSettings

    def design_size(self) -> int:
        return self.settings.start_points or 11 * self.problem.dimension - 1

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        """Algorithm 1."""
        turn = Turn(self.problem, self.settings, evidence, rng, self.state.get("fit"))
        found = [turn.global_search(), turn.mate(turn.regions.sparsest(0), _convergent_mate(turn, rng))]
        return Batch(np.vstack(found), state={"fit": turn.surrogate.memory})


def _convergent_mate(turn: "Turn", rng: np.random.Generator) -> int:
    """Lines 6 and 7 of Algorithm 3: a reference point of any region but the emptiest."""
    others = turn.regions.members[1:] or turn.regions.members
    choices = [rows[on] for rows in others if (on := turn.relation.reference[rows]).any()] or others
    return int(rng.choice(choices[rng.integers(len(choices))]))


class Turn:
    """The ordinal surrogate of one turn, and the searches on it that OREA and AOREA share.

    Each search gives one new point as (1, actuators), or no row if it found none that can be measured.
    """

    def __init__(
        self, problem: Problem, settings: OreaSettings, evidence: Evidence, rng: np.random.Generator, fit: Any
    ) -> None:
        self._problem, self._settings, self._rng = problem, settings, rng
        self._taken = np.vstack([evidence.x, evidence.mishaps])
        self._measurable = Feasibility(replace(problem, constraints=(), limits=()), {}, evidence)
        evidence = evidence.thinned(problem, MAX_POINTS)
        self.x, self.costs = evidence.x, evidence.costs(problem)
        self.relation = Relation.of(self.costs, evidence.violation(problem), settings.levels, settings.shape)
        self.surrogate = Kriging(self.x, self.relation.values, fit, (GaussianProcess, RoughProcess))
        self.regions = Regions(self.costs, self.relation, settings.reference_vectors, rng)

    def global_search(self) -> Array:
        return self.fly(np.empty((0, self._problem.dimension)))

    def fly(self, seeds: Array) -> Array:
        """A swarm that starts from these points, and otherwise from anywhere."""
        settings = self._settings
        start = self._rng.random((settings.population, self._problem.dimension))
        start[self._rng.choice(len(start), len(seeds), replace=False)] = seeds
        evaluations = settings.population * settings.generations
        return self._first(swarm.maximise(self._worth, start, self._rng, evaluations, settings.neighbours))

    def mate(self, mother: int, father: int) -> Array:
        """Lines 8 and 9 of Algorithm 3: the best mutant of one child of two of the archive's rows."""
        settings, rng = self._settings, self._rng
        children = simulated_binary_crossover(
            self.x[[mother]], self.x[[father]], rng, settings.crossover_index
        )
        copies = np.tile(rng.choice(children), (settings.mutants_per_actuator * self._problem.dimension, 1))
        mutants = polynomial_mutation(copies, rng, settings.mutation_index)
        return self._first(mutants[np.argsort(-self._worth(mutants))])

    def _worth(self, u: Array) -> Array:
        """The logarithm of equation 3.4."""
        mean, sd = self.surrogate.predict(u)
        return log_expected_improvement(-mean, sd, -1.0) + self._measurable.log_probability(u)

    def _first(self, ranked: Array) -> Array:
        point = first_admissible(self._problem, ranked, self._taken)
        if point is None:
            return ranked[:0]
        self._taken = np.vstack([self._taken, point])
        return point[None]
