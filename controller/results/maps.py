"""What a map campaign's points amount to, cell by cell."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from controller.campaign import Campaign
from controller.guard import Guard
from controller.journal.records import BASE, Kind, Point, Status
from controller.results import results, totals
from controller.results.results import Calibrated
from controller.results.totals import Readings
from policies.problem import Array

LOSS = "smoothing_loss"
"""The remark on a predicted cell that says what smoothing cost it."""


class CellState(StrEnum):
    """Only the first three have a calibration."""

    CONFIRMED = "confirmed"
    """Part of the smoothed map, and feasible when it was measured there."""
    PREDICTED = "predicted"
    """Part of the smoothed map, by the models. Nobody has measured it."""
    PROVISIONAL = "provisional"
    """The best feasible reading of a campaign that has not ended. It is not smoothed."""
    OPEN = "open"
    """Nothing feasible so far, in a campaign that has not ended."""
    UNREACHED = "unreached"


@dataclass(frozen=True)
class MapCell:
    conditions: Mapping[str, float]
    state: CellState
    calibration: Calibrated | None = None
    """Its setpoints are those of the actuators alone."""
    smoothing_loss: float = 0.0
    """By how much, the model says, `max_gradient` made the objective worse, in the objective's units."""
    reason: str = ""
    """Why it was not reached."""
    readings: Readings = field(default_factory=dict, compare=False)
    """Those of its calibration, with their errors."""
    last_try: Mapping[str, float] | None = field(default=None, compare=False)
    """If it was not reached: the actuators in its last confirmation, if that kept the limits."""


@dataclass(frozen=True)
class CellConfirmation:
    """How far the confirmation of one cell has come."""

    tries: Sequence[Sequence[Point]]
    confirmed: Sequence[Point]
    """The try that succeeded; empty if none has."""

    def visits_to(self, setpoints: Mapping[str, float]) -> Sequence[Point]:
        return next((visits for visits in self.tries if visits[0].setpoints == setpoints), [])


def cells_of(campaign: Campaign, points: Sequence[Point], *, finished: bool) -> list[MapCell]:
    """In the order of `Campaign.cells`. The base, or a confirmed map, stays until a better one is confirmed.

    Two maps are never mixed, since each keeps `max_gradient` only within itself.
    """
    latest, *earlier = results.endings(points)
    chosen = _cells_at(campaign, points, len(latest), finished=finished)
    for stretch in earlier:
        cells = _cells_at(campaign, points, len(stretch), finished=True)
        chosen = cells if _is_better(campaign, cells, chosen) else chosen
    base = _confirmed_base(campaign, points, chosen)
    return base if base and _is_better(campaign, base, chosen) and _meets_job(campaign, base) else chosen


def _meets_job(campaign: Campaign, base: Sequence[MapCell]) -> bool:
    """Whether a base that is feasible in each cell also keeps the caps, `monotone` and `max_gradient`."""
    if totals.missing_cycles(campaign, [it.readings for it in base]):
        return False
    if not any(it.monotone or it.max_gradient for it in campaign.actuators.values()):
        return True
    from controller.plan.grid import grid_of, is_too_steep  # They bring in scipy, which few readers need.
    from controller.plan.labels import wrong_steps

    guard = Guard.without_interlocks(campaign)
    x = np.array([guard.safe_at(guard.vector(it.conditions)) for it in base])
    is_monotone = not any(len(wrong_steps(it)) for it in campaign.actuators.values())
    return is_monotone and not is_too_steep(grid_of(campaign, guard), x)


def _confirmed_base(campaign: Campaign, points: Sequence[Point], cells: Sequence[MapCell]) -> list[MapCell]:
    """The base as a map, if it was feasible in every cell when it was measured again beside the result."""
    latest = _by_cell(campaign, results.without_outliers(results.since_search(points)))
    first = _by_cell(campaign, [it for it in points if BASE in it.remarks and it.is_good])
    found = []
    for cell, visits, bases in zip(cells, latest, first, strict=True):
        again = [it for it in visits if bases and it.setpoints == bases[-1].setpoints and it.is_result]
        if not again or not all(results.is_feasible(campaign, it) for it in again):
            return []
        base = Calibrated(_actuators(campaign, again[-1]), results.mean_reading(again), confirmed=True)
        found.append(MapCell(cell.conditions, CellState.CONFIRMED, base, readings=totals.readings_of(again)))
    return found


