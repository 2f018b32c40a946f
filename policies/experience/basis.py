"""The function that a family of engines shares, as weights on a fixed set of functions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag, lapack, solve_triangular

from policies.models import gp
from policies.models.surrogate import trend_features
from policies.models.warping import bent
from policies.problem import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions with independent standard normal weights, whose sum is close to the shared function's GP.

    There is one for each anchor, and then those of the trend.
    """

    anchors: Array
    lengths: Array
    bends: Array
    """Of each actuator, which may act strongly at one end of its range and hardly at the other."""
    variances: Array
    """Of the Matérn and of the trend."""
    whitener: Array
    """Takes covariances with the anchors to basis functions, as in Nyström's method."""

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The functions (points, functions), and the variance that they leave out at each point."""
        z = bent(x, self.bends)
        local = self._kernel(z) @ self.whitener
        left_out = np.maximum(self.variances[0] - np.einsum("mf,mf->m", local, local), 0)
        return np.hstack([local, self._trend(z)]), left_out

    def sum(self, x: Array, weights: Array) -> Array:
        """The functions times these weights, without working out each."""
        z, (local, trend) = bent(x, self.bends), np.split(weights, [len(self.anchors)])
        return np.asarray(self._kernel(z) @ (self.whitener @ local) + self._trend(z) @ trend)

    def weights_for(self, x: Array, values: Array) -> Array:
        """Those whose `sum` comes nearest to the values at these points."""
        functions = self(x)[0]
        ridge = functions.T @ functions + 1e-3 * np.eye(functions.shape[1])
        return np.asarray(np.linalg.solve(ridge, functions.T @ values), dtype=float)

    def extended(self, candidates: Array, most: int, tolerance: float) -> Self:
        """With further anchors, until it leaves out no more than this variance at any candidate.

        Pivoted Cholesky picks those that the ones before them explain least. The earlier functions stay.
        """
        z, tolerance = bent(candidates, self.bends), max(tolerance, 1e-8 * self.variances[0])
        known = self._kernel(z) @ self.whitener
        rest = gp.Matern(z, self.lengths, float(self.variances[0]))(z) - known @ known.T
        if not rest.diagonal().max(initial=0) > tolerance:
            return self
        factor, pivots, rank, _ = lapack.dpstrf(rest, tol=tolerance, lower=True)
        count, earlier = min(rank, most), len(self.anchors)
        chosen = pivots[:count] - 1
        added = solve_triangular(factor[:count, :count], np.eye(count), lower=True).T
        whitener = block_diag(self.whitener, added)
        whitener[:earlier, earlier:] = -self.whitener @ known[chosen].T @ added
        return replace(self, anchors=np.vstack([self.anchors, candidates[chosen]]), whitener=whitener)

    def _trend(self, z: Array) -> Array:
        return np.asarray(np.sqrt(self.variances[1]) * trend_features(z))

    @cached_property
    def _kernel(self) -> gp.Matern:
        return gp.Matern(bent(self.anchors, self.bends), self.lengths, float(self.variances[0]))
