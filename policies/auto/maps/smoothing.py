"""From each cell's own best setpoints to a map that keeps `max_gradient`, at little cost to the objective."""

from collections.abc import Mapping

import numpy as np

from policies.auto.maps.cell import GENERATIONS, CellSearch
from policies.problem import Array, CellChoice, Problem

TENSIONS = np.geomspace(1, 1e4, 9)
"""In each sweep, the warped objective that a squared excess of the whole range over `max_gradient` costs."""
SLACK = 1e-10


def smooth_map(
    problem: Problem, searches: Mapping[int, CellSearch], settled: Mapping[int, Array]
) -> list[CellChoice]:
    """A cell that is feasible only beyond its neighbours' reach is given up, so that it bends no other."""
    assert problem.grid is not None
    held = {index: problem.to_unit(x) for index, x in settled.items()}
    alone = {index: it.best() for index, it in searches.items() if index not in held}
    alone = {index: u for index, u in alone.items() if searches[index].is_promising(u)}
    choices = [CellChoice(settled.get(index)) for index in range(len(problem.grid.cells))]
    while True:
        smoothed = _Sheet(problem, searches, held, alone).smoothed()
        lost = [index for index in alone if not searches[index].is_promising(smoothed[index])]
        if not lost:
            break
        worst = min(lost, key=lambda index: searches[index].merit(smoothed[index][None])[0])
        choices[worst] = CellChoice(None, np.inf)
        del alone[worst]
    for index, u in alone.items():
        loss = searches[index].cost(smoothed[index]) - searches[index].cost(u)
        choices[index] = CellChoice(searches[index].problem.from_unit(smoothed[index]), max(loss, 0.0))
    return choices


class _Sheet:
    """Cells joined to their neighbours. Those that are `held` stay where they are."""

    def __init__(
        self,
        problem: Problem,
        searches: Mapping[int, CellSearch],
        held: Mapping[int, Array],
        free: Mapping[int, Array],
    ) -> None:
        assert problem.grid is not None
        self._searches = searches
        self._held, self._free = held, free
        self._points = {**held, **free}
        self._gradient = np.minimum(problem.grid.max_gradient / (problem.upper - problem.lower), 1)
        self._neighbours = {
            index: [it for it in problem.grid.neighbours[index] if it in self._points]
            for index in self._points
        }

    def smoothed(self) -> dict[int, Array]:
        """Springs that grow stiffer share the cost out among the cells. What excess they leave is cut off."""
        if not any(self._is_steep(index) for index in self._free):
            return self._points
        for tension in TENSIONS:
            for index in self._free:
                if self._is_steep(index):
                    self._relax(index, tension)
        self._cut_off()
        for index in [*self._free] * 2:
            if not np.array_equal(self._points[index], self._free[index]):
                self._polish(index)
        return self._points

    def _room(self, index: int) -> tuple[Array, Array]:
        """The bounds that its neighbours set a cell. Before smoothing, they may cross."""
        around = np.array([self._points[it] for it in self._neighbours[index]]).reshape(
            -1, len(self._gradient)
        )
        return (around - self._gradient).max(axis=0, initial=0), (around + self._gradient).min(
            axis=0, initial=1
        )

    def _is_steep(self, index: int) -> bool:
        lower, upper = self._room(index)
        return bool((np.maximum(lower - self._points[index], self._points[index] - upper) > SLACK).any())

    def _relax(self, index: int, tension: float) -> None:
        search, around = self._searches[index], np.array([self._points[it] for it in self._neighbours[index]])

        def score(u: Array) -> Array:
            excess = np.maximum(np.abs(u[:, None] - around) - self._gradient, 0)
            return np.asarray(search.merit(u) - tension * (excess**2).sum(axis=(1, 2)))

        self._points[index] = search.best(score, self._points[index], GENERATIONS)

    def _cut_off(self) -> None:
        """The mean of the highest smooth sheet below the points and the lowest above: McShane's extension."""
        floor = self._spread(self._held, -1)
        ceiling = self._spread(self._held, 1)
        above, below = self._spread(self._points, -1), self._spread(self._points, 1)
        for index in self._free:
            middle = ((above[index] + below[index]) / 2).clip(floor[index], ceiling[index])
            self._points[index] = self._searches[index].problem.admit(middle)[0]

    def _spread(self, sources: Mapping[int, Array], sign: int) -> dict[int, Array]:
        """The highest (+1) or lowest (-1) that each cell can be, when some are no further out than given."""
        reach = {
            index: sign * sources.get(index, sign * np.full(len(self._gradient), np.inf))
            for index in self._points
        }
        pending = set(sources)
        while pending:
            index = pending.pop()
            for other in self._neighbours[index]:
                if (reach[index] + self._gradient < reach[other] - SLACK).any():
                    reach[other] = np.minimum(reach[other], reach[index] + self._gradient)
                    pending.add(other)
        return {index: sign * it for index, it in reach.items()}

    def _polish(self, index: int) -> None:
        search, room = self._searches[index], self._room(index)
        found = search.best(lambda u: search.merit(u.clip(*room)), self._points[index])
        self._points[index] = search.problem.admit(found.clip(*room))[0]
