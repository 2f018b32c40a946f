"""The cost of a set of nodes, and the bounds that it has to keep."""

from collections.abc import Mapping, Sequence

import numpy as np

from policies.auto.maps.cell import CAUTION, CellSearch
from policies.auto.maps.neighbours import ROUGHNESS_SHARE, Neighbours
from policies.auto.maps.nodes.forecasts import Forecasts, Nudged, slopes_of
from policies.auto.maps.nodes.lagrangian import TOLERANCE, Excess, Terms
from policies.auto.maps.nodes.layout import Layout
from policies.problem import Array, Band, Problem

TOTAL_SIGMAS, CONSTRAINT_SIGMAS, LIMIT_SIGMAS = 2.0, 2.0, 3.0
"""A bound is kept by so many standard deviations of a reading."""
LEAST_WEIGHT = 0.02
"""Of the mean weight: a cell that a cycle never visits needs a setting too."""
MAX_SIZE = 100
"""In spreads within a cell: the most of the objective that roughness is charged a share of."""


class Job:
    """Channels are counted in spreads within a cell. Slopes are in the cells' points: (cells, axes)."""

    def __init__(self, problem: Problem, searches: Mapping[int, CellSearch], layout: Layout) -> None:
        grid = problem.grid
        assert grid is not None
        self._problem, self._grid, self._layout, self._searches = problem, grid, layout, searches
        self._goal, self._neighbours = problem.objectives[0], Neighbours(problem)
        self._forecasts = Forecasts(problem, searches, layout)
        has_setting = layout.is_free | (layout.start != layout.base).any(axis=1) | bool(problem.base)
        counts = has_setting & np.isin(range(len(grid.cells)), [*searches])
        weights = np.array([it.weight for it in grid.cells]) * counts
        self._shares = weights / (weights.sum() or 1.0)
        pairs = np.array([(a, b) for a, it in enumerate(grid.neighbours) for b in it if a < b], int)
        self._first, self._second = pairs.reshape(-1, 2)[counts[pairs.reshape(-1, 2)].all(axis=1)].T
        self._pins = layout.start.copy()
        self._reach = np.outer(layout.is_free, np.ones(len(layout.axes)))

        units = self._forecasts.units[self._goal.channel]
        worth = np.maximum(self._shares, LEAST_WEIGHT / len(weights)) if grid.is_cycle else 1 / units
        self._worth = worth * layout.is_free / (worth @ units)
        sizes = np.abs(self._forecasts.at(layout.start)[self._goal.channel].value[:, 0])
        self._roughness = ROUGHNESS_SHARE * np.minimum(sizes, MAX_SIZE * units) * self._worth

    def terms(self, nodes: Array) -> Terms:
        points, cells = self._layout.read(nodes), self._grid.cells
        forecasts = self._forecasts.at(points)
        costs, (roughness, slopes) = self._costs(forecasts), self._roughness_at(points)
        constraints = zip(*(it.constraints for it in cells), strict=True)
        excesses = [
            *(self._in_cells(it, forecasts, CONSTRAINT_SIGMAS) for it in constraints),
            *(self._in_cells([it] * len(cells), forecasts, LIMIT_SIGMAS) for it in self._problem.limits),
            *(self._total(it, forecasts[it.channel]) for it in self._grid.totals),
            *(it(points, sign) for sign in (1.0, -1.0) for it in (self._move, self._gradient)),
        ]
        return Terms(float(costs[:, 0].sum()) + roughness, slopes_of(costs) + slopes, excesses)

    def pin(self, cell: int, point: Array) -> None:
        self._pins[cell], self._reach[cell] = point, 0.0

    def is_base_as_good(self, points: Array) -> bool:
        """Whether the base was measured to meet the job, and these points are not expected to beat it."""
        base = self._layout.base
        if not (self._problem.base and self._layout.is_free.all()):
            return False
        if not all(it.was_feasible(base[index]) for index, it in self._searches.items()):
            return False
        old, new = ([it.value[:, 0] for it in self._forecasts.at(each)] for each in (base, points))
        is_met = all(it.lower <= self._shares @ old[it.channel] <= it.upper for it in self._grid.totals)
        channel = self._goal.channel
        return is_met and self._goal.sign * self._worth @ (new[channel] - old[channel]) >= 0

    def _costs(self, forecasts: Sequence[Nudged]) -> Array:
        objective = forecasts[self._goal.channel]
        costs = self._worth[:, None] * (self._goal.sign * objective.value + CAUTION * objective.sd)
        for bands in zip(*(it.aims for it in self._grid.cells), strict=True):
            lower, upper = _edges(bands)
            off_aim = (2 * forecasts[bands[0].channel].value - lower - upper) / (upper - lower)
            costs += off_aim**2 / len(bands)
        return np.asarray(costs)

    def _roughness_at(self, points: Array) -> tuple[float, Array]:
        """Springs between the neighbours' changes, and from each cell to its base."""
        changes = (points - self._layout.base)[:, self._layout.axes]
        steps = changes[self._first] - changes[self._second]
        springs = (self._roughness[self._first] + self._roughness[self._second])[:, None] / 4
        anchors = self._roughness[:, None] / 4 * bool(self._problem.base)
        cost = (springs * steps**2).sum() + (anchors * changes**2).sum()
        return float(cost), self._on_cells(2 * springs * steps) + 2 * anchors * changes

    def _in_cells(self, bands: Sequence[Band], forecasts: Sequence[Nudged], sigmas: float) -> Excess:
        (lower, upper), forecast = _edges(bands), forecasts[bands[0].channel]
        margin = np.minimum(sigmas * forecast.reading_sd, (upper - lower) / 4)
        scale = self._layout.is_free / self._forecasts.units[bands[0].channel] / np.sqrt(len(bands))
        beyond = (np.maximum(forecast.value - upper, lower - forecast.value) + margin) * scale[:, None]
        return Excess(beyond[:, 0], lambda force: force[:, None] * slopes_of(beyond))

    def _total(self, band: Band, forecast: Nudged) -> Excess:
        shares, unit = self._shares[:, None], self._shares @ self._forecasts.units[band.channel]
        parts, variances = shares * forecast.value, (shares * forecast.reading_sd) ** 2
        total, sd = parts[:, 0].sum(), np.sqrt(variances[:, 0].sum() + np.finfo(float).tiny)
        beyond, sign = max((total - band.upper, 1.0), (band.lower - total, -1.0))
        slopes = sign * slopes_of(parts) + TOTAL_SIGMAS * slopes_of(variances) / (2 * sd)
        amount = (beyond + TOTAL_SIGMAS * sd) / unit + 2 * TOLERANCE
        return Excess(np.array([amount]), lambda force: force * slopes / unit)

    def _move(self, points: Array, sign: float) -> Excess:
        moved = (points - self._pins)[:, self._layout.axes]
        return Excess(sign * moved - self._reach, lambda force: sign * force)

    def _gradient(self, points: Array, sign: float) -> Excess:
        values = (points + self._neighbours.levels)[:, self._layout.axes]
        allowed = self._neighbours.gradient[self._layout.axes] - 2 * TOLERANCE
        steps = values[self._first] - values[self._second]
        return Excess(sign * steps - allowed, lambda force: self._on_cells(sign * force))

    def _on_cells(self, forces: Array) -> Array:
        """From forces between neighbours."""
        slopes = np.zeros(self._reach.shape)
        np.add.at(slopes, self._first, forces)
        np.subtract.at(slopes, self._second, forces)
        return slopes


def _edges(bands: Sequence[Band]) -> Array:
    """(lower and upper, cells, 1)."""
    return np.array([(it.lower, it.upper) for it in bands]).T[..., None]
