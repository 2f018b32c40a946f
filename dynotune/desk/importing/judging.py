"""How an imported point stands to the campaign's ranges, cells and limits."""

from collections.abc import Mapping
from dataclasses import replace

from controller.campaign import Campaign
from controller.campaign.cells import cell_of
from controller.journal.records import Breach, Point, Status


def within_ranges(campaign: Campaign, setpoints: dict[str, float]) -> dict[str, float]:
    return setpoints | {
        name: min(max(setpoints[name], it.min), it.max) for name, it in campaign.actuators.items()
    }


def judged(campaign: Campaign, point: Point) -> Point:
    """A reading beyond a limit makes a limit row, whatever the other tool thought of it."""
    point = with_formulas(campaign, point)  # The channel that tells the cell may be one.
    cell = cell_of(campaign, point.setpoints, point.measured)
    aimed = {name: cell[name] for name in cell.keys() & campaign.driven.keys() - point.setpoints.keys()}
    point = with_formulas(campaign, replace(point, conditions=cell, setpoints={**point.setpoints, **aimed}))
    breach = breach_in(campaign, point.measured, point.setpoints, settled=point.status is Status.OK)
    return replace(point, status=Status.LIMIT, breach=breach, note=str(breach)) if breach else point


def with_formulas(campaign: Campaign, point: Point) -> Point:
    measured, sem = campaign.formulas.of_point(
        point.measured, point.sem, {**point.conditions, **point.setpoints}
    )
    return replace(point, measured=measured, sem=sem)


def breach_in(
    campaign: Campaign, readings: Mapping[str, float], at: Mapping[str, float], *, settled: bool
) -> Breach | None:
    for name, limit in ((name, it.at(at)) for name, it in campaign.limits.items()):
        if name in readings and limit.margin(value := readings[name]) < 0:
            return Breach(
                name, limit.upper if value > limit.upper else limit.lower, value, value, at, settled
            )
    return None
