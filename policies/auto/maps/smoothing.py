"""From each cell's own best setpoints to one smooth map that keeps `max_gradient` and a cycle's totals."""

from collections.abc import Mapping

import numpy as np

from policies.auto.maps.cell import GENERATIONS, CellSearch, Score
from policies.auto.maps.neighbours import SLACK, Neighbours, Points
from policies.auto.maps.nodes import choose_nodes
from policies.auto.maps.totals import Totals
from policies.problem import Array, CellChoice, Problem

TENSIONS = np.geomspace(1, 1e4, 9)
"""In each sweep, the warped objective that a squared excess of the whole range over `max_gradient` costs."""
EVENING_SWEEPS = 2
PRICING_ROUNDS = 4


def smooth_map(
    problem: Problem, searches: Mapping[int, CellSearch], settled: Mapping[int, Array]
) -> list[CellChoice]:
    """A cell that is feasible only beyond its neighbours' reach is given up, so that it bends no other."""
    assert problem.grid is not None
    held = {index: problem.to_unit(x) for index, x in settled.items()}
    found = {index: it.best() for index, it in searches.items() if index not in held}
    found = {index: u for index, u in found.items() if searches[index].is_promising(u)}
    bases = {
        index: it.base for index, it in searches.items() if it.base is not None and it.was_feasible(it.base)
    }
    free = {index: u for index, u in bases.items() if index not in held} | found
    free = _Sheet(problem, searches, held, dict(sorted(free.items()))).evened(bases)
    choices = [CellChoice(settled.get(index)) for index in range(len(problem.grid.cells))]
    while True:
        sheet = _Sheet(problem, searches, held, free)
        smoothed = sheet.within_gradient()
        if not (lost := sheet.lost()):
            break
        worst = min(lost, key=lambda index: searches[index].merit(smoothed[index][None])[0])
        choices[worst] = CellChoice(None, np.inf)
        del free[worst]
    losses = {
        index: np.diff(searches[index].cost.at(np.array([u, smoothed[index]])))[0]
        for index, u in free.items()
    }
    for index, u in choose_nodes(problem, searches, smoothed, held.keys()).items():
        if index in held:
            continue
        choices[index] = CellChoice(searches[index].problem.from_unit(u), max(float(losses[index]), 0.0))
    return choices


class _Sheet:
    """Cells joined to their neighbours. Those that are `held` stay where they are.

    Points need not be rounded: the grid's gradients are such that rounding keeps `max_gradient`.
    """

    def __init__(
        self, problem: Problem, searches: Mapping[int, CellSearch], held: Points, free: Points
    ) -> None:
        assert problem.grid is not None
        self._grid = problem.grid
        self._searches = searches
        self._held, self._free = held, free
        self._points = {**held, **free}
        self._neighbours = Neighbours(problem)

    def evened(self, bases: Points) -> dict[int, Array]:
        """Of equally good settings, those nearest to the neighbours'. None is worse than its base."""
        if totals := self._totals():
            self._points |= totals.set_prices(self._free, PRICING_ROUNDS)
        for index in [*self._free] * EVENING_SWEEPS:
            before = self._points[index]
            self._relax(index, 0.0)
            if not self._searches[index].is_promising(self._points[index]):
                self._points[index] = before
        for index in bases.keys() & self._free.keys():
            base, ours = self._searches[index].cost.at(np.array([bases[index], self._points[index]]))
            self._points[index] = bases[index] if base <= ours else self._points[index]
        return {index: self._points[index] for index in self._free}

    def within_gradient(self) -> dict[int, Array]:
        """Springs that grow stiffer share the cost out among the cells. What excess they leave is cut off."""
        if any(self._is_steep(index) for index in self._free):
            for tension in TENSIONS:
                for index in filter(self._is_steep, self._free):
                    self._relax(index, tension)
            self._cut_off()
            for index in [*self._free] * 2:
                if not np.array_equal(self._points[index], self._free[index]):
                    self._polish(index, self._roughness(index))
        return dict(self._points)

    def lost(self) -> list[int]:
        """The cells that were moved to where nothing is feasible, or cannot follow a neighbour."""
        return [
            index
            for index, u in self._free.items()
            if self._is_steep(index)
            or not (
                np.array_equal(u, self._points[index])
                or self._searches[index].is_promising(self._points[index])
            )
        ]

    def _totals(self) -> Totals | None:
        points = {index: u for index, u in self._points.items() if index in self._searches}
        return Totals(self._grid, self._searches, points) if self._grid.totals and self._free else None

    def _is_steep(self, index: int) -> bool:
        return bool((self._neighbours.excess(index, self._points[index], self._points) > SLACK).any())

    def _roughness(self, index: int, tension: float = 0.0) -> Score:
        return self._neighbours.penalty(index, self._searches[index], self._points, tension)

    def _relax(self, index: int, tension: float) -> None:
        search, penalty = self._searches[index], self._roughness(index, tension)
        self._points[index] = search.best(
            lambda u: search.merit(u) - penalty(u), self._points[index], GENERATIONS
        )

    def _cut_off(self) -> None:
        """The mean of the highest smooth sheet below the points and the lowest above: McShane's extension."""
        floor, ceiling = (self._neighbours.furthest(self._held, self._points, it) for it in (-1, 1))
        above, below = (self._neighbours.furthest(self._points, self._points, it) for it in (-1, 1))
        for index in self._free:
            middle = ((above[index] + below[index]) / 2).clip(floor[index], ceiling[index])
            ends = self._searches[index].problem.admit(np.outer([0, 1], np.ones(len(middle))))[0]
            self._points[index] = middle.clip(*ends)

    def _polish(self, index: int, *penalties: Score) -> None:
        search, room = self._searches[index], self._neighbours.room(index, self._points)

        def score(u: Array) -> Array:
            u = u.clip(*room)
            return search.merit(u) - sum(it(u) for it in penalties)

        self._points[index] = search.best(score, self._points[index]).clip(*room)
