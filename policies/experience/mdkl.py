"""Meta deep kernel learning, as a campaign uses it: prediction, adaptation, and the update with roll-back.

Yu, "Surrogate-assisted evolutionary algorithms for computationally expensive optimisation problems",
sections 5.3.2 to 5.3.4. The kernel is exp(-sum of theta_k (phi_k(x) - phi_k(x'))^2), with a network phi.

Departures:
- The exponents p stay 2, so that distances are one matrix product. Yu learns them only on the sinusoid.
- Algorithm 14 compares leave-one-out errors, because a GP's error on its own points says little.
- An adaptation is Adam's first step, which is the gradient's sign: it needs no memory and no scale.
- Under constraints, a `Tuning` and the family's warp take the place of the fixed nugget and the raw readings.
"""

import itertools
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from policies.experience.corpus import Alignment
from policies.experience.file import Part
from policies.models.evidence import squared_distances
from policies.models.warping import Warp, straight_warp
from policies.problem import Array

PART = "mdkl"
NUGGET = 0.01
LOG_THETA_RANGE = (-5.0, 2.0)
LEAST_VARIANCE = 1e-8
"""Of standardised readings, which may all be alike."""


@dataclass(frozen=True, eq=False)
class DeepKernel:
    """One channel's experience, for points of the corpus's unit cube."""

    first_weights: Array
    first_biases: Array
    second_weights: Array
    second_biases: Array
    log_theta: Array
    """To the base 10."""

    @classmethod
    def of(cls, part: Part, channel: int | None) -> Self | None:
        """The kernel that was learned for a channel of the corpus, if there is one."""
        learned = part["channels"].tolist()
        if channel not in learned:
            return None
        return cls(*(part[it.name][learned.index(channel)] for it in fields(cls)))

    def embed(self, x: Array) -> Array:
        """The network's features, each times the root of its theta."""
        hidden = np.maximum((2 * x - 1) @ self.first_weights + self.first_biases, 0)
        features = np.maximum(hidden @ self.second_weights + self.second_biases, 0)
        return np.asarray(features * 10 ** (self.log_theta / 2))


@dataclass(frozen=True)
class Tuning:
    """Three numbers that fit a kernel to one engine. The defaults leave it as in the thesis."""

    scale: float = 1.0
    """On every theta."""
    plain: float = 0.0
    """A theta for the actuators themselves. Away from the logs, the network takes unlike points for alike."""
    nugget: float = NUGGET
    """The thesis's blurs each reading by a tenth of the channel's spread, which hides a narrow band."""


TUNINGS = [
    Tuning(*it) for it in itertools.product((0.06, 0.25, 1), (0.003, 0.03, 0.3), (1e-2, 1e-3, 1e-4, 1e-5))
]


def likeliest_tuning(features: Array, u: Array, z: Array) -> Tuning:
    """By equation 5.4, for warped readings `z`. Raises `LinAlgError`."""
    deep, plain = squared_distances(features, features), squared_distances(u, u)
    targets = np.column_stack([np.ones(len(z)), z])

    def surprise(it: Tuning) -> float:
        factor = np.linalg.cholesky(np.exp(-it.scale * deep - it.plain * plain) + it.nugget * np.eye(len(z)))
        ones, whitened = solve_triangular(factor, targets, lower=True, check_finite=False).T
        variance = np.mean((whitened - ones @ whitened / (ones @ ones) * ones) ** 2) + LEAST_VARIANCE
        return float(len(z) / 2 * np.log(variance) + np.log(factor.diagonal()).sum())

    return min(TUNINGS, key=surprise)


class Mdkl:
    """Kriging on a deep kernel, with the mean and variance that fit the readings best."""

    def __init__(
        self,
        kernel: DeepKernel,
        alignment: Alignment,
        u: Array,
        y: Array,
        warp: Warp | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        """Points are in the problem's unit cube. Raises `LinAlgError`."""
        self.kernel = kernel
        self.warp: Warp = warp or straight_warp(y)
        self._tuning = tuning or Tuning()
        self._alignment, self._u, self._y = alignment, u, y
        self._features = kernel.embed(alignment.to_corpus(u))
        self._correlation = self._correlations(self._features, u)
        identity = np.eye(len(y))
        factor = np.linalg.cholesky(self._correlation + self._tuning.nugget * identity)
        self._whitener = solve_triangular(factor, identity, lower=True, check_finite=False)
        self._precision = self._whitener.T @ self._whitener
        z = self.warp(y)
        self._mean = float(self._precision.sum(axis=0) @ z / self._precision.sum())
        self._weights = self._precision @ (z - self._mean)
        self._variance = max(float((z - self._mean) @ self._weights) / len(y), LEAST_VARIANCE)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The warped mean and standard deviation: equations 5.7 and 5.8."""
        cross = self._correlations(self.kernel.embed(self._alignment.to_corpus(u)), u)
        explained = cross @ self._whitener.T
        unexplained = np.maximum(1 - np.einsum("mn,mn->m", explained, explained), LEAST_VARIANCE)
        return self._mean + cross @ self._weights, np.sqrt(self._variance * unexplained)

    def adapted(self, rate: float) -> "Mdkl":
        """Algorithm 13: theta takes one step up the likelihood."""
        pull = (np.outer(self._weights, self._weights) / self._variance - self._precision) * self._correlation
        z = self._features
        gradient = np.einsum("nf,nf->f", z, pull @ z) - pull.sum(axis=1) @ z**2
        log_theta = self.kernel.log_theta + rate * gradient / (np.abs(gradient) + 1e-8)
        kernel = replace(self.kernel, log_theta=log_theta.clip(*LOG_THETA_RANGE))
        return Mdkl(kernel, self._alignment, self._u, self._y, self.warp, self._tuning)

    def updated(self, rate: float) -> "Mdkl":
        """Algorithm 14: an adaptation, rolled back unless it lowers the error."""
        trial = self.adapted(rate)
        return trial if trial.error < self.error else self

    @cached_property
    def error(self) -> float:
        """The warped mean squared error of predicting each reading, and the mean, from all the others."""
        sums = self._precision.sum(axis=0)
        return float(np.mean((self._weights / (self._precision.diagonal() - sums**2 / sums.sum())) ** 2))

    def _correlations(self, features: Array, u: Array) -> Array:
        deep, plain = squared_distances(features, self._features), squared_distances(u, self._u)
        return np.exp(-self._tuning.scale * deep - self._tuning.plain * plain)
