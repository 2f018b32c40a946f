"""Headway where the channels are too rugged for a smooth model: move one actuator at a time.

A model of the distance from the ideal point, with a finely resolved curve for each actuator, learns ripples
that no model of all actuators together could. It needs points that differ in one actuator, so it picks those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from policies.models import gp
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.models.surrogate import COLD_STEPS, WARM_STEPS, Surrogate
from policies.problem import Array, Problem

POINTS_PER_ACTUATOR = 8
"""Until then, a smooth model's errors may only mean that it has seen too little."""
SMOOTH, RUGGED = 0.06, 0.12
"""A model's typical error beyond the readings' own, as a share of the channel's spread."""
MOST_TURNS = 0.75
STRONG = 0.2
"""The ripples' variance, as a share of the distance's."""
NOISY = 0.1
"""If noise explains this share of what the ripples do, there is too little to be learnt from one move."""
BUMPS = 50
"""Along each actuator. They resolve ripples down to about a tenth of its range."""
ANYWHERE, BORROWED, NUDGED = 40, 12, 12
"""The values to weigh for each actuator: at random, from the best points, and near the present one."""
MAX_ACTUATORS, MAX_MOVES = 12, 3
"""How many actuators one turn weighs, and how many of them it moves."""


def share_of_turns(problem: Problem, surrogate: Surrogate, memory: Any) -> float:
    """By how badly the worst objective's model foretells readings that are left out of it.

    A smooth search crowds into the places that it can foretell, which hides the ripples from that test.
    So once `moves` has found them strong, the earliest points, which it did not pick, are tested apart.
    """
    if len(surrogate.evidence.x) < POINTS_PER_ACTUATOR * problem.dimension:
        return 0.0
    error, strong = 0.0, memory and _are_strong(*np.exp(memory[-2:]))
    for process in (surrogate.models[goal.channel].process for goal in problem.objectives):
        misses = np.abs(process.leave_one_out()[0] - process.data.y) - np.sqrt(process.data.noise)
        error = max(error, np.median(misses), np.median(misses[: 3 * problem.dimension]) if strong else 0.0)
    return float(np.interp(error, [SMOOTH, RUGGED], [0.0, MOST_TURNS]))


def moves(
    problem: Problem,
    evidence: Evidence,
    prudence: Callable[[Array], Array],
    rng: np.random.Generator,
    memory: Any,
) -> tuple[Array, Any]:
    """The best move of each actuator off the best feasible point, best first, and a memory for next time.

    `prudence` is the log-probability that all goes well at a point. There may be no move worth making.
    """
    nothing = np.empty((0, problem.dimension))
    evidence = evidence.rows(np.flatnonzero(evidence.sound))
    feasible = np.flatnonzero(evidence.violation(problem) == 0)
    if len(feasible) < BORROWED:
        return nothing, memory
    process = _distance_model(problem, evidence, memory)
    memory = process.theta.round(4).tolist()
    if process.noise > NOISY * process.trend:
        return nothing, memory
    leaders = feasible[np.argsort(process.data.y[feasible])[:BORROWED]]
    lines = _lines(evidence.x[leaders], rng)
    u = problem.admit(lines.reshape(-1, problem.dimension))[0]
    worth = log_expected_improvement(*process.predict(u, _bumps(u)), process.data.y[leaders[0]])
    worth += (prudent := prudence(u))
    best = worth.reshape(len(lines), -1).argmax(axis=1) + lines.shape[1] * np.arange(len(lines))
    best = best[np.argsort(-worth[best])]
    return u[best[prudent[best] > np.log(0.5)]], memory


def _are_strong(ripples: float, noise: float) -> bool:
    return ripples > STRONG and noise <= NOISY * ripples


def _distance_model(problem: Problem, evidence: Evidence, memory: Any) -> gp.GaussianProcess:
    costs = _standardised(evidence.costs(problem))
    distance = np.linalg.norm(costs - costs.min(axis=0), axis=1)
    data = gp.Data(evidence.x, _standardised(distance), _bumps(evidence.x), np.zeros(len(distance)))
    prior = gp.Prior.of(problem.dimension)
    process = gp.condition(data, prior, np.array(memory) if memory else None)
    return gp.fit(process, prior, WARM_STEPS if memory else COLD_STEPS)


def _lines(leaders: Array, rng: np.random.Generator) -> Array:
    """(lines, points, actuators): the first leader, with one actuator varied along each line."""
    start = leaders[0]
    actuators = rng.permutation(len(start))[:MAX_ACTUATORS]
    nudged = start + 0.5 / BUMPS * rng.standard_normal((NUDGED, len(start)))
    values = np.vstack([rng.random((ANYWHERE, len(start))), leaders, nudged])
    return np.where(np.eye(len(start), dtype=bool)[actuators, None], values, start)


def _bumps(u: Array) -> Array:
    """Features whose squares add up to about 1."""
    offsets = BUMPS * u[:, :, None] - np.arange(BUMPS + 1)
    # The cap spares exp its slow path for results that are all but 0.
    heights = np.exp(-0.5 * np.minimum(offsets**2, 100)).reshape(len(u), -1)
    return np.asarray(heights / np.sqrt(np.sqrt(np.pi) * u.shape[1]))


def _standardised(values: Array) -> Array:
    spread = values.std(axis=0)
    return np.asarray((values - values.mean(axis=0)) / np.where(spread > 0, spread, 1.0))
