"""Which of the measured points to recommend: the model's choice, not the luckiest reading."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import LinAlgError

from policies.models.evidence import Evidence
from policies.models.safe_region import Forecast, SafeRegion
from policies.models.surrogate import ChannelModel, Surrogate
from policies.problem import Array, Observation, Outcome, Problem

CONFIDENT = 0.97
MAX_RANKED = 20
SURE = 0.95
"""A point that is this likely to meet each constraint once more is not doubted for that."""
DOUBT_PRICE = 0.04
"""The share of the objective that a point pays for each unit of doubt, which is in log-probability."""
UNMET, UNCONFIRMED = 0.5, 0.3
"""What counts as doubt: that the engine truly meets the constraints, and that one more reading will.
A confirmation that fails costs only a point, so a margin that is dear to keep is kept smaller."""
MOST_DOUBT = 2.0
LEAST_PRICE, MOST_PRICE = 0.5, 4.0
"""That price in standard deviations of the costs, for an objective whose zero means nothing."""

Modelling = Callable[[Evidence], Sequence[ChannelModel]]


def recommend(
    problem: Problem, observations: Sequence[Observation], modelling: Modelling | None = None
) -> list[Array]:
    """The setpoints whose readings were feasible, best first.

    They come in the order of their `assured_costs`; with several objectives, of the most even compromise.
    """
    tripped = {tuple(seen.x) for seen in observations if seen.outcome is Outcome.LIMIT}
    clean = [seen for seen in observations if seen.outcome is Outcome.MEASURED and np.isfinite(seen.y).all()]
    clean = [seen for seen in clean if tuple(seen.x) not in tripped]
    clean = [seen for seen in clean if not seen.is_carried or problem.allows(problem.to_unit(seen.x))]
    readings = Evidence.of(problem, clean)
    feasible = np.flatnonzero(readings.violation(problem) == 0)
    if not feasible.size:
        return []
    evidence = Evidence.of(problem, observations)
    try:
        models = modelling(evidence) if modelling else Surrogate(problem, evidence).models
        region = SafeRegion(problem, models, evidence)
        costs = assured_costs(problem, region, region.forecast(readings.x))[feasible]
    except LinAlgError:
        costs = readings.costs(problem)[feasible]
    order = feasible[np.argsort(_regret(costs), kind="stable")]
    distinct = {tuple(clean[row].x): clean[row].x for row in order}
    return list(distinct.values())[:MAX_RANKED]


def assured_costs(problem: Problem, region: SafeRegion, forecast: Forecast) -> Array:
    """(points, objectives): the modelled costs in their own units, plus a price for any doubt of feasibility.

    The price is bounded, so that no certainty makes up for a far worse objective.
    """
    models = region.models
    costs = np.column_stack(
        [it.sign * models[it.channel].warp.inverse(forecast[it.channel][0]) for it in problem.objectives]
    )
    spread = np.ptp(np.quantile(costs, [0.16, 0.84], axis=0), axis=0) / 2
    price = np.maximum(DOUBT_PRICE * np.abs(costs.min(axis=0)), LEAST_PRICE * spread)
    price = np.minimum(price, MOST_PRICE * costs.std(axis=0))
    doubt = UNCONFIRMED * np.maximum(np.log(SURE) - region.log_confirmed(forecast), 0)
    doubt -= UNMET * region.log_met(forecast)
    return np.asarray(costs + price * np.minimum(doubt, MOST_DOUBT)[:, None])


def _regret(costs: Array) -> Array:
    """The worst shortfall in any objective, on the scale that the best points of each span."""
    corners = costs[costs.argmin(axis=0)]
    span = np.ptp(corners, axis=0)
    shortfall = (costs - costs.min(axis=0)) / np.where(span > 0, span, 1.0)
    return np.asarray(shortfall.max(axis=1) + 0.01 * shortfall.sum(axis=1))
