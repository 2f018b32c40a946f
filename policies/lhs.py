"""The baseline without a model."""

import numpy as np

from policies.policy import Capabilities, Policy, Settings
from policies.problem import Proposal
from policies.search.sampling import any_admissible, first_admissible, latin_hypercube, tried


class LatinHypercube(Policy[Settings]):
    """Spreads the budget evenly over the whole box. Behind the screen, it feels out the limits.

    After McKay, Beckman and Conover. A point that an interlock forbids is replaced by a random one,
    and an extended budget gets a hypercube of its own.
    """

    capabilities = Capabilities(several_objectives=True, constraints=True)

    def ask(self) -> Proposal:
        problem, count = self.problem, len(self.history)
        start, size = self.memo.get("design", (0, 0))
        if count >= start + size:
            start, size = count, max(problem.budget - count, 1)
        design = latin_hypercube(np.random.default_rng([self.seed, start, size]), size, problem.dimension)
        point = first_admissible(problem, design[count - start][None], tried(problem, self.history))
        if point is None:
            point = any_admissible(problem, self.rng(), self.history)
        return Proposal(problem.from_unit(point), memo={"design": (start, size)})
