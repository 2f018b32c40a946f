"""From the nodes of all labels, as one vector in the unit cube, to the cells' points and back."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from policies.problem import Array, Label, Problem
from policies.search.linear import nearest_within

Points = Mapping[int, Array]
"""Settings in the unit cube, by cell."""

SAME = 1e-7


class Layout:
    """Points are (cells, actuators). Only the `free` cells move. One with no start keeps any base."""

    def __init__(self, problem: Problem, start: Points, free: Collection[int]) -> None:
        assert problem.grid is not None
        self._problem, self._grid, cells = problem, problem.grid, problem.grid.cells
        unchanged = np.full(problem.dimension, 0.5) if problem.unchanged is None else problem.unchanged
        self.base = np.array(
            [np.where(problem.is_condition, problem.to_unit(it.fixed), unchanged) for it in cells]
        )
        self.start = np.array([start.get(index, it) for index, it in enumerate(self.base)])
        self.is_free = np.isin(range(len(cells)), [*free])
        self._has_start = np.isin(range(len(cells)), [*start])
        self.has_setting = self._has_start | bool(problem.base)
        labels = {axis: it for axis, it in problem.grid.labels.items() if axis not in problem.choices}
        self.axes, self._labels = list(labels), list(labels.values())
        """The actuators whose values have an order."""
        counts = [len(it.lower) for it in self._labels]
        self._firsts = np.cumsum([0, *counts])
        self.unchanged = np.repeat(unchanged[self.axes], counts)
        self.lower = np.concatenate([np.empty(0), *(it.lower for it in self._labels)])
        self.upper = np.concatenate([np.empty(0), *(it.upper for it in self._labels)])
        pairs = np.array([(a, b) for a, it in enumerate(self._grid.neighbours) for b in it if a < b], int)
        self.neighbours = pairs.reshape(-1, 2)[self.has_setting[pairs.reshape(-1, 2)].all(axis=1)]
        """(pairs, 2) of cells."""
        self._rules = [self._rules_of(*it) for it in labels.items()]
        self.is_tied = np.array(
            [
                len(it.pairs) or np.isfinite(self._grid.max_gradient[axis]) or _are_shared(it.shares)
                for axis, it in labels.items()
            ],
            dtype=bool,
        )
        """For each of the `axes`, whether a cell's value has a say in another's."""

    def read(self, nodes: Array) -> Array:
        """As the ECU does, but a cell that is not free keeps its very point."""
        points = self.start.copy()
        for axis, label, own in self._each(nodes):
            points[self.is_free, axis] = (label.shares @ own)[self.is_free]
        return points

    def slopes_of_nodes(self, slopes: Array) -> Array:
        """From slopes in the cells' points, of shape (cells, axes)."""
        slopes = slopes * self.is_free[:, None]
        return np.concatenate([it @ label.shares for it, label in zip(slopes.T, self._labels, strict=True)])

    def nearest_to(self, points: Points) -> Array:
        """The nodes that come near to giving these cells these points, and the rest their start."""
        found, wanted_points = [], np.array([points.get(index, it) for index, it in enumerate(self.start)])
        for axis, label, base in self._each(self.unchanged):
            shares, wanted = label.shares[self.has_setting], wanted_points[self.has_setting, axis]
            gram = shares @ shares.T + 1e-4 * np.eye(len(shares))
            found.append(base + shares.T @ np.linalg.solve(gram, wanted - shares @ base))
        return np.concatenate([np.empty(0), *found]).clip(self.lower, self.upper)

    def excess(self, nodes: Array) -> Array:
        """Over each rule: `monotone`, `max_gradient`, and the points of the cells that are not free."""
        pairs = zip(self._rules, self._each(nodes), strict=True)
        return np.concatenate([rows @ own - most for (rows, most), (_, _, own) in pairs])

    def slopes_of_excess(self, forces: Array) -> Array:
        ends = np.cumsum([len(most) for _, most in self._rules])[:-1]
        return np.concatenate(
            [it @ rows for it, (rows, _) in zip(np.split(forces, ends), self._rules, strict=True)]
        )

    def exact(self, nodes: Array) -> Array | None:
        """The nearest nodes that keep every rule. None if the rules contradict each other."""
        found = []
        for (rows, most), (_, label, own) in zip(self._rules, self._each(nodes), strict=True):
            each = np.eye(len(own))
            bounds = np.concatenate([most, label.upper, -label.lower])
            if (nearest := nearest_within(own, np.vstack([rows, each, -each]), bounds)) is None:
                return None
            found.append(nearest)
        return np.concatenate([np.empty(0), *found])

    def bends(self) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """For each label: its triples among all nodes, their middles, and their shares in the cells."""
        for first, label in zip(self._firsts, self._labels, strict=False):
            yield first + label.triples, label.middles, label.shares[:, label.triples].sum(axis=2)

    def _rules_of(self, axis: int, label: Label) -> tuple[Array, Array]:
        """Rows, and the most that each may be, times the label's nodes."""
        problem, each = self._problem, np.eye(len(label.lower))
        is_held = self.has_setting & ~self.is_free
        held, rounding = self.start[is_held, axis], problem.steps[axis] / 2 + SAME
        rows = [label.shares[is_held], each[label.pairs[:, 1]] - each[label.pairs[:, 0]]]
        ranges = [np.column_stack([held - rounding, held + rounding]), label.rises]
        if np.isfinite(gradient := self._grid.max_gradient[axis] / problem.span[axis]):
            first, second = self.neighbours[self._has_start[self.neighbours].all(axis=1)].T
            first, second = (it[self.is_free[first] | self.is_free[second]] for it in (first, second))
            bases = problem.unrounded(self.base)[:, axis] / problem.span[axis]
            rows.append(label.shares[second] - label.shares[first])
            ranges.append((gradient - SAME) * np.array([-1, 1]) - (bases[second] - bases[first])[:, None])
        least, most = np.vstack(ranges).T
        is_bound = np.isfinite(bounds := np.append(most, -least))
        return np.vstack([*rows, *(-it for it in rows)])[is_bound], bounds[is_bound]

    def _each(self, nodes: Array) -> Iterator[tuple[int, Label, Array]]:
        return zip(self.axes, self._labels, np.split(nodes, self._firsts[1:]), strict=False)


def _are_shared(shares: Array) -> bool:
    return bool(((shares > 0).sum(axis=0) > 1).any())
