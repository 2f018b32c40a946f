"""What ties a cell to its neighbours: `max_gradient`, and a liking for the smoothest map."""

from collections.abc import Mapping

import numpy as np

from policies.auto.maps.cell import CellSearch, Score
from policies.problem import Array, Problem

Points = Mapping[int, Array]
"""Cells' settings, in the unit cube."""

ROUGHNESS_SHARE, ROUGHNESS_COSTS = 0.005, (0.005, 0.05)
"""What a squared difference of the whole range from the cells around costs: this share of the objective.

In case its zero means nothing, that is kept between these two values of the warped objective.
"""
ANY_GRADIENT = 1e3
SLACK = 1e-10


class Neighbours:
    """With a base, it is the change that is to be smooth and small, but `max_gradient` holds for the sum."""

    def __init__(self, problem: Problem) -> None:
        assert problem.grid is not None
        self._beside = problem.grid.neighbours
        fixed = np.array([cell.fixed for cell in problem.grid.cells])
        self._is_set = np.isnan(fixed[0])
        self.gradient = np.minimum(problem.grid.max_gradient / problem.span, ANY_GRADIENT)
        self.levels = (
            problem.base.at(np.nan_to_num(fixed)) / problem.span if problem.base else 0 * np.isnan(fixed)
        )
        """Added to a cell's point, this makes it comparable with those of the others."""
        self._unchanged = [-problem.base.lower / problem.span] if problem.base else []

    def of(self, index: int, points: Points) -> list[int]:
        return [it for it in self._beside[index] if it in points]

    def penalty(self, index: int, search: CellSearch, points: Points, tension: float = 0.0) -> Score:
        """For roughness, and `tension` for each squared excess over `max_gradient`."""
        around = np.array([*(points[it] for it in self.of(index, points)), *self._unchanged])
        if not len(around):
            return lambda u: np.zeros(len(u))
        middle, seen = around.mean(axis=0), self._seen_from(index, points)
        roughness = np.clip(
            ROUGHNESS_SHARE * abs(search.cost.objective(search.leader)) / search.cost.unit(search.leader),
            *ROUGHNESS_COSTS,
        )
        is_bound = tension and (self.gradient < ANY_GRADIENT).any()

        def penalty(u: Array) -> Array:
            cost = roughness * (u - middle) ** 2 @ self._is_set
            if is_bound:
                cost += tension * (np.maximum(np.abs(u[:, None] - seen) - self.gradient, 0) ** 2).sum((1, 2))
            return np.asarray(cost)

        return penalty

    def room(self, index: int, points: Points) -> tuple[Array, Array]:
        """The bounds that its neighbours set a cell. Before smoothing, they may cross."""
        seen = self._seen_from(index, points)
        return (seen - self.gradient).max(axis=0, initial=0), (seen + self.gradient).min(axis=0, initial=1)

    def excess(self, index: int, u: Array, points: Points) -> Array:
        """By how much each actuator of a cell's point is further from a neighbour's than it may be."""
        return np.asarray((np.abs(u - self._seen_from(index, points)) - self.gradient).max(axis=0, initial=0))

    def furthest(self, sources: Points, points: Points, sign: int) -> dict[int, Array]:
        """The highest (+1) or lowest (-1) that each cell can be, when some are no further out than given."""
        reach = {index: np.full(len(self.gradient), np.inf) for index in points}
        reach |= {index: sign * (u + self.levels[index]) for index, u in sources.items()}
        pending = set(sources)
        while pending:
            index = pending.pop()
            for other in self.of(index, points):
                if (reach[index] + self.gradient < reach[other] - SLACK).any():
                    reach[other] = np.minimum(reach[other], reach[index] + self.gradient)
                    pending.add(other)
        return {index: sign * it - self.levels[index] for index, it in reach.items()}

    def _seen_from(self, index: int, points: Points) -> Array:
        """The neighbours' setpoints, as points of this cell's cube."""
        seen = [points[it] + self.levels[it] - self.levels[index] for it in self.of(index, points)]
        return np.array(seen).reshape(-1, len(self.gradient))
