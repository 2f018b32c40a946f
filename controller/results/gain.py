"""What the calibration gains over the base that the campaign started from."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.campaign import Campaign
from controller.journal.records import BASE, Kind, Point, Status
from controller.results import results
from controller.results.maps import MapCell
from controller.results.results import Calibrated
from controller.results.run import Run

LEAST_PAIRS = 3
"""With the base read twice in so many cells, the scatter of those pairs tells the noise."""


@dataclass(frozen=True)
class Gain:
    """In one cell, for the first objective. Both sides of it were measured."""

    base: Calibrated
    is_base_feasible: bool
    amount: float | None
    """In the objective's units, and positive if it got better. None while the cell has no calibration."""
    percent: float | None
    sem: float | None
    """The standard error of `amount`, if the readings tell."""
    is_back_to_back: bool = False
    """Whether the base was measured right beside the result. If not, drift may pass for a gain."""


@dataclass(frozen=True)
class OverallGain:
    """The mean over the cells that have a gain; in a cycle, that of its weighted mean."""

    percent: float
    sem: float | None
    """In percent too."""
    cells: int
    is_back_to_back: bool


def gains(run: Run, cells: Sequence[MapCell], best: Calibrated | None) -> list[Gain | None]:
    """For each cell, or for the one operating point; None where the base was not measured."""
    campaign = run.campaign
    if campaign.base is None:
        return [None] * max(len(cells), 1)
    objective = next(iter(campaign.objectives))
    by_cell: dict[results.Place, list[Point]] = {}
    for point in results.without_outliers(run.points):
        if point.status is Status.OK and objective in point.measured:
            by_cell.setdefault(results.place(point.conditions), []).append(point)
    bases = {cell: [it for it in points if BASE in it.remarks] for cell, points in by_cell.items()}
    noise = _relative_noise([[it.measured[objective] for it in each] for each in bases.values()])

    def mean_of(points: Sequence[Point]) -> tuple[float, float]:
        """With its variance."""
        errors = (it.sem.get(objective, noise * abs(it.measured[objective])) for it in points)
        variance = (math.hypot(*errors) / len(points)) ** 2
        return statistics.fmean(it.measured[objective] for it in points), variance

    def gain(conditions: Mapping[str, float], calibration: Calibrated | None) -> Gain | None:
        if not (measured := bases.get(cell := results.place(conditions))):
            return None
        visits = [
            it
            for it in by_cell[cell]
            if calibration and calibration.setpoints.items() <= it.setpoints.items()
        ]
        visits = [it for it in visits if it.kind is Kind.CONFIRM] or visits
        nearest = min(measured, key=lambda it: abs(it.index - (visits or measured)[-1].index))
        base = Calibrated({name: nearest.setpoints[name] for name in campaign.actuators}, nearest.measured)
        is_feasible = results.is_feasible(campaign, nearest)
        if calibration is None or not visits:
            return Gain(base, is_feasible, None, None, None)
        if calibration.setpoints == base.setpoints:
            return Gain(base, is_feasible, 0.0, 0.0, 0.0, is_back_to_back=True)
        (before, one), (after, other) = mean_of([nearest]), mean_of(visits)
        amount, sem = campaign.sign(objective) * (before - after), math.sqrt(one + other)
        percent = 100 * amount / abs(before) if before else None
        return Gain(
            base,
            is_feasible,
            amount,
            percent,
            None if math.isnan(sem) else sem,
            nearest.kind is Kind.REFERENCE,
        )

    return [gain(it.conditions, it.calibration) for it in cells] or [gain({}, best)]


def overall(campaign: Campaign, found: Sequence[Gain | None]) -> OverallGain | None:
    """None until a cell has a base and a calibration."""
    objective = next(iter(campaign.objectives))
    known = [(at, it) for at, it in enumerate(found) if it and it.percent is not None]
    if not known:
        return None
    sizes = [abs(it.base.measured[objective]) for _, it in known]
    shares = (
        [campaign.weights[at] * size for (at, _), size in zip(known, sizes, strict=True)]
        if campaign.cycles
        else []
    )
    shares = shares if any(shares) else [1.0] * len(known)
    errors = [
        math.nan if it.sem is None else 100 * it.sem / size * share / sum(shares)
        for (_, it), size, share in zip(known, sizes, shares, strict=True)
    ]
    return OverallGain(
        statistics.fmean((it.percent or 0.0 for _, it in known), shares),
        None if math.isnan(sem := math.hypot(*errors)) else sem,
        len(known),
        all(it.is_back_to_back for _, it in known),
    )


def _relative_noise(readings: Sequence[Sequence[float]]) -> float:
    """For a bench that gives no samples. What all cells have in common is drift, and does not count."""
    changes = [it[-1] / it[0] - 1 for it in readings if len(it) > 1 and it[0]]
    return statistics.stdev(changes) / math.sqrt(2) if len(changes) >= LEAST_PAIRS else math.nan
