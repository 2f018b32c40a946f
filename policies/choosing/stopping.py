"""When a search may end, and what it may then claim."""

from collections.abc import Mapping

import numpy as np

from policies.choosing.chooser import QUICK_GENERATIONS
from policies.choosing.coverage import is_flat, relevant_count, unseen_values
from policies.choosing.outlook import LEADERS, Outlook, Outlooks
from policies.models.evidence import Evidence
from policies.problem import Array, Problem
from policies.search import evolution

LEAST_POINTS = 3
"""For each cell, and for each actuator that matters. A model of fewer is not asked."""
QUIET = 1.5, 10
"""So many of the latest points must have gained less than half of `within`: for each actuator that matters,
and at least."""
FAMILIAR_QUIET = 0.5, 4
"""The same for an engine that experience has foretold well, since earlier engines have tested its model."""
PATIENCE = 2
"""A search that has not seen all of its ranges has to be quiet so many times as long."""
SURE = 0.8
"""How likely the result has to be to meet each constraint once more."""
CAUTION, CAUTION_IN_MAP = 1.0, 0.5
"""The deviations to the bad at which the result itself is taken."""
SURPRISE = 10.0
"""A reading is no noise if it is this many times further from the model than the usual one."""
SEEDS, POPULATION, GENERATIONS = 200, 40, 25


def may_be_asked(problem: Problem, evidence: Evidence) -> bool:
    """Whether there are points enough, every actuator has moved, and every choice has been tried."""
    cells = len(problem.grid.cells) if problem.grid else 1
    if evidence.sound.sum() < max(LEAST_POINTS * cells, problem.dimension + 2):
        return False
    tried = np.vstack([evidence.x, evidence.mishaps]).round(6)
    axes = np.flatnonzero(problem.is_searched & (problem.steps > 0)).tolist()
    return all(len(np.unique(tried[:, it])) >= evidence.choices.get(it, 2) for it in axes)


def reason_to_stop(problem: Problem, outlooks: Outlooks, within: float) -> str | None:
    """None while a better result is still likely. Each of these cells, and all of a front, has to be done."""
    if not outlooks:
        return None
    rng = np.random.default_rng(len(next(iter(outlooks.values())).evidence.x))
    if problem.grid:
        return _of_map(problem, outlooks, within, rng)
    (outlook,) = outlooks.values()
    evidence, relevant = outlook.evidence, relevant_count(outlook)
    sure = np.flatnonzero(outlook.is_feasible & (outlook.region.log_confirmed(outlook.known) > np.log(SURE)))
    each, least = FAMILIAR_QUIET if outlook.is_familiar else QUIET
    costs, quiet = outlook.as_measured, max(int(each * relevant), least)

    def has_been_quiet(count: int) -> bool:
        earlier = sure[sure < len(costs) - count]
        to_beat = costs[earlier] - within / 2 * np.abs(costs[earlier])
        return bool(len(earlier)) and not np.all(np.any(costs[sure, None] < to_beat, axis=2), axis=1).any()

    if (
        (evidence.sound.sum() < LEAST_POINTS * relevant and not outlook.is_familiar)
        or not has_been_quiet(quiet)
        or is_flat(outlook, within)
        or _was_surprised(outlook, quiet, within)
    ):
        return None
    results = sure[~np.any(np.all(costs[sure, None] > costs[sure], axis=2), axis=1)]
    # The results were chosen for looking good, so each is taken at the bad end of its own forecast.
    caution = outlook.costs(outlook.known, CAUTION) - outlook.costs(outlook.known)
    worse = (outlook.measured_costs + caution)[results]
    if lead_over(outlook, evidence.x[results], worse, outlook.hope, rng) >= within:
        return None
    what = "the front" if len(problem.objectives) > 1 else "the result"
    if not (unseen := unseen_values(outlook, rng)):
        return f"{what} is likely within {100 * within:g} % of the optimum"
    if not has_been_quiet(PATIENCE * quiet):
        return None
    return (
        f"{what} has not improved in {PATIENCE * quiet} points. A better one may lie where the search has "
        f"not been, in a part of the range of {', '.join(problem.actuators[it] for it in sorted(unseen))}"
    )


def _was_surprised(outlook: Outlook, latest: int, within: float) -> bool:
    """Whether one of the latest readings that were feasible was far better than the model allows for."""
    readings, rows = outlook.evidence.costs(outlook.problem), np.flatnonzero(outlook.is_feasible)
    misses = (outlook.costs(outlook.known) - readings)[rows]
    usual = np.maximum(SURPRISE * np.median(np.abs(misses), axis=0), within * np.abs(readings[rows]))
    return bool((misses > usual)[rows >= len(readings) - latest].any())


def _of_map(problem: Problem, outlooks: Outlooks, within: float, rng: np.random.Generator) -> str | None:
    assert problem.grid is not None
    leads: dict[int, float] = {}
    sizes: dict[int, float] = {}
    for index, outlook in outlooks.items():
        best = outlook.best(outlook.merit, rng, QUICK_GENERATIONS)[:1]
        forecast = outlook.region.forecast(best)
        if outlook.region.log_met(forecast)[0] < np.log(SURE) or len(problem.objectives) > 1:
            return None
        cost = outlook.costs(forecast, CAUTION_IN_MAP)
        leads[index], sizes[index] = lead_over(outlook, best, cost, outlook.hope, rng), abs(float(cost[0, 0]))
        if not problem.grid.is_cycle and leads[index] >= within:
            return None
    what = "every cell that can be reached"
    if problem.grid.is_cycle:
        shares: Mapping[int, float] = {at: problem.grid.cells[at].weight * it for at, it in sizes.items()}
        if sum(shares[at] * (it - within) for at, it in leads.items()) >= 0:
            return None
        what = "the cycle"
    if relevant_count(next(iter(outlooks.values()))) == 0:
        return None
    return f"{what} is likely within {100 * within:g} % of the optimum"


def lead_over(
    outlook: Outlook, results: Array, costs: Array, sigmas: float, rng: np.random.Generator
) -> float:
    """The largest `Outlook.lead` of any setting over these results, whether or not it is within reach."""
    problem, region = outlook.problem, outlook.region

    def lead(u: Array) -> Array:
        u, permitted = problem.admit(u)
        return np.where(permitted, outlook.lead(u, region.forecast(u), costs, sigmas), -np.inf)

    # A rival often lies near a setting that has a better objective and misses a constraint.
    cheapest = outlook.guesses[outlook.costs(outlook.known)[:, 0].argsort()[:LEADERS]]
    seeds = [evolution.scatter(it, rng, SEEDS) for it in (results, cheapest)]
    seeds.append(rng.random((SEEDS, problem.dimension)))
    generations = QUICK_GENERATIONS if problem.grid else GENERATIONS
    return float(lead(evolution.maximise(lead, np.vstack(seeds), rng, POPULATION, generations)[:1])[0])
