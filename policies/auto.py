"""The default policy: a GP for each channel, searched by differential evolution."""

import numpy as np
from numpy.linalg import LinAlgError

from policies import evolution, improvement, opening
from policies.evidence import Evidence
from policies.modelling import COLD_POINTS, Beliefs, Modeller
from policies.policy import Capabilities, Policy, Settings
from policies.problem import Array, Problem, Proposal
from policies.recommending import recommend
from policies.sampling import any_admissible, first_admissible, tried


class AutoSettings(Settings):
    experience: str | None = None


class Auto(Policy[AutoSettings]):
    """Works outward from the safe point and keeps clear of limits. The one to use on an engine."""

    capabilities = Capabilities(constraints=True, experience=True)
    settings_model = AutoSettings

    def __init__(self, problem: Problem, settings: AutoSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self._modeller = Modeller(problem, settings.experience)

    def ask(self) -> Proposal:
        problem, rng = self.problem, self.rng()
        evidence = Evidence.of(problem, self.history)
        try:
            beliefs = self._beliefs(evidence)
            if beliefs and (len(evidence.x) >= COLD_POINTS or beliefs.experienced):
                candidates = improvement.candidates(problem, beliefs, rng)
            else:
                candidates = opening.around_first(problem, evidence, rng)
        except LinAlgError:
            beliefs, best = None, evidence.x[evidence.ranking(problem)[:1]]
            candidates = evolution.scatter(best, rng, 200)[50:]
        point = first_admissible(problem, candidates, tried(problem, self.history))
        if point is None:
            point = any_admissible(problem, rng, self.history)
        if beliefs is None:
            return Proposal(problem.from_unit(point))
        remarks = {
            f"trust in {problem.channels[channel]}": round(it, 2) for channel, it in beliefs.trust.items()
        }
        return Proposal(problem.from_unit(point), beliefs.memo(point), remarks)

    def recommend(self) -> list[Array]:
        return recommend(
            self.problem, self.history + self.repeats, lambda it: self._modeller.beliefs(it, self.memo).models
        )

    def _beliefs(self, evidence: Evidence) -> Beliefs | None:
        enough = self.settings.experience is not None or len(evidence.x) >= COLD_POINTS
        if enough and np.isfinite(evidence.y).any(axis=0).all():
            return self._modeller.beliefs(evidence, self.memo)
        return None
