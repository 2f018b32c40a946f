"""A cycle's totals: the means over its cells, by their weights."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.campaign import Campaign
from controller.journal.records import Point

CLEAR_SIGMAS = 1.5
"""A total that is nearer to its bound than this many standard errors is worth another round."""
MOVED_SHARE = 0.5
"""Of the cycle's weight: the cells that get new settings in such a round."""


class Estimate(NamedTuple):
    mean: float
    sem: float | None
    """Its standard error, if the readings tell."""


Readings = Mapping[str, Estimate]
"""By channel."""


def readings_of(visits: Sequence[Point]) -> dict[str, Estimate]:
    """Of the same setpoints. The error is from the samples, or from the visits' scatter if that is more."""
    found = {}
    for name in visits[0].measured if visits else ():
        if all(name in it.measured for it in visits):
            values, stated = [it.measured[name] for it in visits], [it.sem.get(name) for it in visits]
            errors = [statistics.stdev(values) / math.sqrt(len(values))] if len(values) > 1 else []
            if (within := _root_sum_square(stated)) is not None:
                errors.append(within / len(values))
            found[name] = Estimate(statistics.fmean(values), max(errors, default=None))
    return found


def totals_of(campaign: Campaign, cells: Sequence[Readings]) -> dict[str, Estimate]:
    """Of the objective and the cycle's constraints, over the cells that have readings."""
    counted = _counted(campaign, cells)
    whole = sum(weight for weight, _ in counted)
    return {
        name: Estimate(
            math.fsum(weight * it[name].mean for weight, it in counted) / whole,
            _root_sum_square([(sem := it[name].sem) and weight / whole * sem for weight, it in counted]),
        )
        for name in (_channels(campaign) if counted else ())
    }


def covered(campaign: Campaign, cells: Sequence[Readings]) -> float:
    """The share of the cycle's weight that the totals stand for."""
    counted = _counted(campaign, cells)
    return 1.0 if len(counted) == sum(map(bool, campaign.weights)) else sum(it for it, _ in counted)


def missed(campaign: Campaign, totals: Readings, sigmas: float = 0.0) -> list[str]:
    """The channels whose total is not inside its bounds by so many standard errors."""
    return [
        name
        for name, bounds in campaign.cycle_constraints.items()
        if name in totals and bounds.margin(totals[name].mean) < sigmas * (totals[name].sem or 0)
    ]


def heaviest(campaign: Campaign, cells: Sequence[int]) -> set[int]:
    """The fewest of these cells that can move the totals well."""
    weights, chosen = campaign.weights, set[int]()
    for index in sorted(cells, key=lambda it: -weights[it]):
        if weights[index] and sum(weights[it] for it in chosen) < MOVED_SHARE:
            chosen.add(index)
    return chosen


def _channels(campaign: Campaign) -> list[str]:
    return list({**campaign.objectives, **campaign.cycle_constraints})


def _counted(campaign: Campaign, cells: Sequence[Readings]) -> list[tuple[float, Readings]]:
    channels = set(_channels(campaign))
    return [
        (weight, it)
        for weight, it in zip(campaign.weights, cells, strict=True)
        if weight and channels <= it.keys()
    ]


def _root_sum_square(errors: Sequence[float | None]) -> float | None:
    known = [it for it in errors if it is not None and math.isfinite(it)]
    return math.hypot(*known) if len(known) == len(errors) else None
