"""Constrained EGO, plain and experience-based: section 5.4.6 and Algorithm 11 of Yu's thesis.

Yu takes the optimiser from an industrial report and does not spell it out. This is the textbook form:
the expected improvement times the probability of feasibility, or that alone until a point is feasible.
The plain surrogate is this package's GP, not DACE, because a bench's readings are noisy.
With experience, the start begins with each logged campaign's best point, since a kernel has no mean.
"""

import numpy as np
from pydantic import Field

from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.policy import Capabilities
from policies.problem import Array, Problem
from policies.published.batches import Batch, BatchPolicy
from policies.published.ego.feasibility import Feasibility
from policies.published.ego.models import Surrogates, SurrogateSettings
from policies.search import evolution

PLAIN_START = 40
SEEDS = 400


class ConstrainedEgoSettings(SurrogateSettings):
    start_points: int | None = Field(default=None, ge=2, le=10_000)
    population: int = Field(default=40, ge=4, le=SEEDS)
    generations: int = Field(default=30, ge=1, le=10_000)


class ConstrainedEgo(BatchPolicy[ConstrainedEgoSettings]):
    """Expected improvement times the probability of feasibility, on a GP or on MDKL."""

    capabilities = Capabilities(constraints=True, experience=True)
    settings_model = ConstrainedEgoSettings

    def __init__(self, problem: Problem, settings: ConstrainedEgoSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self._surrogates = Surrogates(problem, settings)

    def design_size(self) -> int:
        return self.settings.start_points or (
            self.problem.dimension if self.settings.experience else PLAIN_START
        )

    def known_good(self) -> Array:
        return self._surrogates.best_logged

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        problem, settings, goal = self.problem, self.settings, self.problem.objectives[0]
        models, memory = self._surrogates.fit(evidence, range(len(problem.channels)), self.state)
        feasibility, model = Feasibility(problem, models, evidence), models[goal.channel]
        feasible_costs = goal.sign * model.warp(evidence.y[feasibility.met, goal.channel])

        def merit(u: Array) -> Array:
            if not feasible_costs.size:
                return feasibility.log_probability(u)
            mean, sd = model.predict(u)
            gain = log_expected_improvement(goal.sign * mean, sd, feasible_costs.min())
            return gain + feasibility.log_probability(u)

        leaders = evidence.x[evidence.ranking(problem)[:5]]
        seeds = np.vstack(
            [evolution.scatter(leaders, rng, SEEDS // 2), rng.random((SEEDS // 2, problem.dimension))]
        )
        ranked = evolution.maximise(merit, seeds, rng, settings.population, settings.generations)
        return Batch(np.vstack([ranked, seeds]), 1, memory)