def _is_better(campaign: Campaign, cells: Sequence[MapCell], others: Sequence[MapCell]) -> bool:
    """By the number of confirmed cells, a cycle's constraints, and each objective in the cells of both."""
    ours, theirs = (
        {
            number: it.calibration
            for number, it in enumerate(each)
            if it.calibration and it.calibration.confirmed
        }
        for each in (cells, others)
    )
    if len(ours) != len(theirs):
        return len(ours) > len(theirs)
    misses = [len(totals.missing_cycles(campaign, [it.readings for it in each])) for each in (cells, others)]
    if misses[0] != misses[1]:
        return misses[0] < misses[1]
    weights, shared = campaign.weights, ours.keys() & theirs.keys()
    return all(
        campaign.sign(name)
        * sum(weights[it] * (ours[it].measured[name] - theirs[it].measured[name]) for it in shared)
        < 0
        for name in campaign.objectives
    )


def _cells_at(campaign: Campaign, every: Sequence[Point], count: int, *, finished: bool) -> list[MapCell]:
    """The map after the first `count` points, less what the later ones have refuted."""
    points = every[:count]
    bad, bad_since = results.refuted(campaign, every), results.refuted(campaign, every[count:])
    doubted = results.in_doubt(campaign, every)
    losses = {index: loss for memo in _rounds(points) for index, loss in memo["losses"]}
    readings = _by_cell(campaign, results.without_outliers(points))
    predicted = predicted_cells(campaign, points)

    def cell(index: int, conditions: Mapping[str, float], progress: CellConfirmation) -> MapCell:
        loss = losses.get(index, 0.0)
        if (visits := progress.confirmed) and results.place(visits[0].setpoints) not in bad_since:
            found = Calibrated(_actuators(campaign, visits[0]), results.mean_reading(visits), confirmed=True)
            return MapCell(
                conditions, CellState.CONFIRMED, found, loss or 0.0, readings=totals.readings_of(visits)
            )
        if (point := predicted.get(index)) and not progress.tries:
            found = replace(Calibrated.at(point), setpoints=_actuators(campaign, point))
            expected = totals.expected(point.predicted)
            return MapCell(
                conditions, CellState.PREDICTED, found, float(point.remarks[LOSS]), readings=expected
            )
        feasible = [it for it in readings[index] if results.is_feasible(campaign, it)]
        if finished and predicted and not progress.tries:
            return MapCell(conditions, CellState.UNREACHED, reason="the data supports no feasible setting")
        if finished:
            is_safe = progress.tries and all(it.status is Status.OK for it in progress.tries[-1])
            tried = _actuators(campaign, progress.tries[-1][0]) if is_safe else None
            reason = _why_not(progress, loss, feasible)
            return MapCell(conditions, CellState.UNREACHED, reason=reason, last_try=tried)
        feasible = [it for it in feasible if results.place(it.setpoints) not in bad]
        if not (feasible := [it for it in feasible if it.index not in doubted]):
            return MapCell(conditions, CellState.OPEN)
        best = min(feasible, key=lambda point: _cost(campaign, point.measured))
        found = Calibrated(_actuators(campaign, best), best.measured)
        return MapCell(conditions, CellState.PROVISIONAL, found, readings=totals.readings_of([best]))

    return [
        cell(index, *it)
        for index, it in enumerate(zip(campaign.cells, confirmations_of(campaign, points), strict=True))
    ]


