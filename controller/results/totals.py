"""A cycle's totals: the means over its cells, by their weights."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.campaign import Campaign
from controller.campaign.cycle import WeightedCycle
from controller.journal.records import Interval, Point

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
            if (within := root_sum_square(stated)) is not None:
                errors.append(within / len(values))
            found[name] = Estimate(statistics.fmean(values), max(errors, default=None))
    return found


def expected(predicted: Mapping[str, Interval]) -> dict[str, Estimate]:
    return {name: Estimate(it.value, (it.high - it.low) / 4) for name, it in predicted.items()}


def totals_of(
    campaign: Campaign, cycle: WeightedCycle, cells: Sequence[Readings], more: Iterable[str] = ()
) -> dict[str, Estimate]:
    """Of the objectives, the cycle's caps and any `more` channels, over the cells that have readings."""
    counted = _counted(campaign, cycle, cells)
    whole = sum(weight for weight, _ in counted)

    def mean_of(name: str) -> Estimate:
        return Estimate(
            math.fsum(weight * it[name].mean for weight, it in counted) / whole,
            root_sum_square([(sem := it[name].sem) and weight / whole * sem for weight, it in counted]),
        )

    def total_of(name: str) -> Estimate:
        (mean, sem), cap = mean_of(name), cycle.caps.get(name)
        divisor, its_sem = mean_of(cap.divisor) if cap and cap.divisor else (1 / cycle.factor(name), 0.0)
        if not divisor:
            return Estimate(math.copysign(math.inf, mean), None)
        error = root_sum_square([sem, its_sem and its_sem * mean / divisor])
        return Estimate(mean / divisor, error and error / abs(divisor))

    names = dict.fromkeys([*campaign.objectives, *cycle.caps, *more])
    return {name: total_of(name) for name in names if counted and all(name in it for _, it in counted)}


def covered(campaign: Campaign, cycle: WeightedCycle, cells: Sequence[Readings]) -> float:
    """The share of the cycle's weight that the totals stand for."""
    counted = _counted(campaign, cycle, cells)
    return 1.0 if len(counted) == sum(map(bool, cycle.weights)) else sum(it for it, _ in counted)


def missed(cycle: WeightedCycle, totals: Readings, sigmas: float = 0.0) -> list[str]:
    """The channels whose total is not inside its bounds by so many standard errors."""
    return [
        name
        for name, bounds in cycle.caps.items()
        if name in totals and bounds.margin(totals[name].mean) < sigmas * (totals[name].sem or 0)
    ]


def missing_cycles(campaign: Campaign, cells: Sequence[Readings], sigmas: float = 0.0) -> list[WeightedCycle]:
    """A cycle for each cap that is `missed`."""
    cycles = campaign.cycles.values()
    return [it for it in cycles for _ in missed(it, totals_of(campaign, it, cells), sigmas)]


def heaviest(cycle: WeightedCycle, cells: Sequence[int]) -> set[int]:
    """The fewest of these cells that can move its totals well."""
    weights, chosen = cycle.weights, set[int]()
    for index in sorted(cells, key=lambda it: -weights[it]):
        if weights[index] and sum(weights[it] for it in chosen) < MOVED_SHARE:
            chosen.add(index)
    return chosen


def root_sum_square(errors: Sequence[float | None]) -> float | None:
    known = [it for it in errors if it is not None and math.isfinite(it)]
    return math.hypot(*known) if len(known) == len(errors) else None


def _counted(
    campaign: Campaign, cycle: WeightedCycle, cells: Sequence[Readings]
) -> list[tuple[float, Readings]]:
    needed = {*campaign.objectives, *cycle.caps, *(it.divisor for it in cycle.caps.values() if it.divisor)}
    pairs = zip(cycle.weights, cells, strict=True)
    return [(weight, it) for weight, it in pairs if weight and it and needed <= it.keys()]
