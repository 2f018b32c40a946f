"""One objective at one operating point: the search's own best point, until that has stalled."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from policies.auto import wanted_moves
from policies.auto.improvement import Search
from policies.auto.model_choice import Models
from policies.choosing import coverage
from policies.choosing.outlook import Outlook
from policies.models.evidence import distance_to, squared_distances
from policies.problem import Array

GENERATIONS = (25, 60), (40, 15)
"""At these numbers of points. Following a thin feasible ridge takes many, and counts most early on."""
POLISHING = (20, 40), (1.0, 0.4)
"""At these numbers of points for each actuator, the share of those generations that is still needed."""
GUIDED_GENERATIONS = 45
SLIGHT_GAIN = 0.002
"""The search has stalled when its next point promises no larger share of the objective."""
SAME_PLACE, NEAR_FACTOR = 0.05, 5.0
"""A point this near to a measured one has to promise so many times more."""
RIVAL, LEAVE, CHECK = TURNS = range(3)
"""Then the points take turns: to the best rival, away from all measured ones, and along one actuator."""
LEAST_GAIN, LEAST_LEAD = 0.001, 0.005
"""As shares of the objective: what a better result has to promise, and what a rival may yet gain."""
SURE = 0.65
"""Until its best point is this likely to be confirmed, it has not."""
SURPRISE = 2.5
"""In standard deviations of a reading."""


def candidates(
    outlook: Outlook, fitted: Models, rng: np.random.Generator, checked: Sequence[int]
) -> tuple[Array, list[int]]:
    """Points of the unit cube in the order of their worth, and the actuators that were `checked` last."""
    problem, evidence, search = outlook.problem, outlook.evidence, Search(outlook)
    count = len(evidence.x)
    generations = int(np.interp(count, *GENERATIONS) * np.interp(count / problem.dimension, *POLISHING))
    found = (
        _way_to(outlook, search.anywhere(rng, GUIDED_GENERATIONS)) if fitted.experienced else evidence.x[:0]
    )
    if not len(found):
        early = None if fitted.experienced else wanted_moves.toward_middle(problem, evidence)
        found = search.nearby(rng, generations, early)
    if count <= problem.dimension + 1 or not _has_stalled(search, found[0]):
        return found, list(checked)
    turn = count % len(TURNS)
    if search.chance >= SURE and coverage.is_flat(outlook, 5 * SLIGHT_GAIN):
        turn = LEAVE if turn == CHECK or not problem.limits else turn
    if turn != CHECK and (better := _better_result(search, rng, generations)) is not None:
        return better, list(checked)
    if turn == LEAVE:
        return _elsewhere(search, rng, generations), list(checked)
    if turn == RIVAL and search.chance < SURE:
        return found, list(checked)
    if turn == RIVAL and (rivals := _rival(search, rng, generations)) is not None:
        return rivals, list(checked)
    axis, move = wanted_moves.check(problem, evidence, search.leaders[0], checked)
    if fitted.transferred:  # A check goes against experience, so that may not vouch for the limits.
        own = {it.channel for it in problem.limits} if rng.random() < 0.5 else range(len(problem.channels))
        pairs = enumerate(zip(fitted.cold.models, fitted.chosen, strict=True))
        search = Search(Outlook(problem, [cold if at in own else it for at, (cold, it) in pairs], evidence))
    return search.nearby(rng, generations, move), [axis, *checked][: problem.is_searched.sum() - 1]


def _better_result(search: Search, rng: np.random.Generator, generations: int) -> Array | None:
    """Only a measured setting can be the result, so the one that the models like best has to be measured."""
    outlook = search.outlook
    best = outlook.best(outlook.merit, rng, generations)
    held = outlook.as_measured[outlook.is_feasible, 0]
    cost = -outlook.prices[0] * outlook.merit(best[:1], outlook.region.forecast(best[:1]))[0]
    return best if cost < held.min(initial=np.inf) - LEAST_GAIN * abs(search.to_beat) else None


def _rival(search: Search, rng: np.random.Generator, generations: int) -> Array | None:
    """The setting that could beat the result by most. It is what keeps `within` from ending the search."""
    if search.chance < SURE:
        return None
    outlook = search.outlook
    costs = np.array([[outlook.problem.objectives[0].sign * search.to_beat]])
    lead = partial(outlook.lead, costs=costs, sigmas=outlook.hope)
    rivals = outlook.best(lead, rng, generations)
    return rivals if lead(rivals[:1], outlook.region.forecast(rivals[:1]))[0] > LEAST_LEAD else None


def _elsewhere(search: Search, rng: np.random.Generator, generations: int) -> Array:
    """To a value that is unseen, or else to new ground. Under limits, a long way is the strides' business."""
    outlook = search.outlook
    # Experience is too sure of the limits to vouch for a move to the ends of a range.
    if outlook.landmarks is None and (unseen := coverage.unseen_values(outlook, rng)):
        return search.nearby(rng, generations, wanted_moves.toward_value(*next(iter(unseen.items()))))
    if outlook.problem.limits and (rivals := _rival(search, rng, generations)) is not None:
        return rivals
    ground = outlook.evidence.x[:0] if outlook.problem.limits else coverage.open_ground(outlook, rng)
    return search.nearby(rng, generations, wanted_moves.to_new_ground(outlook.evidence, ground), ground)


def doubted_best(outlook: Outlook) -> Array | None:
    """The setting with the best feasible reading, if the model passes it over for one that read far worse."""
    problem, evidence = outlook.problem, outlook.evidence
    rows = np.flatnonzero(outlook.is_feasible & problem.allows(evidence.x))
    if len(rows) <= problem.dimension + 2:
        return None
    goal, readings = problem.objectives[0], evidence.costs(problem)[:, 0]
    best, chosen = rows[readings[rows].argmin()], rows[outlook.costs(outlook.known)[rows, 0].argmin()]
    # The model's own noise has grown to explain this reading, so the others have to tell what noise is.
    misses = np.abs(readings - outlook.costs(outlook.known)[:, 0])[rows]
    noise = max(np.median(misses), evidence.sem[best, goal.channel], SLIGHT_GAIN * abs(readings[best]))
    return evidence.x[best] if readings[chosen] - readings[best] > 2 * SURPRISE * noise else None


def _way_to(outlook: Outlook, goal: Array) -> Array:
    """Its points that are within reach, furthest first. So experience is put to the test on the way."""
    visited, region = outlook.evidence.x, outlook.region
    start = visited[squared_distances(goal[None], visited).argmin()]
    way, permitted = outlook.problem.admit(np.linspace(goal, start, 20, endpoint=False)[:16])
    return way.compress(permitted & (region.recklessness(way, region.forecast(way)) == 0), axis=0)


def _has_stalled(search: Search, u: Array) -> bool:
    """Whether measuring this point would teach next to nothing."""
    visited = search.outlook.evidence.x
    away = distance_to(visited, u[None])[0]
    if search.chance >= SURE:
        return search.gain(u) < SLIGHT_GAIN * abs(search.to_beat) * (NEAR_FACTOR if away < SAME_PLACE else 1)
    # Small moves are what it takes to get inside the constraints, but not one after another.
    return len(visited) > 1 and max(away, distance_to(visited[:-1], visited[-1:])[0]) < SAME_PLACE / 2
