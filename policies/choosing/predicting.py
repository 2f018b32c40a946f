"""The best settings by the models alone, wherever the data supports them. Nothing is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from policies.choosing import fronts
from policies.choosing.outlook import Outlook, outlooks_of
from policies.models.committee import Committee
from policies.models.data_range import DataRange
from policies.models.evidence import Evidence
from policies.models.safe_region import LEAST_SCATTER
from policies.models.surrogate import Model, Surrogate
from policies.problem import Array, Mask, Observation, Problem

LEAST_CHANCE = 0.5
"""A setting that is less likely to be feasible is no prediction."""
SHIFT_SIGMAS = 3.0
"""So far off, today's readings show that the engine has changed."""


@dataclass(frozen=True)
class _WithinData:
    """`Rules` for which the end of the data is one more interlock."""

    problem: Problem
    data: DataRange

    def snap(self, x: Array) -> Array:
        return self.problem.rules.snap(x) if self.problem.rules else x

    def permits(self, x: Array) -> Mask:
        is_inside = self.data.contains(self.problem.to_unit(x.reshape(-1, x.shape[-1]))).reshape(x.shape[:-1])
        return is_inside & self.problem.rules.permits(x) if self.problem.rules else is_inside


def outlooks_within_data(problem: Problem, models: Sequence[Model], evidence: Evidence) -> dict[int, Outlook]:
    """The end of the data takes the place of a search's strides."""
    narrowed = replace(problem, rules=_WithinData(problem, DataRange.of(problem, evidence)))
    return outlooks_of(narrowed, models, evidence, stride=np.inf)


def least_points(problem: Problem) -> int:
    """One more than a plane takes, or nothing is known of the error."""
    return int(np.isfinite(problem.span).sum()) + 2


def ranking(problem: Problem, observations: Sequence[Observation]) -> list[Array]:
    """The setpoints that are fit to be confirmed as the result; none, if the carried points cannot tell."""
    carried = Evidence.of(problem, [it for it in observations if it.is_carried])
    if len(np.unique(carried.x[carried.sound], axis=0)) < least_points(problem):
        return []
    try:
        evidence = Evidence.of(problem, _as_of_today(problem, carried, observations))
        outlook = outlooks_within_data(
            problem, [*map(Committee.around, Surrogate(problem, evidence).models)], evidence
        )[0]
        best = fronts.best_settings(outlook)[0]
    except LinAlgError:
        return []
    return [problem.from_unit(best)] if outlook.is_promising(best, LEAST_CHANCE) else []


def _as_of_today(
    problem: Problem, carried: Evidence, observations: Sequence[Observation]
) -> list[Observation]:
    """Where today's readings are all off the same way, the engine has changed. The carried ones follow."""
    today = Evidence.of(problem, [it for it in observations if not it.is_carried])
    today, shifts = today.rows(np.flatnonzero(today.sound)), np.zeros(len(problem.channels))
    for channel, model in enumerate(Surrogate(problem, carried).models if len(today.x) > 1 else ()):
        mean, sd = model.predict(today.x)
        expected = model.warp.inverse(mean)
        misses = today.y[:, channel] - expected
        weights = (model.warp.slope(expected) / np.hypot(sd, max(model.reading_sd, LEAST_SCATTER))) ** 2
        shift = weights @ misses / weights.sum()
        if abs(shift) * np.sqrt(weights.sum()) > SHIFT_SIGMAS and (misses * shift > 0).all():
            shifts[channel] = shift
    return [
        replace(it, y=it.y + shifts, way=None) if it.is_carried and shifts.any() else it
        for it in observations
    ]
