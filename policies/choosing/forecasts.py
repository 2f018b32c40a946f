"""Every channel in every cell, with its slopes. A cell depends on its point alone, so one nudge gives all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policies.choosing.nudges import nudges_along
from policies.choosing.outlook import Outlooks
from policies.models.surrogate import Model
from policies.problem import Array


class Nudged(NamedTuple):
    """At each cell's point and a nudge along each axis: (channels, cells, 1 + axes), in their own units."""

    value: Array
    sd: Array
    """Of the true value."""
    reading_sd: Array
    """Of a reading, the model's doubt included."""


class Forecasts:
    """Cells that share a model are predicted together. A cell that has no outlook reads 0."""

    def __init__(self, outlooks: Outlooks, axes: Sequence[int]) -> None:
        problem = next(iter(outlooks.values())).problem
        self._nudges = nudges_along(axes, problem.dimension)
        self._cells_of: list[dict[Model, list[int]]] = [{} for _ in problem.channels]
        for index, outlook in outlooks.items():
            for cells_of, model in zip(self._cells_of, outlook.models, strict=True):
                cells_of.setdefault(model, []).append(index)

    def at(self, points: Array) -> Nudged:
        nudged = points[:, None] + self._nudges
        found = np.zeros((3, len(self._cells_of), *nudged.shape[:2]))
        for channel, cells_of in enumerate(self._cells_of):
            for model, cells in cells_of.items():
                mean, sd = model.predict(nudged[cells].reshape(-1, points.shape[1]))
                value = model.warp.inverse(mean)
                spreads = np.array([sd, np.hypot(sd, model.reading_sd)]) / model.warp.slope(value)
                found[:, channel, cells] = np.reshape([value, *spreads], (3, len(cells), -1))
        return Nudged(*found)
