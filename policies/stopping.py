"""When a search may end: the result is sure to be feasible, and nothing is likely to be much better."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError
from scipy.special import log_ndtr

from policies.models.evidence import Evidence
from policies.models.safe_region import SafeRegion
from policies.models.surrogate import ChannelModel, Surrogate
from policies.problem import Array, Observation, Problem
from policies.recommending import Modelling, assured_costs
from policies.search import evolution

LEAST_POINTS = 3
"""For each actuator. A model of fewer is not asked."""
QUIET_POINTS = 2
"""For each actuator, so many of the latest points must have gained less than half of `within`."""
LEAST_QUIET = 12
SURE = 0.8
"""How likely the result has to be to meet each constraint once more."""
RIVAL = 0.1
"""The search goes on while any one setting has this chance to be feasible and better by `within`."""
DOUBT = 2.0
"""A factor on the models' deviations."""
CAUTION = 2.0
"""Standard deviations of a result's own objective."""
SEEDS, POPULATION, GENERATIONS = 200, 40, 25


def reason_to_stop(
    problem: Problem, observations: Sequence[Observation], within: float, modelling: Modelling | None = None
) -> str | None:
    """None while a better result is still likely. Every cell of a map, and all of a front, has to be done."""
    evidence = Evidence.of(problem, observations)
    if evidence.sound.sum() < LEAST_POINTS * problem.dimension or has_untried_values(problem, evidence):
        return None
    parts = list(_operating_points(problem, evidence))
    if not all(len(rows) for _, rows in parts):
        return None
    try:
        models = modelling(evidence) if modelling else Surrogate(problem, evidence).models
    except LinAlgError:
        return None
    rng = np.random.default_rng(len(observations))
    if not all(_is_done(part, models, evidence, rows, within, rng) for part, rows in parts):
        return None
    what = (
        "every cell is"
        if problem.grid
        else "the front is"
        if len(problem.objectives) > 1
        else "the result is"
    )
    return f"{what} likely within {100 * within:g} % of the optimum"


def has_untried_values(problem: Problem, evidence: Evidence) -> bool:
    """Whether a coarse actuator has stood still, or one with choices has not had them all."""
    tried = np.vstack([evidence.x, evidence.mishaps]).round(6)
    wanted = {axis: 2 for axis in range(problem.dimension) if problem.steps[axis]} | dict(evidence.choices)
    calibrated = np.isnan(problem.grid.cells[0].fixed) if problem.grid else np.ones(problem.dimension, bool)
    return any(calibrated[axis] and len(np.unique(tried[:, axis])) < count for axis, count in wanted.items())


def _operating_points(problem: Problem, evidence: Evidence) -> Iterator[tuple[Problem, np.ndarray]]:
    """Each as a problem of its own, with the rows that were measured feasible there."""
    cells = problem.grid.cells if problem.grid else ()
    for part in [replace(problem, constraints=it.constraints, fixed=it.fixed) for it in cells] or [problem]:
        is_there = np.isclose(part.to_unit(part.unrounded(evidence.x)), evidence.x).all(axis=1)
        yield part, np.flatnonzero(is_there & evidence.sound & (evidence.violation(part) == 0))


def _is_done(
    problem: Problem,
    models: Sequence[ChannelModel],
    evidence: Evidence,
    feasible: np.ndarray,
    within: float,
    rng: np.random.Generator,
) -> bool:
    region = SafeRegion(problem, models, evidence)
    known = region.forecast(evidence.x)
    sure = feasible[region.log_confirmed(known)[feasible] > np.log(SURE)]
    earlier = sure[sure < len(evidence.x) - max(QUIET_POINTS * problem.dimension, LEAST_QUIET)]
    if not len(earlier):
        return False
    costs = assured_costs(problem, region, known)
    to_beat = costs[earlier] - within / 2 * np.abs(costs[earlier])
    if (costs[sure, None] < to_beat).any(axis=2).all(axis=1).any():
        return False

    results = sure[_undominated(costs[sure])]
    # The results were chosen for looking good, so each is taken at the bad end of its own forecast.
    worse = [
        it.sign
        * models[it.channel].warp.inverse(known[it.channel][0] + it.sign * CAUTION * known[it.channel][1])
        for it in problem.objectives
    ]
    to_beat = np.maximum(costs, np.transpose(worse))[results] - within * np.abs(costs[results])

    def log_chance(u: Array) -> Array:
        """To be feasible, and to beat each result in some objective."""
        u, permitted = problem.admit(u)
        forecast = [(mean, DOUBT * sd) for mean, sd in region.forecast(u)]
        leads = []
        for goal, bar in zip(problem.objectives, to_beat.T, strict=True):
            mean, sd = forecast[goal.channel]
            leads.append(goal.sign * (models[goal.channel].warp(goal.sign * bar)[:, None] - mean) / sd)
        better = log_ndtr(np.max(leads, axis=0).min(axis=0))
        return np.where(permitted, better + region.log_met(forecast) + region.log_uneventful(u), -np.inf)

    seeds = [evolution.scatter(evidence.x[results], rng, SEEDS), rng.random((SEEDS, problem.dimension))]
    rival = evolution.maximise(log_chance, np.vstack(seeds), rng, POPULATION, GENERATIONS)[:1]
    return bool(log_chance(rival)[0] < np.log(RIVAL))


def _undominated(costs: Array) -> np.ndarray:
    return np.flatnonzero(~np.any(np.all(costs[:, None] > costs, axis=2), axis=1))
