"""What the ECU holds for each actuator, as the unknowns of a map's problem."""

import numpy as np

from controller.campaign import Campaign
from controller.guard import Guard
from drivers.files.dcm.parameter import shares_in
from policies.problem import Label


def labels_of(campaign: Campaign, guard: Guard) -> dict[int, Label]:
    """By the actuator's place. With no base, each cell is a node. Choices are not interpolated."""
    places = {name: np.array([it[name] for it in campaign.cells]) for name in campaign.conditions}
    count, labels = len(campaign.cells), {}
    for name, actuator in campaign.actuators.items():
        if base := actuator.parameter:
            shares = shares_in(base, actuator.inputs(places), count)
            nodes, (below, above) = base.nodes.ravel()[shares.any(axis=0)], actuator.offsets
            ends = np.minimum(actuator.min - nodes, 0), np.maximum(actuator.max - nodes, 0)
            lower, upper = ((np.clip(it, below, above) - below) / (above - below) for it in ends)
            labels[guard.names.index(name)] = Label(shares[:, shares.any(axis=0)], lower, upper)
        elif not actuator.choices:
            labels[guard.names.index(name)] = Label(np.eye(count), np.zeros(count), np.ones(count))
    return labels
