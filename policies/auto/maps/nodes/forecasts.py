"""Every channel in every cell, with its slopes. A cell depends on its point alone, so one nudge gives all."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from policies.auto.maps.cell import CellSearch
from policies.auto.maps.nodes.layout import Layout
from policies.models.levelled import LevelledModel
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Problem

NUDGE = 1e-4


@dataclass(frozen=True)
class Nudged:
    """One channel, at each cell's point and a nudge along each axis: (cells, 1 + axes)."""

    value: Array
    sd: Array
    """Of the true value."""
    reading_sd: Array
    """Of a reading, the model's doubt included."""


def slopes_of(nudged: Array) -> Array:
    return (nudged[:, 1:] - nudged[:, :1]) / NUDGE


class Forecasts:
    """A cell keeps a model of its own where experience gave it one. The others share a `LevelledModel`."""

    def __init__(self, problem: Problem, searches: Mapping[int, CellSearch], layout: Layout) -> None:
        assert problem.grid is not None
        self._nudges = NUDGE * np.vstack(
            [np.zeros(problem.dimension), np.eye(problem.dimension)[layout.axes]]
        )
        self._cells_of: list[dict[ChannelModel | LevelledModel, list[int]]] = [{} for _ in problem.channels]
        self.units = np.ones((len(problem.channels), len(layout.start)))
        """(channels, cells): the spread of the readings within a cell."""
        is_condition = np.isfinite(problem.grid.cells[0].fixed)
        levelled: dict[object, LevelledModel] = {}
        for index, search in searches.items():
            cold, u = search.fitted.cold, layout.start[[index]]
            for channel, own in enumerate(search.fitted.chosen):
                if (cold, channel) not in levelled:
                    levelled[cold, channel] = LevelledModel.fitted(cold.evidence, channel, is_condition)
                shared = levelled[cold, channel]
                model = shared if own is cold.models[channel] and shared.knows(u)[0] else own
                self._cells_of[channel].setdefault(model, []).append(index)
                value = model.warp.inverse(model.predict(u)[0])
                self.units[channel, index] = shared.scale / shared.warp.slope(value)[0]

    def at(self, points: Array) -> list[Nudged]:
        """By channel. A cell that is not searched reads 0."""
        nudged, forecasts = points[:, None] + self._nudges, []
        for cells_of in self._cells_of:
            found = np.zeros((3, *nudged.shape[:2]))
            for model, cells in cells_of.items():
                mean, sd = model.predict(nudged[cells].reshape(-1, points.shape[1]))
                value = model.warp.inverse(mean)
                spreads = np.array([sd, np.hypot(sd, model.reading_sd)]) / model.warp.slope(value)
                found[:, cells] = np.reshape([value, *spreads], (3, len(cells), -1))
            forecasts.append(Nudged(*found))
        return forecasts
