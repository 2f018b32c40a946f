"""A cycle's totals: the prices at which each cell's own best setting makes the best whole.

They are the multipliers of a linear programme, in which each cell mixes some candidates. The cells then
seek better candidates at those prices, as in Dantzig and Wolfe's decomposition.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from policies.auto.maps.cell import CellSearch
from policies.auto.maps.neighbours import Points
from policies.problem import Array, MapGrid

MARGIN_SIGMAS = 3.0
"""A total is kept so far inside its bounds. Each cell's best setting is where its model errs to the good."""
MAX_PRICE = 10.0
"""In spreads of the objective, for a spread of the channel. A bound that costs more is out of reach."""


class Totals:
    """A cell without a point counts with its base. If there is none, the others share its weight."""

    def __init__(self, grid: MapGrid, searches: Mapping[int, CellSearch], points: Points) -> None:
        self._searches = searches
        self._lower, self._upper = np.array([(it.lower, it.upper) for it in grid.totals]).T
        points = {index: it.base for index, it in searches.items() if it.base is not None} | dict(points)
        weights = np.array([grid.cells[index].weight for index in points])
        self.weights = dict(zip(points, (weights / (weights.sum() or 1.0)).tolist(), strict=True))
        self._units = {index: searches[index].cost.unit(u) for index, u in points.items()}
        self._values, self._sds = np.zeros((2, len(grid.cells), len(grid.totals)))
        for index, u in points.items():
            self.put(index, u)
        models = searches[next(iter(points))].fitted.chosen
        slopes = [models[it.channel].warp.slope(at) for it, at in zip(grid.totals, self._sum, strict=True)]
        self._max_prices = MAX_PRICE * np.median(list(self._units.values())) * np.array(slopes)

    @property
    def are_within_reach(self) -> bool:
        """Whether the latest prices meet them."""
        return bool((np.abs(next(iter(self._searches.values())).cost.prices) < 0.99 * self._max_prices).all())

    def put(self, index: int, u: Array) -> None:
        values, sds = self._searches[index].cost.totals(u[None])
        self._values[index], self._sds[index] = self.weights[index] * values, self.weights[index] * sds

    def set_prices(self, free: Points, rounds: int) -> dict[int, Array]:
        """Give the searches their prices, and return the points that the `free` cells then like best."""
        points = dict(free)
        if not (free := {index: u for index, u in free.items() if self.weights[index]}):
            return points
        prices = self._searches[next(iter(free))].cost.prices
        pools = {index: u[None] for index, u in free.items()}
        for _ in range(rounds):
            for index, pool in pools.items():
                self._searches[index].cost.prices = prices
                pools[index] = np.vstack([pool, self._searches[index].candidates(points[index])])
            prices, chosen = self._solve(pools)
            points |= chosen
            for index, u in chosen.items():
                self.put(index, u)
        for search in self._searches.values():
            search.cost.prices = prices
        return points

    @property
    def _sum(self) -> Array:
        return np.asarray(self._values.sum(axis=0))

    @property
    def _bounds(self) -> tuple[Array, Array]:
        margin = MARGIN_SIGMAS * np.linalg.norm(self._sds, axis=0)
        margin = np.minimum(margin, (self._upper - self._lower) / 2)
        return self._lower + margin, self._upper - margin

    def _solve(self, pools: Points) -> tuple[Array, dict[int, Array]]:
        """The prices, and each cell's candidate with the largest share."""
        from scipy import sparse  # These are slow to load, and only a cycle needs them.
        from scipy.optimize import linprog

        costs, values = [], []
        for index, pool in pools.items():
            search, weight = self._searches[index], self.weights[index]
            own, merit = search.cost.totals(pool)[0], search.merit(pool)
            priced = np.minimum((merit.max() - merit) * self._units[index], 1e6 * self._units[index])
            costs.append(weight * (priced - (own - own[0]) @ search.cost.prices))
            values.append(weight * own)
        rest = self._sum - self._values[list(pools)].sum(axis=0)
        # A row for each finite bound, in units of the highest price, with a variable for its excess.
        factors = np.concatenate([-self._max_prices, self._max_prices])
        edges = factors * (np.concatenate(self._bounds) - np.tile(rest, 2))
        rows = np.isfinite(edges)
        sizes, count = [len(it) for it in costs], int(rows.sum())
        # SciPy takes a sparse matrix, which its stubs do not know.
        mixes: Any = sparse.block_diag([*(np.ones((1, it)) for it in sizes), np.ones((0, count))])
        solved: Any = linprog(
            np.concatenate([*costs, np.ones(count)]),
            np.hstack([(factors * np.tile(np.vstack(values), 2)).T[rows], -np.eye(count)]),
            edges[rows],
            mixes,
            np.ones(len(sizes)),
        )
        if not solved.success:
            return search.cost.prices, {}
        prices = np.zeros(len(edges))
        prices[rows] = -solved.ineqlin.marginals * factors[rows]
        shares = np.split(solved.x, np.cumsum(sizes))
        chosen = {index: pool[it.argmax()] for (index, pool), it in zip(pools.items(), shares, strict=False)}
        return prices.reshape(2, -1).sum(axis=0), chosen
