"""Which cell of a map a point from elsewhere belongs to."""

from collections.abc import Mapping

from controller.campaign.actuators import Condition
from controller.campaign.campaign import Campaign


def cell_of(
    campaign: Campaign, setpoints: Mapping[str, float], measured: Mapping[str, float]
) -> dict[str, float]:
    """The cell at whose conditions it was logged, and whose aims it comes nearest to; or none."""
    cell: dict[str, float] = {}
    aims, conditions = campaign.aims, campaign.conditions
    for name in sorted(conditions, key=aims.__contains__):
        if (value := measured.get(aims[name]) if name in aims else setpoints.get(name)) is None:
            return {}
        values = conditions[name].values
        if cell and conditions[name].is_listed:  # Then not every combination is a cell.
            values = [it[name] for it in campaign.cells if cell.items() <= it.items()]
        cell[name] = min(values, key=lambda it: abs(it - value))
        if name not in aims and abs(cell[name] - value) > condition_tolerance(conditions[name]):
            return {}
    return {name: cell[name] for name in conditions}


def condition_tolerance(condition: Condition) -> float:
    span = condition.values[-1] - condition.values[0]
    return condition.readback_tolerance or (span or abs(condition.values[0]) or 1.0) / 100
