"""Ordinary Kriging of any one value, such as a relation value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from policies.models import gp
from policies.models.surrogate import COLD_STEPS, WARM_STEPS
from policies.models.warping import straight_warp
from policies.problem import Array

MAX_POINTS = 600
"""A longer campaign is thinned to so many points, to bound the cost of a fit."""
REFIT_EVERY, COMPARE_EVERY = 2, 4
"""In turns: how often the hyperparameters are fitted, and how often the other kinds get their chance."""
_DECAY = 0.25
"""So that the prior's lengths mean about the same for both kinds."""
_CHUNK = 256
"""Thousands of points are predicted so many at a time, which keeps the work in the processor's cache."""


class _Exponential(gp.Matern):
    """A product of Matérn-1/2 covariances, one for each input: DACE's correlation with an exponent of 1."""

    def distances(self, x: Array) -> Array:
        return np.asarray(cdist((x - 0.5) / self._lengths, self.scaled, "cityblock"))

    def at(self, distance: Array) -> Array:
        return self.variance * np.exp(-_DECAY * distance)


class RoughProcess(gp.GaussianProcess):
    """Has a kink wherever a point shares one input with a measured one, so it learns each input's ripples."""

    kernel_type = _Exponential

    def _length_derivatives(self) -> tuple[Array, Array]:
        moved, traces = [], []
        for z in _DECAY * self._kernel.scaled.T:
            derivative = np.abs(z[:, None] - z)
            derivative *= self._matern
            moved.append(derivative @ self._weights)
            traces.append(np.vdot(self._precision, derivative))
        return np.column_stack(moved), np.array(traces)


class Kriging:
    """A GP with a constant trend, of whichever of the `kinds` is likelier. Raises `LinAlgError`."""

    def __init__(
        self,
        x: Array,
        values: Array,
        memory: Any,
        kinds: Sequence[type[gp.GaussianProcess]] = (gp.GaussianProcess,),
    ) -> None:
        """With the `memory` of a fit to nearly the same values, this is many times quicker."""
        self._warp, prior = straight_warp(values), gp.Prior.of(x.shape[1])
        data = gp.Data(x, self._warp(values), _level(x), np.zeros(len(x)))
        turn, choice, thetas = memory or (0, 0, [None] * len(kinds))

        def fitted(kind: int) -> gp.GaussianProcess:
            start = gp.condition(data, prior, np.array(thetas[kind]) if memory else None, kinds[kind])
            return gp.fit(start, prior, 0 if turn % REFIT_EVERY else WARM_STEPS if memory else COLD_STEPS)

        fits = {kind: fitted(kind) for kind in ([choice] if turn % COMPARE_EVERY else range(len(kinds)))}
        choice = max(fits, key=lambda kind: fits[kind].log_likelihood)
        self._process = fits[choice]
        thetas = [
            fits[kind].theta.round(4).tolist() if kind in fits else old for kind, old in enumerate(thetas)
        ]
        self.memory = (turn + 1, choice, thetas)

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
