"""A campaign's conditions as the grid of cells that a policy sees."""

import itertools
from collections.abc import Mapping

import numpy as np

from controller.campaign import Bounds, Campaign, Limit
from controller.errors import Refusal
from controller.guard import Guard
from controller.guard.quantisation import SLACK
from controller.guard.roles import told_role
from controller.plan.labels import check_monotone, labels_of
from drivers.files.errors import InputError
from policies.problem import SLOW_S, Array, Band, Cell, MapGrid, Problem, Total

MAX_ROUNDING = 0.05
"""The share of the gap between a condition's values by which a wire may round one of them."""


def check_mappable(campaign: Campaign) -> None:
    """Raise `InputError` if the map cannot be calibrated. A log of it can be imported all the same."""
    if not campaign.conditions:
        return
    for name, condition in campaign.conditions.items():
        if condition.safe is None and name not in campaign.aims:
            raise InputError(
                f"conditions.{name}: nothing would bring the engine there; give safe, so that it is sent "
                f'to the bench, or a constraint with near = "{name}"'
            )
    plain = [name for name, it in campaign.actuators.items() if not it.base]
    for name in campaign.aims if campaign.plan and campaign.plan.sweep and plain else ():
        raise InputError(
            f"plan.sweep: {name} is only aimed at, and a sweep would leave {plain[0]} at its safe value in "
            "every cell; give it a base, or write the points as a table"
        )
    if len(campaign.objectives) > 2:
        raise InputError("objectives: a map has one or two; make constraints of the others")
    if campaign.budget and not campaign.measure.confirm:
        raise InputError("measure.confirm: a smoothed map has to be measured; give 1 or more")
    if campaign.budget:
        check_monotone(campaign)


def check_base(campaign: Campaign, guard: Guard) -> None:
    """The base is the safe value in each cell, so the guard must let it through. Raises `InputError`."""
    if not campaign.base or not (guard.base.applies | guard.is_condition).all():
        return
    for conditions in campaign.cells:
        try:
            guard.admit(safe := guard.safe_at(guard.vector(conditions)))
        except Refusal as refusal:
            raise InputError(
                f"base.file: the base must be safe in each cell, but for {guard.describe(safe)}, {refusal}"
            ) from None


def bands_of(
    campaign: Campaign, table: Mapping[str, Bounds], cell: Mapping[str, float] | None = None
) -> tuple[Band, ...]:
    """The bounds in one cell; without one, constraints are wide enough for all, and limits narrow enough."""

    def band(name: str, bounds: Bounds) -> Band:
        each = [it for place in ([cell] if cell else campaign.cells or [{}]) if (it := bounds.at(place))]
        lower, upper = (max, min) if isinstance(bounds, Limit) else (min, max)
        return Band(
            campaign.channels.index(name), lower(it.lower for it in each), upper(it.upper for it in each)
        )

    return tuple(band(name, bounds) for name, bounds in table.items())


def grid_of(campaign: Campaign, guard: Guard) -> MapGrid:
    """Raises `InputError`."""
    _check_rounding(campaign, guard)
    axes = dict(sorted(campaign.conditions.items(), key=lambda item: -_slowness(campaign, item[0])))

    def place(conditions: Mapping[str, float]) -> tuple[int, ...]:
        return tuple(
            int(np.abs(np.array(it.values) - conditions[name]).argmin()) for name, it in axes.items()
        )

    channel = campaign.channels.index
    aims = {name: it for name, it in campaign.constraints.items() if it.near in campaign.aims}
    cells = tuple(
        Cell(
            conditions=it,
            place=place(it),
            fixed=guard.snap(guard.vector(it)),
            constraints=bands_of(campaign, campaign.constraints, it),
            aims=bands_of(campaign, aims, it),
            weight=weight,
            limits=bands_of(campaign, campaign.limits, it),
        )
        for it, weight in zip(campaign.cells, campaign.weights, strict=True)
    )
    return MapGrid(
        cells=cells,
        max_gradient=np.array([quantiser.gradient for quantiser in guard.quantisers]),
        home=place({name: it.home for name, it in axes.items()}),
        is_cycle=bool(campaign.cycles),
        totals=tuple(
            Total(
                channel(name),
                cycle.factor(name) * np.array(cycle.weights),
                cap.lower,
                cap.upper,
                channel(cap.divisor) if cap.divisor else None,
            )
            for cycle in campaign.cycles.values()
            for name, cap in cycle.caps.items()
        ),
        labels=labels_of(campaign, guard),
    )


def cells_at(problem: Problem, x: Array) -> list[Mapping[str, float]]:
    """The conditions of each cell that these setpoints are in, as far as what is sent tells."""
    if problem.grid is None or x.shape != problem.lower.shape:
        return []
    fixed = np.array([cell.fixed for cell in problem.grid.cells])
    inside = np.isnan(fixed) | (np.abs(x - fixed) <= SLACK * (problem.upper - problem.lower))
    return [cell.conditions for cell in itertools.compress(problem.grid.cells, inside.all(axis=1))]


def is_too_steep(grid: MapGrid, x: Array) -> bool:
    """Whether these setpoints, a row for each cell, break a `max_gradient` between neighbours."""
    return any(
        (np.abs(x[cell] - x[others]) > grid.max_gradient).any() for cell, others in enumerate(grid.neighbours)
    )


def _check_rounding(campaign: Campaign, guard: Guard) -> None:
    """A cell would otherwise be calibrated at one value, and exported under another."""
    for name, quantiser, span in zip(guard.names, guard.quantisers, guard.upper - guard.lower, strict=True):
        values = np.array(campaign.conditions[name].values if name in campaign.conditions else [])
        for value, sent in zip(values, quantiser.snap(values), strict=True):
            if abs(sent - value) > MAX_ROUNDING * np.diff(values).min(initial=span):
                raise InputError(
                    f"conditions.{name}.values: the wire would send {value:g} as {sent:g}; "
                    f"give values that it can carry, in its steps of {quantiser.spacing:g}"
                )


def _slowness(campaign: Campaign, name: str) -> float:
    """The seconds from one value to the next. A condition that is only aimed at takes none of its own."""
    condition, dwell_s = campaign.conditions[name], campaign.measure.dwell_s
    if condition.safe is None:
        return 0.0
    if [*campaign.conditions].index(name) >= 2 and told_role(name, campaign) in (None, "other"):
        dwell_s = max(dwell_s, SLOW_S)  # Such as a temperature, which is slow whatever the file says.
    gap = float(np.ptp(condition.values)) / max(len(condition.values) - 1, 1)
    steps = max(gap / (condition.max_step or np.inf), 1.0)
    return max(steps * (dwell_s or 1e-3), gap / (condition.max_rate or np.inf))
