"""The surrogate fitted to a run, from its journal alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from controller.errors import InputError
from controller.guard import Guard
from controller.ledger import observe
from controller.problem import problem_of
from controller.records import Kind
from controller.run import Run
from policies.evidence import Evidence
from policies.problem import Problem
from policies.surrogate import ChannelModel, Surrogate


class CannotFit(Exception):
    """The run's points support no model. The message says why."""


@dataclass(frozen=True)
class Fit:
    """A model of each of the campaign's channels, over the problem's unit cube."""

    problem: Problem
    evidence: Evidence
    models: Mapping[str, ChannelModel]


def fit_run(run: Run) -> Fit:
    """Raises `CannotFit`."""
    try:
        problem = problem_of(run.campaign, Guard(run.campaign, {}), run.units, run.folder)
    except InputError as error:  # The safe point may keep an interlock only as a wire rounds it.
        raise CannotFit(str(error)) from error
    # As in the ledger: a limit that kept the campaign from starting was none of the setpoints' doing.
    start = next((point.index for point in run.points if point.is_good), len(run.points))
    told = (point for point in run.points if point.index >= start or point.kind is Kind.IMPORTED)
    observations = [seen for point in told if (seen := observe(problem, point)) and np.isfinite(seen.x).all()]
    needed = problem.dimension + 2  # One more than a plane takes, or nothing is known of the error.
    too_few = CannotFit(f"a model needs clean measurements at {needed} different settings or more")
    if len(observations) < needed:
        raise too_few
    evidence = Evidence.of(problem, observations)
    if len(np.unique(evidence.x[evidence.sound], axis=0)) < needed:
        raise too_few
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            models = Surrogate(problem, evidence).models
    except (ArithmeticError, ValueError) as error:
        raise CannotFit(f"no model could be fitted to the readings ({error})") from error
    return Fit(problem, evidence, dict(zip(problem.channels, models, strict=True)))
