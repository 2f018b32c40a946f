"""The smoothest change of a map's nodes that gives each cell the change that it wants.

A cell's value is linear in the nodes, so this is least squares with bounds. Nodes are flattened.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from controller.plan.labels import nodes_to_change
from drivers.files.dcm import Parameter
from drivers.files.dcm.parameter import shares_in
from policies.problem import Array, Mask

EXACT = 1e-6
"""A cell may miss its value by this share of the largest change."""
_CELL_WEIGHT, _SHORTFALL_WEIGHT = 1e6, 1e3
"""Against the roughness, which has 1."""
_EDGE_WEIGHT = 0.3
"""Of the step to a node that keeps the base. More would make the nodes next to it overshoot."""
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class NodeFit:
    """One map, and the cells that it has to serve."""

    shares: Array
    """(cells, nodes)"""
    roughness: Array
    """(pairs of neighbouring nodes, free nodes)"""
    free: Mask
    """The nodes that a calibrated cell touches, and those between them. All others keep the base."""

    @classmethod
    def of(cls, parameter: Parameter, inputs: Sequence[ArrayLike], calibrated: Mask) -> "NodeFit":
        shares = shares_in(parameter, inputs, len(calibrated))
        touched = np.asarray((shares[calibrated] > 0).any(axis=0))
        free = nodes_to_change(parameter.nodes.shape, touched)
        return cls(shares, _roughness(parameter, free, touched), free)

    def solve(self, wanted: Array, lower: Array, upper: Array, slack: float) -> Array | None:
        """The change of each node, within bounds that include 0. None if some cell cannot be served."""
        change = self._smoothest(wanted, np.zeros_like(wanted), lower, upper)
        return (
            change
            if np.abs(self.shares @ change - wanted).max() <= slack + EXACT * np.abs(wanted).max()
            else None
        )

    def compromise(self, wanted: Array, lower: Array, upper: Array) -> Array:
        """The nearest to what is wanted, while each cell stays between the base and its calibrated value.

        The engine has run at both. A mean of two cells' wishes would take one of them past what it bears.
        """
        return self._smoothest(wanted, wanted, lower, upper)

    def _smoothest(self, wanted: Array, spare: Array, lower: Array, upper: Array) -> Array:
        """The unknowns are the nodes' changes, then each cell's shortfall, between 0 and `spare`."""
        change, moving, short = np.zeros(len(self.free)), self.free & (lower < upper), spare != 0
        if not moving.any() or not wanted.any():
            return change
        count, shortfalls = int(moving.sum()), np.eye(len(wanted))[:, short]
        cells = _CELL_WEIGHT * np.hstack([self.shares[:, moving], shortfalls])
        roughness = np.vstack([self.roughness[:, moving[self.free]], _RIDGE * np.eye(count)])
        costs = block_diag(roughness, _SHORTFALL_WEIGHT * shortfalls)
        aims = np.concatenate([_CELL_WEIGHT * wanted, np.zeros(len(costs))])
        bounds = (
            np.concatenate([lower[moving], spare[short].clip(max=0)]),
            np.concatenate([upper[moving], spare[short].clip(min=0)]),
        )
        found = lsq_linear(np.vstack([cells, costs]), aims, bounds, "bvls", tol=1e-15).x.clip(*bounds)
        change[moving] = found[:count]
        return change


def _roughness(parameter: Parameter, free: Mask, touched: Mask) -> Array:
    """A row for each step between neighbours, weighted so that a straight line in the input is smoothest."""
    index, column = np.arange(free.size).reshape(parameter.nodes.shape), np.cumsum(free) - 1
    rows = []
    for axis, points in enumerate(parameter.breakpoints):
        for place, gap in enumerate(gaps := np.diff(points)):
            for pair in zip(index.take(place, axis).flat, index.take(place + 1, axis).flat, strict=True):
                if all(moving := free[list(pair)]) or any(touched[list(pair)]):
                    weight = np.sqrt(gaps.mean() / gap) * (1.0 if all(moving) else _EDGE_WEIGHT)
                    rows.append(np.zeros(int(free.sum())))
                    rows[-1][column[list(pair)][moving]] = weight * np.array([1.0, -1.0])[moving]
    return np.reshape(rows, (len(rows), int(free.sum())))
