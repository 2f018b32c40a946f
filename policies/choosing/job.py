"""The cost of a set of nodes, and the bounds that it has to keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policies.choosing.forecasts import Forecasts, Nudged
from policies.choosing.lagrangian import TOLERANCE, Excess, Terms, minimized
from policies.choosing.layout import Layout
from policies.choosing.nudges import slopes_of
from policies.choosing.outlook import CAUTION, OFF_AIM_COST, Outlooks
from policies.models.safe_region import LIMIT_SIGMAS
from policies.problem import Array, Band, Objective, Problem, Total

SIGMAS, LEAST_SIGMAS = 2.0, 0.5
"""A total or a constraint is kept by so many standard deviations of a reading. Where that is too dear for a
cell's own best setting, it is kept by as many as that has."""
LEAST_WEIGHT = 0.02
"""Of the mean weight: a cell that a cycle never visits needs a setting too."""
DEAREST_TOTAL, DEAREST_CONSTRAINT = 20.0, 200.0
RULE_SCALE = 10.0
"""The labels' rules are met more closely than the bounds, since making them exact must break no bound."""
SPRING_SHARE, MOST_SPRING = 0.005, 0.05
"""What a squared difference of the whole range between neighbours costs: this share of the objective, and in
case its zero means nothing, at most so many of its spreads."""
WIGGLE_PRICE, SLIGHT_BEND = 1.0, 0.02
"""A bend of the whole range costs so many of the model's standard deviations. A slight one costs less."""


class Cut(NamedTuple):
    """The sum of `normal` times the points, both (cells, axes), is to be at most this."""

    normal: Array
    most: float


@dataclass(frozen=True, eq=False)
class Aim:
    """Where the best nodes put one cell, and what the rest of the map asks of it there."""

    point: Array
    prices: Array
    """What a unit of each channel costs, in the units of the goal."""
    pulls: Array
    """Likewise for each actuator, in the unit cube: what shared nodes make the other cells pay."""


