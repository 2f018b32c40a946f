"""A channel of the next engine, before it is measured.

Every engine of a family is taken to be one shared function plus a deviation of its own. The logs give the
shared function, with its uncertainty, as weights on a fixed basis; and the sizes and lengths of deviations.
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace
from typing import Self

import numpy as np

from policies.experience.basis import Basis
from policies.experience.file import Part
from policies.models import gp
from policies.models.surrogate import ROUGH_NOISE, trend_features
from policies.models.warping import Warp
from policies.problem import Array

PART = "prior"
LENGTH_SD, VARIANCE_SD, NOISE_SD = 0.7, 1.5, 2.0
"""How far the new engine's hyperparameters may stray from the family's, in logarithms."""
NEGLIGIBLE = 0.1
"""The share of the noise's variance that a basis may leave out at a measured point."""


@dataclass(frozen=True, eq=False)
class ChannelPrior:
    """Points are in the corpus's unit cube, and values are warped."""

    warp: Warp
    basis: Basis
    weights: Array
    weights_root: Array
    """Times its transpose, the covariance of the weights."""
    trend_scales: Array
    """The standard deviation of a deviation's level, slopes and curvatures."""
    theta: Array
    """The hyperparameters of the rest of a deviation, as `gp` has them."""

    def expect(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, the features of a linear kernel, and the variance that is left over, at points."""
        functions, left_out = self.basis(x)
        features = np.hstack([functions @ self.weights_root, self.trend_scales * trend_features(x)])
        return functions @ self.weights, features, left_out

    def resolving(self, x: Array) -> Self:
        """With functions for what the basis leaves out at these points, so that readings there settle it."""
        basis = self.basis.extended(x, len(x), NEGLIGIBLE * np.exp(self.theta[-1]))
        added = np.full(len(basis.anchors) - len(self.basis.anchors), len(self.basis.anchors))
        root = np.insert(self.weights_root, added, 0.0, axis=0)
        root = np.hstack([root, np.eye(len(root), len(added), -len(self.basis.anchors))])
        return replace(self, basis=basis, weights=np.insert(self.weights, added, 0.0), weights_root=root)

    def with_doubt(self, root: Array) -> Self:
        """With less certain weights: each column is one more way in which they may be off."""
        return replace(self, weights_root=np.hstack([self.weights_root, root]))

    def data(self, x: Array, y: Array, sem: Array, rough: np.ndarray) -> gp.Data:
        """What is left of an engine's readings for its own GP to explain."""
        mean, features, left_out = self.expect(x)
        noise = (sem * self.warp.slope(y)) ** 2 + ROUGH_NOISE**2 * rough + left_out
        return gp.Data(x, self.warp(y) - mean, features, noise)

    @property
    def hyperprior(self) -> gp.Prior:
        spreads = [*[LENGTH_SD] * (len(self.theta) - 3), VARIANCE_SD, VARIANCE_SD / 2, NOISE_SD]
        return gp.Prior(self.theta, np.array(spreads))

    def arrays(self) -> dict[str, Array]:
        own = {it.name: getattr(self, it.name) for it in fields(self)[2:]}
        basis = {it.name: getattr(self.basis, it.name) for it in fields(Basis)}
        return {"warp": np.array(astuple(self.warp)), **basis, **own}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        arrays = {"bends": np.zeros_like(arrays["lengths"]), **arrays}  # Format 1 has none.
        basis = Basis(*(arrays[it.name] for it in fields(Basis)))
        return cls(Warp(*arrays["warp"].tolist()), basis, *(arrays[it.name] for it in fields(cls)[2:]))


def to_part(priors: Mapping[int, ChannelPrior]) -> Part:
    """The priors of a corpus's channels, as an experience file holds them."""
    return {
        f"{channel}/{name}": it for channel, prior in priors.items() for name, it in prior.arrays().items()
    }


def from_part(part: Part, channel: int) -> ChannelPrior | None:
    prefix = f"{channel}/"
    arrays = {name.removeprefix(prefix): it for name, it in part.items() if name.startswith(prefix)}
    return ChannelPrior.from_arrays(arrays) if arrays else None