def predicted_cells(campaign: Campaign, points: Sequence[Point]) -> dict[int, Point]:
    """By their place in `Campaign.cells`. A later round may have moved their neighbours, so it ends them."""
    predicted = results.predictions(points) if len(_rounds(points)) <= 1 else []
    return {index: it[0] for index, it in enumerate(_by_cell(campaign, predicted)) if it} if predicted else {}


def best_cell(campaign: Campaign, cells: Sequence[MapCell]) -> Calibrated | None:
    found = [it.calibration for it in cells if it.calibration]
    return min(found, key=lambda it: _cost(campaign, it.measured), default=None)


def confirmations_of(campaign: Campaign, points: Sequence[Point]) -> list[CellConfirmation]:
    """In the order of `Campaign.cells`."""
    latest = results.without_outliers(_drop_stale_rechecks(campaign, results.since_search(points)))

    def confirmed(tries: Sequence[Sequence[Point]]) -> Sequence[Point]:
        """A cell that was moved for a cycle's totals has no way back, since its neighbours moved with it."""
        valid = tries[-1:] if campaign.cycle_constraints else tries
        return next((it for it in reversed(valid) if results.is_confirmed(campaign, it)), [])

    return [
        CellConfirmation(it, confirmed(it)) for it in map(results.by_candidate, _by_cell(campaign, latest))
    ]


def base_readings(campaign: Campaign, points: Sequence[Point]) -> list[Readings]:
    """For each cell; empty where the base was not measured."""
    bases = [it for it in results.without_outliers(points) if BASE in it.remarks and it.status is Status.OK]
    return [totals.readings_of(it[-1:]) for it in _by_cell(campaign, bases)]


def describe(conditions: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in conditions.items())


def round_memo(visits: Sequence[tuple[int, Array]], losses: Mapping[int, float]) -> dict[str, Any]:
    """What the first point of a round of confirmations keeps of the rest. An infinite loss is null."""
    return {
        "round": [[index, x.tolist()] for index, x in visits],
        "losses": [[index, None if math.isinf(loss) else float(loss)] for index, loss in losses.items()],
    }


def latest_round(points: Sequence[Point]) -> list[tuple[int, Array]]:
    """Its cells with their setpoints, in the order of visiting."""
    return [(index, np.array(x)) for memo in _rounds(points)[-1:] for index, x in memo["round"]]


def _rounds(points: Sequence[Point]) -> list[Mapping[str, Any]]:
    return [it.memo for it in results.since_search(points) if it.kind is Kind.CONFIRM and it.memo]


def _drop_stale_rechecks(campaign: Campaign, points: Sequence[Point]) -> list[Point]:
    """Once a new round has begun, no recheck brings back a failed cell: its neighbours have moved on."""
    kept, round_began = [], 0
    for point in points:
        round_began = point.index if point.kind is Kind.CONFIRM and point.memo else round_began
        if (
            point.rechecks is None
            or point.rechecks >= round_began
            or not results.is_feasible(campaign, point)
        ):
            kept.append(point)
    return kept


def _by_cell(campaign: Campaign, points: Sequence[Point]) -> list[list[Point]]:
    found = defaultdict(list)
    for point in points:
        found[tuple(point.conditions.get(name) for name in campaign.conditions)].append(point)
    return [found[tuple(cell.values())] for cell in campaign.cells]


def _why_not(progress: CellConfirmation, loss: float | None, feasible: Sequence[Point]) -> str:
    if loss is None:
        return "no feasible setting is within max_gradient of its neighbours"
    if progress.tries and (breach := progress.tries[-1][-1].breach):
        return f"its confirmation met a limit: {breach}"
    if progress.tries:
        return f"{len(progress.tries)} setting(s) failed the confirmation"
    return "no feasible setting could be confirmed" if feasible else "no feasible setting was found"


def _actuators(campaign: Campaign, point: Point) -> dict[str, float]:
    return {name: point.setpoints[name] for name in campaign.actuators}


def _cost(campaign: Campaign, measured: Mapping[str, float]) -> float:
    objective = next(iter(campaign.objectives))
    return campaign.sign(objective) * measured[objective]
