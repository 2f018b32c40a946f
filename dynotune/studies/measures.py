"""How good a search's points are, judged on their true values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from drivers.files.errors import InputError
from dynotune.studies.trial import Progress
from policies.problem import Array, Band, Mask, Problem

CHECKPOINTS = 25


@dataclass(frozen=True)
class Measure:
    of: Callable[[Array], float]
    """From the true values (points, channels) so far. NaN if there is nothing to judge."""
    sign: float = 1.0
    """Times this, less is better."""


def progress(measures: Mapping[str, Measure], truth: Array) -> Progress:
    points = np.unique(np.ceil(len(truth) * np.arange(1, CHECKPOINTS + 1) / CHECKPOINTS)).astype(int).tolist()
    return Progress(points, {name: [it.of(truth[:n]) for n in points] for name, it in measures.items()})


def on_front(problem: Problem, judge: Callable[[Array], float], sign: float = 1.0) -> Measure:
    """A measure of the costs (points, objectives) of the feasible points that no other beats."""

    def of(truth: Array) -> float:
        feasible = truth[_within(truth, (*problem.constraints, *problem.limits))]
        costs = np.column_stack([it.sign * feasible[:, it.channel] for it in problem.objectives])
        if not len(costs):
            return np.nan
        return float(
            judge(moocore.filter_dominated(costs) if costs.shape[1] > 1 else costs.min(axis=0)[None])
        )

    return Measure(of, sign)


def general(problem: Problem, reference_point: Sequence[float] | None) -> dict[str, Measure]:
    """The measures that need no knowledge of the optimum."""
    measures = {}
    signs = np.array([it.sign for it in problem.objectives])
    if reference_point is not None and not 1 < len(reference_point) == len(signs):
        raise InputError("reference_point: it needs several objectives, and has one value for each")
    if len(signs) == 1:
        measures["best"] = on_front(problem, lambda costs: signs[0] * costs[0, 0], float(signs[0]))
    elif reference_point is not None:
        corner = signs * reference_point
        measures["hypervolume"] = on_front(problem, lambda it: moocore.hypervolume(it, ref=corner), -1.0)
    if bands := (*problem.constraints, *problem.limits):
        measures["feasible"] = Measure(lambda truth: float(_within(truth, bands).sum()), -1.0)
    if problem.limits:
        measures["beyond_limit"] = Measure(lambda truth: float((~_within(truth, problem.limits)).sum()))
    return measures


def _within(truth: Array, bands: Sequence[Band]) -> Mask:
    inside = np.isfinite(truth).all(axis=1)
    for band in bands:
        inside &= (truth[:, band.channel] >= band.lower) & (truth[:, band.channel] <= band.upper)
    return np.asarray(inside)
