"""An amendment may narrow a range past where the engine stands. The way back in still has to be stepped."""

from collections.abc import Mapping, Sequence

from controller.campaign import Campaign

TransitRange = Mapping[str, Sequence[float]]
"""For some actuators, the lowest and highest value that a way may lead through. No point is sought there."""


def transit_range_through(campaign: Campaign, places: Sequence[Mapping[str, float]]) -> TransitRange:
    """For each range that does not reach all of these setpoints."""
    found = {}
    for name, actuator in campaign.driven.items():
        values = [actuator.min, actuator.max, *(it[name] for it in places)]
        if (ends := [min(values), max(values)]) != values[:2]:
            found[name] = ends
    return found


def widened(campaign: Campaign, transit_range: TransitRange) -> Campaign:
    """The campaign as the drivers and the rig know it."""
    if not transit_range:
        return campaign
    actuators, conditions = dict(campaign.actuators), dict(campaign.conditions)
    for name, (lowest, highest) in transit_range.items():
        if name in actuators:
            actuators[name] = actuators[name].model_copy(update={"min": lowest, "max": highest})
        else:
            values = sorted({lowest, *conditions[name].values, highest})
            conditions[name] = conditions[name].model_copy(update={"values": values})
    return campaign.model_copy(update={"actuators": actuators, "conditions": conditions})
