"""Points from before an amendment, or from another run, as they stand under today's campaign.

The journal's rows never change. Every reader gets them through `as_they_stand`.
"""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.campaign import Campaign
from controller.campaign.cells import cell_of
from controller.campaign.expressions import Interlock
from controller.campaign.loading import Facts
from controller.guard import Guard
from controller.guard.quantisation import SLACK
from controller.journal.records import BASE, Breach, Carried, Kind, Point
from policies.problem import Array, Mask

OFF_GRID = 0.1
"""A wire may have rounded a setting by this share of its resolution."""


def amendments(facts: Facts) -> Sequence[Mapping[str, Any]]:
    """Oldest first. `launch.amending` writes them."""
    found: Sequence[Mapping[str, Any]] = facts.get("amendments", ())
    return found


def as_they_stand(campaign: Campaign, facts: Facts, points: list[Point]) -> list[Point]:
    """The journal's points, with `carried` set on those that this campaign did not measure as it is now."""
    restarts = [it for it in amendments(facts) if it["restarts"]]
    firsts = [it["first_point"] for it in restarts]
    count = max([sum(bool(it.origin) for it in points), *firsts])
    if not (earlier := points[:count]):
        return points
    guard = _guard_of(campaign)
    x = np.array([guard.vector(it.setpoints) for it in earlier])
    with np.errstate(invalid="ignore"):
        admitted = np.isfinite(x).all(axis=1) & _in_ranges(guard, x) & guard.permits(x)
        on_grid = are_same(guard, x, guard.snap(np.nan_to_num(x)))
        at_base = are_same(guard, x, guard.safe_at(np.nan_to_num(x))) & bool(campaign.base)

    def carried(point: Point) -> Point:
        since, row = restarts[bisect.bisect_right(firsts, point.index) :], point.index
        standing = Carried(
            age=len(since),
            is_admitted=bool(admitted[row] and (on_grid[row] or point.kind is Kind.IMPORTED)),
            still_confirms=not any(it["takes_back"] for it in since),
            is_trip_lifted=point.breach is not None and is_lifted(campaign, point.breach),
        )
        remarks = {key: it for key, it in point.remarks.items() if key != BASE}
        if at_base[row] and point.kind is not Kind.CONFIRM:
            remarks[BASE] = "measured"
        point = replace(point, carried=standing, remarks=remarks)
        if any(it["changes_cells"] for it in since):  # A memo counts cells by their place in the map.
            point = replace(point, memo={})
        return _in_its_cell(campaign, _with_formulas(campaign, point))

    return [*map(carried, earlier), *points[count:]]


def is_lifted(campaign: Campaign, breach: Breach) -> bool:
    """Whether the campaign's limits allow what tripped."""
    limit = campaign.limits.get(breach.channel)
    if limit is None:
        return True
    # On the way between two cells, the tighter of their bounds holds.
    limit = limit.throughout(breach.at, breach.before or breach.at)
    return breach.bound not in (limit.min, limit.max) and limit.margin(breach.expected) > 0


def _in_ranges(guard: Guard, x: Array) -> Mask:
    slack, offsets = SLACK * (guard.upper - guard.lower), x - guard.base.at(np.nan_to_num(x))
    inside = (x >= guard.lower - slack) & (x <= guard.upper + slack)
    inside &= (offsets >= guard.base.lower - slack) & (offsets <= guard.base.upper + slack)
    for axis, choices in guard.choices.items():
        inside[:, axis] = np.isin(x[:, axis], choices)
    return np.asarray(inside.all(axis=1))


def _guard_of(campaign: Campaign) -> Guard:
    """With the interlocks, but with no check of the safe point against them."""
    guard = Guard.without_interlocks(campaign)
    guard.interlocks = [Interlock(name, text, guard.names) for name, text in campaign.interlocks.items()]
    return guard


def are_same(guard: Guard, x: Array, other: Array) -> Mask:
    """For each row of setpoints, but for a wire's rounding."""
    spacing = np.array([it.spacing for it in guard.quantisers])
    return np.asarray((np.abs(x - other) <= OFF_GRID * spacing + SLACK * (guard.upper - guard.lower)).all(1))


def _with_formulas(campaign: Campaign, point: Point) -> Point:
    if not point.measured or not campaign.formulas:
        return point
    measured, sem = campaign.formulas.of_point(point.measured, point.sem, point.settings)
    return replace(point, measured=measured, sem=sem)


def _in_its_cell(campaign: Campaign, point: Point) -> Point:
    if point.kind is not Kind.IMPORTED:
        return point
    return replace(point, conditions=cell_of(campaign, point.setpoints, point.measured))
