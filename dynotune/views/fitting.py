"""The surrogate fitted to a run, from its journal alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from controller.errors import InputError
from controller.results.run import Run
from controller.results.sources import source_of
from policies.models.evidence import Evidence
from policies.models.surrogate import ChannelModel, Surrogate
from policies.problem import Problem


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
        source = source_of(run)
    except InputError as error:
        raise CannotFit(str(error)) from error
    problem, evidence = source.problem, source.evidence
    needed = problem.dimension + 2  # One more than a plane takes, or nothing is known of the error.
    if len(np.unique(evidence.x[evidence.sound], axis=0)) < needed:
        raise CannotFit(f"a model needs clean measurements at {needed} different settings or more")
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            models = Surrogate(problem, evidence).models
    except (ArithmeticError, ValueError) as error:
        raise CannotFit(f"no model could be fitted to the readings ({error})") from error
    return Fit(problem, evidence, dict(zip(problem.channels, models, strict=True)))