class Job:
    """Channels are counted in their spreads within a cell. `caps` are further totals, kept with no margin."""

    def __init__(
        self,
        problem: Problem,
        outlooks: Outlooks,
        layout: Layout,
        goal: Objective,
        caps: Sequence[Total] = (),
    ) -> None:
        grid = problem.grid
        assert grid is not None
        self._problem, self._layout, self._goal = problem, layout, goal
        count, bands = len(grid.cells), zip(*(problem.at(it).bands for it in grid.cells), strict=True)
        self._channels, self._edges = [it.channel for it in problem.bands], [_edges(it) for it in bands]
        self._aims = list(zip(*(it.aims for it in grid.cells), strict=True))
        self._totals = [*((it, SIGMAS) for it in grid.totals), *((it, 0.0) for it in caps)]
        self._counts = layout.has_setting & np.isin(range(count), [*outlooks])
        self.forecasts = Forecasts({at: it for at, it in outlooks.items() if self._counts[at]}, layout.axes)
        self.cuts: list[Cut] = []

        self._units, scales = np.ones((len(problem.channels), count)), np.ones(count)
        self._sigmas = np.full((len(problem.bands), count), SIGMAS)
        for index in np.flatnonzero(self._counts).tolist():
            region = outlooks[index].region
            self._units[:, index], scales[index] = outlooks[index].spreads, outlooks[index].prices[0]
            for row, margin in zip(
                self._sigmas, region.margins(region.forecast(layout.start[[index]])), strict=False
            ):
                row[index] = margin.clip(LEAST_SIGMAS, SIGMAS)[0]
        self._sigmas[len(problem.constraints) :] += LIMIT_SIGMAS - SIGMAS

        start, units = self.forecasts.at(layout.start), self._units[goal.channel]
        sizes, weights = np.abs(start.value[goal.channel, :, 0]), np.array([it.weight for it in grid.cells])
        is_summed = grid.is_cycle or len(problem.objectives) > 1
        worth = np.maximum(weights, LEAST_WEIGHT * weights.mean()) if is_summed else 1 / scales
        self._worth = worth * self._counts / (worth * self._counts @ units)
        self._level = self.cost(layout.start)
        self._springs = np.minimum(SPRING_SHARE * sizes, MOST_SPRING * units) * self._worth
        doubts = WIGGLE_PRICE * self._worth * start.sd[goal.channel, :, 0]
        self._bends = [(triples, middles, doubts @ shares / 3) for triples, middles, shares in layout.bends()]

    def solve(self, nodes: Array) -> tuple[Array, list[Array]]:
        """The best nodes, from these, and what each bound is worth there."""
        return (
            minimized(self._terms, nodes, self._layout.lower, self._layout.upper)
            if len(nodes)
            else (nodes, [])
        )

    def penalised(self, nodes: Array) -> float:
        cost, _, excesses = self._terms(nodes)
        return cost + DEAREST_TOTAL * sum(
            float(np.maximum(it.amounts - TOLERANCE, 0).sum()) for it in excesses
        )

    def cost(self, points: Array) -> float:
        return float(
            self._goal.sign * self._worth @ self.forecasts.at(points).value[self._goal.channel, :, 0]
        )

    def excess(self, points: Array, share: float = 0.0) -> float:
        """Over the total that is missed by most, with this share of its margin; 0 if all hold."""
        forecast = self.forecasts.at(points)
        return max([0.0, *(self._beyond(it, share * sigmas, forecast)[0, 0] for it, sigmas in self._totals)])

    def aims(self, nodes: Array, forces: Sequence[Array]) -> dict[int, Aim]:
        """At these prices and pulls, each free cell would choose its point by itself."""
        points, axes = self._layout.read(nodes), self._layout.axes
        forecast = self.forecasts.at(points)
        prices = np.zeros(self._units.shape)
        prices[self._goal.channel] = self._goal.sign * self._worth
        for (total, _), force in zip(self._totals, forces, strict=False):
            weights, values = self._weights(total), forecast.value[:, :, 0]
            divisor = 1.0 if total.per is None else weights @ values[total.per]
            amount = weights @ values[total.channel] / divisor
            side = 1.0 if amount - total.upper > total.lower - amount else -1.0
            charge = side * force[0] * weights / (weights @ self._units[total.channel]) * np.sign(divisor)
            prices[total.channel] += charge
            if total.per is not None:
                prices[total.per] -= charge * amount
        slopes = slopes_of((prices[..., None] * forecast.value).sum(axis=0) + self._off_aim(forecast))
        for beyond, force in zip(self._in_cells(forecast), forces[len(self._totals) :], strict=False):
            slopes += force[:, None] * slopes_of(beyond)
        pulls = np.zeros(points.shape)
        pulls[:, axes] = -slopes * self._layout.is_tied
        return {
            index: Aim(
                points[index], prices[:, index] / self._worth[index], pulls[index] / self._worth[index]
            )
            for index in np.flatnonzero(self._layout.is_free).tolist()
        }

    def _terms(self, nodes: Array) -> Terms:
        layout, channel = self._layout, self._goal.channel
        points, chained = layout.read(nodes), layout.slopes_of_nodes
        forecast, moves = self.forecasts.at(points), points[:, layout.axes]
        costs = self._worth[:, None] * (
            self._goal.sign * forecast.value[channel] + CAUTION * forecast.sd[channel]
        )
        costs += self._off_aim(forecast)
        (stretch, pulls), (bending, on_nodes) = self._stretch(points), self._bending(nodes)

        def of_total(beyond: Array) -> Excess:
            return Excess(
                beyond[0, :1] + TOLERANCE, lambda it: chained(it * slopes_of(beyond)), DEAREST_TOTAL
            )

        def of_cells(beyond: Array) -> Excess:
            return Excess(
                beyond[:, 0], lambda it: chained(it[:, None] * slopes_of(beyond)), DEAREST_CONSTRAINT
            )

        normals = np.reshape([it.normal for it in self.cuts], (len(self.cuts), *moves.shape))
        beyond_cuts = np.tensordot(normals, moves) - [it.most for it in self.cuts]
        excesses = [
            *(of_total(self._beyond(*it, forecast)) for it in self._totals),
            *map(of_cells, self._in_cells(forecast)),
            Excess(beyond_cuts, lambda it: chained(np.tensordot(it, normals, 1)), DEAREST_CONSTRAINT),
            Excess(RULE_SCALE * layout.excess(nodes), lambda it: layout.slopes_of_excess(RULE_SCALE * it)),
        ]
        # A cost's size is none of the solver's business, whose test of convergence is relative to it.
        cost = float(costs[:, 0].sum()) + stretch + bending - self._level
        return Terms(cost, chained(slopes_of(costs) + pulls) + on_nodes, excesses)

    def _off_aim(self, forecast: Nudged) -> Array:
        costs = np.zeros(forecast.value.shape[1:])
        for bands in self._aims:
            lower, upper = _edges(bands)
            costs += ((2 * forecast.value[bands[0].channel] - lower - upper) / (upper - lower)) ** 2
        return np.asarray(OFF_AIM_COST * (self._worth * self._units[self._goal.channel])[:, None] * costs)

    def _stretch(self, points: Array) -> tuple[float, Array]:
        """Springs between the neighbours' changes, and from each cell to its base. They settle ties."""
        layout, (first, second) = self._layout, self._layout.neighbours.T
        changes = (points - layout.base)[:, layout.axes]
        steps = changes[first] - changes[second]
        springs = (self._springs[first] + self._springs[second])[:, None] / 4
        anchors = self._springs[:, None] / 4 * bool(self._problem.base)
        slopes = 2 * anchors * changes
        np.add.at(slopes, first, 2 * springs * steps)
        np.subtract.at(slopes, second, 2 * springs * steps)
        return float((springs * steps**2).sum() + (anchors * changes**2).sum()), slopes

    def _bending(self, nodes: Array) -> tuple[float, Array]:
        """A wiggle of the change has to pay for itself by more than the model's doubt."""
        cost, slopes = 0.0, np.zeros(len(nodes))
        for triples, middles, prices in self._bends:
            parts = np.column_stack([1 - middles, -np.ones(len(middles)), middles])
            bends = (parts * nodes[triples]).sum(axis=1)
            sizes = np.hypot(bends, SLIGHT_BEND)
            cost += float(prices @ sizes)
            np.add.at(slopes, triples, (prices * bends / sizes)[:, None] * parts)
        return cost, slopes

    def _in_cells(self, forecast: Nudged) -> list[Array]:
        """For each constraint and limit, how far each free cell is beyond it and its margin."""
        found = []
        for channel, (lower, upper), sigmas in zip(self._channels, self._edges, self._sigmas, strict=True):
            value = forecast.value[channel]
            margin = np.minimum(sigmas[:, None] * forecast.reading_sd[channel], (upper - lower) / 4)
            scale = (self._layout.is_free / self._units[channel] / np.sqrt(len(sigmas)))[:, None]
            beyond = (np.maximum(value - upper, lower - value) + margin) * scale
            found.append(beyond + TOLERANCE * self._layout.is_free[:, None])
        return found

    def _weights(self, total: Total) -> Array:
        """The cells that have a setting share the weight of those that have none."""
        weights = total.weights * self._counts
        return np.asarray(weights * total.weights.sum() / (weights.sum() or 1.0))

    def _beyond(self, total: Total, sigmas: float, forecast: Nudged) -> Array:
        """(cells, 1 + axes): by how much a total is beyond its bound and margin, with each cell nudged
        alone."""
        if not (weights := self._weights(total)[:, None]).any():
            return np.full(forecast.value.shape[1:], -1.0)

        def summed(parts: Array) -> Array:
            return np.asarray(parts[:, 0].sum() + parts - parts[:, :1])

        amount = summed(weights * forecast.value[total.channel])
        variance, divisor = summed((weights * forecast.reading_sd[total.channel]) ** 2), np.ones((1, 1))
        if total.per is not None:
            divisor = summed(weights * forecast.value[total.per])
            amount = amount / divisor
            variance += amount**2 * summed((weights * forecast.reading_sd[total.per]) ** 2)
        margin = np.minimum(sigmas * np.sqrt(variance) / np.abs(divisor), (total.upper - total.lower) / 4)
        beyond = np.maximum(amount - total.upper, total.lower - amount) + margin
        return np.asarray(beyond * np.abs(divisor) / (weights[:, 0] @ self._units[total.channel]))


def _edges(bands: Sequence[Band]) -> Array:
    """(lower and upper, cells, 1)."""
    return np.array([(it.lower, it.upper) for it in bands]).T[..., None]
