"""The factor by which constraints, limits, interlocks and failed points weigh on an expected improvement."""

from collections.abc import Mapping

import numpy as np

from policies.models.acquisition import log_probability_within
from policies.models.evidence import Evidence
from policies.models.mishaps import Mishaps
from policies.problem import Array, Problem
from policies.published.ego.models import Model


def bounded_channels(problem: Problem) -> list[int]:
    return sorted({band.channel for band in (*problem.constraints, *problem.limits)})


class Feasibility:
    """A limit counts as one more constraint, with no margin: it is the controller that guards the engine."""

    def __init__(self, problem: Problem, models: Mapping[int, Model], evidence: Evidence) -> None:
        self._problem, self._models = problem, models
        self._mishaps = Mishaps(evidence)
        self.met = evidence.violation(problem) == 0
        """Which rows of the evidence are feasible."""

    def log_probability(self, u: Array) -> Array:
        """That points can be measured, and meet every bound."""
        problem = self._problem
        total = np.where(problem.admit(u)[1], self._mishaps.log_uneventful(u), -np.inf)
        for band in (*problem.constraints, *problem.limits):
            model = self._models[band.channel]
            lower, upper = float(model.warp(band.lower)), float(model.warp(band.upper))
            total += log_probability_within(*model.predict(u), lower, upper)
        return total
