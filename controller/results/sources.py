"""A run as something to learn from. This needs no driver and no policy, so its folder is enough."""

import numpy as np

from controller.guard import Guard
from controller.journal.point_log import Briefing
from controller.plan.problem import problem_of
from controller.results.run import Run
from policies.experience.corpus import Source
from policies.models import drift, outliers
from policies.models.evidence import Evidence
from policies.problem import Observation, Problem


def source_of(run: Run) -> Source:
    """Raises `InputError` if the safe point keeps an interlock only as a wire rounds it."""
    problem = problem_in(run)
    return Source(run.folder.resolve().name, problem, Evidence.of(problem, observations_of(run, problem)))


def problem_in(run: Run) -> Problem:
    """Raises `InputError`, as `source_of` does."""
    return problem_of(run.campaign, Guard(run.campaign, {}), run.units, run.folder)


def observations_of(run: Run, problem: Problem) -> list[Observation]:
    """Of the problem's channels, with outliers replaced and drift taken out."""
    observations = [it for it in Briefing(problem, run.points).observations if np.isfinite(it.x).all()]
    return drift.corrected(outliers.replaced(observations))
