"""What `check` says of a base calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.campaign import Campaign
from drivers.files.dcm.parameter import shares_in


def rows(campaign: Campaign) -> Iterator[Sequence[str]]:
    for name, actuator in campaign.actuators.items():
        if parameter := actuator.parameter:
            values = [actuator.safe_at(it) for it in campaign.cells or [{}]]
            axes = [
                f"{given} ({axis.values[0]:g} to {axis.values[-1]:g})"
                for given, axis in zip(actuator.axes or (), parameter.axes, strict=True)
            ]
            yield (
                name,
                f"{parameter.name} over {' and '.join(axes)}" if axes else parameter.name,
                f"{min(values):.4g} to {max(values):.4g} in the cells"
                if campaign.conditions
                else f"{values[0]:g}",
                "searched {:+g} to {:+g} around it".format(*actuator.offsets)
                if actuator.is_searched
                else "not searched",
                "sent as an offset" if actuator.send == "offset" else "",
            )


def cautions(campaign: Campaign) -> Iterator[str]:
    if campaign.base is None or not (cells := campaign.cells):
        return
    places = {name: np.array([it[name] for it in cells]) for name in campaign.conditions}
    for name, actuator in campaign.actuators.items():
        if (parameter := actuator.parameter) and actuator.is_searched and campaign.budget:
            free = np.linalg.matrix_rank(shares_in(parameter, actuator.inputs(places), len(cells)))
            if free < len(cells):
                yield (
                    f"The nodes of {parameter.name} can hold only {free} independent value(s) of {name} for "
                    f"{len(cells)} cells, so the cells share them."
                )
    if plain := [name for name, it in campaign.actuators.items() if not it.base]:
        for name in campaign.aims:
            yield (
                f"{name} is not sent, so the base is read at the {name} that is aimed at. "
                f"If {' or '.join(plain)} changes the {name}, it needs a base too."
            )
    if 0 < campaign.budget < 2 * len(cells):
        yield "The budget is under two points a cell, so only some cells get their base measured, and a gain."
