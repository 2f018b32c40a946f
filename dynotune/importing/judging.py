"""How an imported point stands to the campaign's ranges, cells and limits."""

from collections.abc import Mapping
from dataclasses import replace

from controller.campaign import Campaign, Condition
from controller.journal.records import Breach, Point, Status


def within_ranges(campaign: Campaign, setpoints: dict[str, float]) -> dict[str, float]:
    return setpoints | {
        name: min(max(setpoints[name], it.min), it.max) for name, it in campaign.actuators.items()
    }


def judged(campaign: Campaign, point: Point) -> Point:
    """A reading beyond a limit makes a limit row, whatever the other tool thought of it."""
    point = with_formulas(campaign, point)  # The channel that tells the cell may be one.
    cell = _cell_of(campaign, point)
    aimed = {name: cell[name] for name in cell.keys() & campaign.driven.keys() - point.setpoints.keys()}
    point = with_formulas(campaign, replace(point, conditions=cell, setpoints={**point.setpoints, **aimed}))
    breach = breach_in(campaign, point.measured, point.setpoints, settled=point.status is Status.OK)
    return replace(point, status=Status.LIMIT, breach=breach, note=str(breach)) if breach else point


def with_formulas(campaign: Campaign, point: Point) -> Point:
    measured, sem = campaign.formulas.of_point(
        point.measured, point.sem, {**point.conditions, **point.setpoints}
    )
    return replace(point, measured=measured, sem=sem)


def _cell_of(campaign: Campaign, point: Point) -> dict[str, float]:
    """The cell at whose conditions it was logged, and whose aims it comes nearest to; or none."""
    cell = {}
    for name, condition in campaign.conditions.items():
        aim = campaign.aims.get(name)
        if (value := point.measured.get(aim) if aim else point.setpoints[name]) is None:
            return {}
        cell[name] = min(condition.values, key=lambda it: abs(it - value))
        if not aim and abs(cell[name] - value) > condition_tolerance(condition):
            return {}
    return cell


def condition_tolerance(condition: Condition) -> float:
    span = condition.values[-1] - condition.values[0]
    return condition.readback_tolerance or (span or abs(condition.values[0]) or 1.0) / 100


def breach_in(
    campaign: Campaign, readings: Mapping[str, float], at: Mapping[str, float], *, settled: bool
) -> Breach | None:
    for name, limit in campaign.limits.items():
        if name in readings and limit.margin(value := readings[name]) < 0:
            return Breach(
                name, limit.upper if value > limit.upper else limit.lower, value, value, at, settled
            )
    return None
