"""The base calibration over whole vectors of setpoints, whose first columns are the conditions."""

import copy
import functools
from typing import Self

import numpy as np

from controller.campaign import Campaign
from drivers.dcm.parameter import interpolate
from policies.problem import Array, Mask


class Base:
    """For an actuator without a base, and for a condition, the base is 0 and the offset is its value."""

    def __init__(self, campaign: Campaign) -> None:
        driven = campaign.driven.values()
        self.applies = self._has_base = np.array([it.base is not None for it in driven])
        """The actuators that are to follow it."""
        self.is_sent_as_offset = np.array([it.send == "offset" for it in driven])
        self.lower, self.upper = np.array([it.offsets for it in driven]).T
        """The offsets to search."""
        self._actual: Array | None = None
        self.is_used = campaign.base is not None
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
        if not self.is_used:
            return np.zeros(x.shape)
        if self._actual is None:
            return self._read(x)
        really = self._read(np.where(np.isnan(self._actual), x, self._actual))
        return np.where(self.is_sent_as_offset, self._read(x), really)

    def with_held(self, held: Mask, actual: Array) -> Self:
        """The base while some conditions and actuators are out of our hands, at `actual`.

        A value that is sent whole must suit the conditions as they really are. An offset needs no such care:
        the ECU adds it to its base there, and goes on doing so when the offset itself is held.
        """
        base = copy.copy(self)
        base.applies = self.applies & ~held
        base._nodes = self._nodes * (base.applies | self.is_sent_as_offset)
        base._actual = np.where(held, actual, np.nan)
        return base

    def _read(self, x: Array) -> Array:
        inputs = [x[..., axis] for axis in range(len(self._breakpoints))]
        values = interpolate(self._breakpoints, self._nodes, inputs)
        return np.broadcast_to(np.where(self._has_base, values, 0.0), x.shape)
