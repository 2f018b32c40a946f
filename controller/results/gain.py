"""What the calibration gains over the base that the campaign started from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.journal.records import BASE, Kind, Point, Status
from controller.results import drift, results
from controller.results.results import Calibrated
from controller.results.run import Run


@dataclass(frozen=True)
class Gain:
    """In one cell, for the first objective. Both sides of it were measured."""

    base: Calibrated
    is_base_feasible: bool
    amount: float | None
    """In the objective's units, and positive if it got better. None while the cell has no calibration."""
    percent: float | None
    sem: float | None
    """The standard error of `amount`, if the samples tell."""


def gains(run: Run) -> list[Gain | None]:
    """For each cell, or for the one operating point; None where the base was not measured."""
    campaign = run.campaign
    if campaign.base is None:
        return [None] * max(len(campaign.cells), 1)
    found = [(it.conditions, it.calibration) for it in run.map()] or [({}, run.best())]
    objective = next(iter(campaign.objectives))
    track = drift.tracks(campaign, run.points).get(objective)
    by_cell: dict[frozenset[tuple[str, float]], list[Point]] = {}
    for point in results.believed(run.points):
        if point.status is Status.OK and objective in point.measured:
            by_cell.setdefault(frozenset(point.conditions.items()), []).append(point)

    def level(points: Sequence[Point]) -> tuple[float, float]:
        """The base is measured first and the result last, so drift would pass for a gain."""
        moved = (
            np.interp([it.index for it in points], track.indices, track.course - track.course[0])
            if track
            else 0
        )
        variance = sum(it.sem.get(objective, math.nan) ** 2 for it in points) / len(points) ** 2
        return float(np.mean(np.array([it.measured[objective] for it in points]) - moved)), variance

    def gain(conditions: Mapping[str, float], calibration: Calibrated | None) -> Gain | None:
        points = by_cell.get(frozenset(conditions.items()), [])
        if (first := next((it for it in points if BASE in it.remarks), None)) is None:
            return None
        base = Calibrated({name: first.setpoints[name] for name in campaign.actuators}, first.measured)
        is_feasible = results.is_feasible(campaign, first)
        visits = [
            it for it in points if calibration and calibration.setpoints.items() <= it.setpoints.items()
        ]
        if calibration is None or not visits:
            return Gain(base, is_feasible, None, None, None)
        if calibration.setpoints == base.setpoints:
            return Gain(base, is_feasible, 0.0, 0.0, 0.0)
        (before, one), (after, other) = map(
            level, ([first], [it for it in visits if it.kind is Kind.CONFIRM] or visits)
        )
        amount, sem = campaign.sign(objective) * (before - after), math.sqrt(one + other)
        return Gain(
            base,
            is_feasible,
            amount,
            100 * amount / abs(before) if before else None,
            None if math.isnan(sem) else sem,
        )

    return [gain(*it) for it in found]
