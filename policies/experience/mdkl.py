"""Meta deep kernel learning, as a campaign uses it: prediction, adaptation, and the update with roll-back.

Yu, "Surrogate-assisted evolutionary algorithms for computationally expensive optimisation problems",
sections 5.3.2 to 5.3.4. The kernel is exp(-sum of theta_k (phi_k(x) - phi_k(x'))^2), with a network phi.

Departures:
- The exponents p stay 2, so that distances are one matrix product. Yu learns them only on the sinusoid.
- Algorithm 14 compares leave-one-out errors, because a GP's error on its own points says little.
- An adaptation is Adam's first step, which is the gradient's sign: it needs no memory and no scale.
"""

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


class Mdkl:
    """Kriging on a deep kernel, with the mean and variance that fit the readings best."""

    def __init__(self, kernel: DeepKernel, alignment: Alignment, u: Array, y: Array) -> None:
        """Points are in the problem's unit cube. Raises `LinAlgError`."""
        self.kernel = kernel
        self.warp: Warp = straight_warp(y)
        self._alignment, self._u, self._y = alignment, u, y
        self._features = kernel.embed(alignment.to_corpus(u))
        self._correlation = self._correlations(self._features)
        identity = np.eye(len(y))
        factor = np.linalg.cholesky(self._correlation + NUGGET * identity)
        self._whitener = solve_triangular(factor, identity, lower=True, check_finite=False)
        self._precision = self._whitener.T @ self._whitener
        z = self.warp(y)
        self._mean = float(self._precision.sum(axis=0) @ z / self._precision.sum())
        self._weights = self._precision @ (z - self._mean)
        self._variance = max(float((z - self._mean) @ self._weights) / len(y), LEAST_VARIANCE)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The warped mean and standard deviation: equations 5.7 and 5.8."""
        cross = self._correlations(self.kernel.embed(self._alignment.to_corpus(u)))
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
        return Mdkl(kernel, self._alignment, self._u, self._y)

    def updated(self, rate: float) -> "Mdkl":
        """Algorithm 14: an adaptation, rolled back unless it lowers the error."""
        trial = self.adapted(rate)
        return trial if trial.error < self.error else self

    @cached_property
    def error(self) -> float:
        """The warped mean squared error of predicting each reading, and the mean, from all the others."""
        sums = self._precision.sum(axis=0)
        return float(np.mean((self._weights / (self._precision.diagonal() - sums**2 / sums.sum())) ** 2))

    def _correlations(self, features: Array) -> Array:
        return np.exp(-squared_distances(features, self._features))
