"""Which of the measured points to recommend: the model's choice, not the luckiest reading."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import LinAlgError

from policies.models.evidence import Evidence
from policies.models.safe_region import SafeRegion
from policies.models.surrogate import ChannelModel, Surrogate
from policies.problem import Array, Observation, Outcome, Problem

CONFIDENT = 0.97
MAX_RANKED = 20

Modelling = Callable[[Evidence], Sequence[ChannelModel]]


def recommend(
    problem: Problem, observations: Sequence[Observation], modelling: Modelling | None = None
) -> list[Array]:
    """The setpoints whose readings were feasible, best first.

    Those that the model is confident of, with a margin to each constraint, come in the order of its
    objective; with several objectives, of the most even compromise. The rest follow, likeliest first.
    """
    tripped = {tuple(seen.x) for seen in observations if seen.outcome is Outcome.LIMIT}
    clean = [seen for seen in observations if seen.outcome is Outcome.MEASURED and np.isfinite(seen.y).all()]
    clean = [seen for seen in clean if tuple(seen.x) not in tripped]
    readings = Evidence.of(problem, clean)
    feasible = np.flatnonzero(readings.violation(problem) == 0)
    if not feasible.size:
        return []
    evidence = Evidence.of(problem, observations)
    try:
        models = modelling(evidence) if modelling else Surrogate(problem, evidence).models
        region = SafeRegion(problem, models, evidence)
        forecast = region.forecast(readings.x[feasible])
        doubt = np.maximum(np.log(CONFIDENT) - region.log_feasible(forecast), 0)
        values = {
            it.channel: models[it.channel].warp.inverse(forecast[it.channel][0]) for it in problem.objectives
        }
    except LinAlgError:
        doubt, values = np.zeros(feasible.size), dict(enumerate(readings.y[feasible].T))
    costs = np.column_stack([it.sign * values[it.channel] for it in problem.objectives])
    order = feasible[np.lexsort((_regret(costs), doubt))]
    distinct = {tuple(clean[row].x): clean[row].x for row in order}
    return list(distinct.values())[:MAX_RANKED]


def _regret(costs: Array) -> Array:
    """The worst shortfall in any objective, on the scale that the best points of each span."""
    corners = costs[costs.argmin(axis=0)]
    span = np.ptp(corners, axis=0)
    shortfall = (costs - costs.min(axis=0)) / np.where(span > 0, span, 1.0)
    return np.asarray(shortfall.max(axis=1) + 0.01 * shortfall.sum(axis=1))
