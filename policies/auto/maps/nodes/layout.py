"""From the nodes of all labels, as one vector in the unit cube, to the cells' points and back."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.optimize import Bounds, lsq_linear

from policies.auto.maps.neighbours import Points
from policies.problem import Array, Label, Problem

SAME = 1e-4
HELD_WEIGHT, BASE_WEIGHT = 1e3, 1e-4
"""In a fit of nodes to cells, beside a free cell's."""


class Layout:
    """Points are (cells, actuators). A cell that has no start is at the base."""

    def __init__(self, problem: Problem, start: Points, free: Collection[int]) -> None:
        assert problem.grid is not None
        cells = problem.grid.cells
        base = -problem.base.lower / problem.span if problem.base else np.full(problem.dimension, 0.5)
        homes = [np.where(np.isnan(it.fixed), base, problem.to_unit(it.fixed)) for it in cells]
        self.start = np.array([start.get(index, it) for index, it in enumerate(homes)])
        self.is_free = np.isin(range(len(cells)), [*free])
        self.axes = list(problem.grid.labels)
        """The actuators that have labels."""
        self._labels = list(problem.grid.labels.values())
        counts = [it.shares.shape[1] for it in self._labels]
        self._ends = np.cumsum(counts)[:-1]
        self.unchanged = np.repeat(base[self.axes], counts)
        self.base = self.read(self.unchanged)
        self.bounds = Bounds(*np.hstack([(it.lower, it.upper) for it in self._labels]))

    def read(self, nodes: Array) -> Array:
        """As the ECU does."""
        points = self.start.copy()
        for axis, label, own in self._each(nodes):
            points[:, axis] = label.shares @ own
        return points

    def points(self, nodes: Array) -> Array:
        """As read, but a held cell keeps its very point."""
        return np.where(self.is_free[:, None], self.read(nodes), self.start)

    def slopes_of_nodes(self, slopes: Array) -> Array:
        """From slopes in the cells' points, of shape (cells, axes)."""
        return np.concatenate([it @ label.shares for it, label in zip(slopes.T, self._labels, strict=True)])

    def nearest_to_start(self) -> Array:
        """The nodes that come nearest to giving each cell its start, with the least change."""
        weights, found = np.where(self.is_free, 1.0, HELD_WEIGHT), []
        for axis, label, base in self._each(self.unchanged):
            matrix = np.vstack([weights[:, None] * label.shares, BASE_WEIGHT * np.eye(len(base))])
            aims = np.append(weights * self.start[:, axis], BASE_WEIGHT * base)
            found.append(lsq_linear(matrix, aims, (label.lower, label.upper), "bvls").x)
        return np.concatenate(found)

    @property
    def can_hold_start(self) -> bool:
        if all(it.shares.shape[1] == (it.shares == 1).sum() == len(it.shares) for it in self._labels):
            return True  # Each cell is a node.
        return bool(np.abs(self.read(self.nearest_to_start()) - self.start).max() < SAME)

    def exact(self, nodes: Array) -> Array:
        """The nearest nodes that give the held cells their very points."""
        is_held, mended = ~self.is_free, []
        strays = (self.start - self.read(nodes))[is_held]
        for axis, label, own in self._each(nodes):
            mended.append(own + np.linalg.lstsq(label.shares[is_held], strays[:, axis], rcond=1e-6)[0])
        return np.concatenate(mended)

    def _each(self, nodes: Array) -> Iterator[tuple[int, Label, Array]]:
        return zip(self.axes, self._labels, np.split(nodes, self._ends), strict=True)
