"""The base calibration over whole vectors of setpoints, whose first columns are the conditions."""

import copy
import functools
import itertools
import math
from typing import Self

import numpy as np

from controller.campaign import Campaign
from drivers.files.dcm.parameter import interpolate
from policies.problem import Array, Mask


class Base:
    """For an actuator without a base, and for a condition, the base is 0 and the offset is its value."""

    def __init__(self, campaign: Campaign) -> None:
        driven = campaign.driven.values()
        self.applies = np.array([it.base is not None for it in driven])
        """The actuators that are to follow it."""
        self.is_sent_as_offset = np.array([it.send == "offset" for it in driven])
        self.lower, self.upper = np.array([it.offsets for it in driven]).T
        """The offsets to search."""
        self._actual: Array | None = None
        self.is_used = campaign.base is not None
        self._counts = self.applies
        """The actuators whose base is added to their offset."""
        conditions = list(campaign.conditions) if campaign.base else []
        own = [[np.union1d(it.breakpoints_of(name), [0.0]) for name in conditions] for it in driven]
        self._lines = [np.unique(np.concatenate(it)) for it in zip(*own, strict=True)]
        self._places = [
            np.column_stack([np.interp(line, it[axis], np.arange(len(it[axis]))) for it in own])
            for axis, line in enumerate(self._lines)
        ]
        """For each condition, where each point of its line lies among each actuator's own breakpoints."""
        self._nodes = np.zeros([len(driven), *(int(it.max()) + 2 for it in self._places)])
        for index, (actuator, points) in enumerate(zip(driven, own, strict=True)):
            if actuator.base is not None:
                mesh = dict(zip(conditions, np.meshgrid(*points, indexing="ij"), strict=True))
                corner = (slice(index, index + 1), *(slice(len(it)) for it in points))
                self._nodes[corner] = actuator.base_at(mesh)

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
        base._counts = self._counts & (base.applies | self.is_sent_as_offset)
        base._actual = np.where(held, actual, np.nan)
        return base

    def _read(self, x: Array) -> Array:
        conditions = np.asarray(x[..., : len(self._lines)], dtype=float)
        values = self._maps_at(conditions.tobytes(), conditions.shape)
        return np.broadcast_to(np.where(self._counts, values, 0.0), x.shape)

    @functools.lru_cache(maxsize=32)  # noqa: B019 - a route and a search come back to the same conditions
    def _maps_at(self, conditions: bytes, shape: tuple[int, ...]) -> Array:
        """All the maps at once, each on its own axes. So the cost grows only with their number."""
        x, sides = np.frombuffer(conditions).reshape(shape), []
        for axis, (line, places) in enumerate(zip(self._lines, self._places, strict=True)):
            place = interpolate([line], places, [x[..., axis]])
            below = np.fmax(place + 1e-9, 0).astype(int)  # An input that is NaN gives NaN through its shares.
            share = np.where(np.abs(place - below) < 1e-9, 0.0, place - below)
            sides.append([(below, 1 - share), (below + 1, share)])
        each = np.arange(len(self._nodes))
        parts = (
            math.prod(share for _, share in corner) * self._nodes[each, *(index for index, _ in corner)]
            for corner in itertools.product(*sides)
        )
        return np.asarray(sum(parts))
