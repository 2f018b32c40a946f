"""The baseline without a model."""

import numpy as np

from policies.models.evidence import distance_to
from policies.policy import Capabilities, Policy, Settings
from policies.problem import Array, Outcome, Proposal
from policies.search.sampling import any_admissible, first_admissible, latin_hypercube, tried

WIDENING = 3
"""Points for each actuator."""


class LatinHypercube(Policy[Settings]):
    """Spreads the budget evenly over the whole box. Behind the screen, it feels out the limits.

    After McKay, Beckman and Conover. Where there are limits, the points that are nearest to the measured ones
    come first, so that few are out of the screen's reach. A point that an interlock forbids is replaced by a
    random one, and an extended budget gets a hypercube of its own.
    """

    capabilities = Capabilities(several_objectives=True, constraints=True)

    def ask(self) -> Proposal:
        problem, count = self.problem, len(self.history)
        start, size = self.memo.get("design", (0, 0))
        if count >= start + size:
            start, size = count, max(problem.budget - count, 1)
        design = latin_hypercube(np.random.default_rng([self.seed, start, size]), size, problem.dimension)
        row = self._nearest(design, start) if problem.limits else count - start
        point = first_admissible(problem, design[[row]], tried(problem, self.history))
        if point is None:
            point = any_admissible(problem, self.rng(), self.history)
        return Proposal(problem.from_unit(point), memo={"design": (start, size), "row": row})

    def _nearest(self, design: Array, start: int) -> int:
        """Of the rows that are left. The first few are the furthest instead, which widen the safe ground."""
        measured = tried(self.problem, [it for it in self.history if it.outcome is Outcome.MEASURED])
        away = distance_to(measured, design) if len(measured) else np.zeros(len(design))
        away *= -1 if len(self.history) < WIDENING * self.problem.dimension else 1
        away[[it.memo["row"] for it in self.history[start:] if "row" in it.memo]] = np.inf
        return int(away.argmin())
