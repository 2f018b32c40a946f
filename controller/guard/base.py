"""The base calibration over whole vectors of setpoints, whose first columns are the conditions."""

import functools

import numpy as np

from controller.campaign import Campaign
from drivers.dcm.parameter import interpolate
from policies.problem import Array


class Base:
    """For an actuator without a base, and for a condition, the base is 0 and the offset is its value."""

    def __init__(self, campaign: Campaign) -> None:
        driven = campaign.driven.values()
        self.applies = np.array([it.base is not None for it in driven])
        self.is_sent_as_offset = np.array([it.send == "offset" for it in driven])
        self.lower, self.upper = np.array([it.offsets for it in driven]).T
        """The offsets to search."""
        self._is_used = campaign.base is not None
        # On the breakpoints of all the maps together, one interpolation gives each map's own value.
        conditions = list(campaign.conditions) if campaign.base else []
        self._breakpoints = [
            functools.reduce(np.union1d, (it.breakpoints_of(name) for it in driven), np.zeros(1))
            for name in conditions
        ]
        mesh = dict(zip(conditions, np.meshgrid(*self._breakpoints, indexing="ij"), strict=True))
        self._nodes = np.zeros([*map(len, self._breakpoints), len(driven)])
        for axis, actuator in enumerate(driven):
            if actuator.base is not None:
                self._nodes[..., axis] = actuator.base_at(mesh)

    def at(self, x: Array) -> Array:
        """At the conditions within setpoints, or within offsets, of shape (..., actuators)."""
        if not self._is_used:
            return np.zeros(x.shape)
        inputs = [x[..., axis] for axis in range(len(self._breakpoints))]
        values = interpolate(self._breakpoints, self._nodes, inputs)
        return np.broadcast_to(np.where(self.applies, values, 0.0), x.shape)
