"""A campaign's conditions as the grid of cells that a policy sees."""

from collections.abc import Mapping

import numpy as np

from controller.campaign import Bounds, Campaign, Condition, Constraint
from controller.errors import InputError
from controller.guard import Guard
from policies.problem import Band, Cell, MapGrid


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
    if len(campaign.objectives) > 1:
        raise InputError("objectives: a map has one objective; make constraints of the others")
    if not campaign.measure.confirm:
        raise InputError("measure.confirm: a smoothed map has to be measured; give 1 or more")


def bands_of(
    campaign: Campaign, table: Mapping[str, Bounds], cell: Mapping[str, float] | None = None
) -> tuple[Band, ...]:
    """The bounds in one cell; without one, wide enough for all."""

    def band(name: str, bounds: Bounds) -> Band:
        each = [bounds]
        if isinstance(bounds, Constraint) and bounds.near:
            each = [
                it for conditions in ([cell] if cell else campaign.cells) if (it := bounds.at(conditions))
            ]
        return Band(campaign.channels.index(name), min(it.lower for it in each), max(it.upper for it in each))

    return tuple(band(name, bounds) for name, bounds in table.items())


def grid_of(campaign: Campaign, guard: Guard) -> MapGrid:
    axes = dict(sorted(campaign.conditions.items(), key=lambda item: -_slowness(item[1])))

    def place(conditions: Mapping[str, float]) -> tuple[int, int]:
        ranks = [int(np.abs(np.array(it.values) - conditions[name]).argmin()) for name, it in axes.items()]
        return ranks[0], sum(ranks[1:])

    cells = tuple(
        Cell(it, place(it), guard.snap(guard.vector(it)), bands_of(campaign, campaign.constraints, it))
        for it in campaign.cells
    )
    return MapGrid(
        cells=cells,
        max_gradient=np.array([ladder.gradient for ladder in guard.ladders]),
        home=place({name: it.values[0] if it.safe is None else it.safe for name, it in axes.items()}),
    )


def _slowness(condition: Condition) -> float:
    """The steps from one value to the next. A condition that is only aimed at takes none of its own."""
    if condition.safe is None:
        return 0.0
    gap = np.ptp(condition.values) / max(len(condition.values) - 1, 1)
    return max(float(gap / (condition.max_step or np.inf)), 1.0)
