"""Ordinary Kriging of any one value, such as a relation value."""

from typing import Any

import numpy as np

from policies import gp
from policies.problem import Array
from policies.surrogate import COLD_STEPS, WARM_STEPS
from policies.warping import straight_warp

MAX_POINTS = 600
"""A longer campaign is thinned to so many points, to bound the cost of a fit."""
_CHUNK = 256
"""Thousands of points are predicted so many at a time, which keeps the work in the processor's cache."""


class Kriging:
    """A GP with a constant trend. Raises `LinAlgError`."""

    def __init__(self, x: Array, values: Array, memory: Any) -> None:
        """With the `memory` of a fit to nearly the same values, this is many times quicker."""
        self._warp, prior = straight_warp(values), gp.Prior.of(x.shape[1])
        data = gp.Data(x, self._warp(values), _level(x), np.zeros(len(x)))
        start = gp.condition(data, prior, np.array(memory) if memory else None)
        self._process = gp.fit(start, prior, WARM_STEPS if memory else COLD_STEPS)
        self.memory = self._process.theta.round(4).tolist()

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and standard deviation, in the values' own units."""
        mean, sd = np.hstack([self._process.predict(part, _level(part)) for part in _chunks(u)])
        return self._warp.inverse(mean), sd / self._warp.slope(self._warp.anchor)

    def mean(self, u: Array) -> Array:
        return self._warp.inverse(np.hstack([self._process.mean(part, _level(part)) for part in _chunks(u)]))


def _level(u: Array) -> Array:
    return np.ones((len(u), 1))


def _chunks(u: Array) -> list[Array]:
    return [u[start : start + _CHUNK] for start in range(0, len(u), _CHUNK)]
