"""A front of whole calibrations: what two objectives give on a map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller.campaign import Campaign
from controller.journal.records import Fact, Interval
from controller.results import results, totals
from controller.results.cycle import CycleResult, cycle_result
from controller.results.maps import CellState, MapCell
from controller.results.results import Calibrated
from controller.results.run import Run
from controller.results.totals import Readings

FRONT = "front"
Member = Sequence[Calibrated | None]
"""A predicted setting for each cell that has one."""


@dataclass(frozen=True)
class FrontCalibration:
    point: int
    """The number that `confirm` takes."""
    cells: Sequence[MapCell]
    """As predicted; or, if it is the result, as measured."""
    whole: CycleResult
    """The only cycle, or else the mean that the objectives are."""
    cycles: Mapping[str, CycleResult]
    is_result: bool


def front_fact(members: Sequence[Member], after: int) -> Fact:
    """Of a front that was worked out `after` so many points."""
    stored = [
        [it and {"setpoints": it.setpoints, "predicted": it.predicted} for it in each] for each in members
    ]
    return Fact(FRONT, {"after": after, "calibrations": stored})


def members_of(run: Run) -> list[Member]:
    """None once the search has gone on, or the campaign has been amended."""
    fact = run.facts.get(FRONT) or {"after": 0, "calibrations": []}
    has_searched = any(it.costs_budget for it in run.points[fact["after"] :])
    is_amended = any(it["restarts"] and it["first_point"] >= fact["after"] for it in run.amendments)
    if is_amended or (has_searched and not results.rests_on_carried(run.points)):
        return []
    return [[it and _predicted(it) for it in each] for each in fact["calibrations"]]


def front_of(run: Run, cells: Sequence[MapCell], bases: Sequence[Readings]) -> list[FrontCalibration]:
    """In the order of the first objective. `cells` are the run's result."""
    campaign, members = run.campaign, members_of(run)
    likeness = [
        sum(_is_alike(campaign, it, cell.calibration) for it, cell in zip(each, cells, strict=True))
        for each in members
    ]
    distances = [_distance(campaign, each, cells) for each in members]
    front = []
    for number, member in enumerate(members):
        # A cell that failed its confirmation has got another setting.
        is_result = distances.index(min(distances)) == number and 2 * likeness[number] >= len(cells)
        own = cells if is_result else [*map(_as_cell, campaign.cells, member)]
        cycles = {name: cycle_result(campaign, it, own, bases) for name, it in campaign.cycles.items()}
        front.append(
            FrontCalibration(
                number, own, cycle_result(campaign, campaign.whole, own, bases), cycles, is_result
            )
        )
    return front


def _predicted(stored: Mapping[str, Any]) -> Calibrated:
    predicted = {name: Interval(*it) for name, it in stored["predicted"].items()}
    return Calibrated(
        stored["setpoints"], {name: it.value for name, it in predicted.items()}, predicted=predicted
    )


def _as_cell(conditions: Mapping[str, float], found: Calibrated | None) -> MapCell:
    if found is None:
        return MapCell(conditions, CellState.UNREACHED)
    return MapCell(conditions, CellState.PREDICTED, found, readings=totals.expected(found.predicted))


def _gap(campaign: Campaign, one: Calibrated | None, other: Calibrated | None) -> float:
    """The largest difference of an actuator, beyond its rounding, as a share of its range."""
    if not (one and other):
        return float(one is not other)
    return max(
        (abs(one.setpoints[name] - other.setpoints[name]) - (it.resolution or 0)) / (it.max - it.min)
        for name, it in campaign.actuators.items()
    )


def _is_alike(campaign: Campaign, one: Calibrated | None, other: Calibrated | None) -> bool:
    return _gap(campaign, one, other) <= results.ALIKE


def _distance(campaign: Campaign, member: Member, cells: Sequence[MapCell]) -> float:
    return sum(_gap(campaign, it, cell.calibration) for it, cell in zip(member, cells, strict=True))
