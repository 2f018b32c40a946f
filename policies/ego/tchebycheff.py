"""Several objectives as one: the worst weighted distance from the ideal point."""

import math
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
from scipy.special import ndtr

from policies.operators import reference_vectors
from policies.problem import Array

LEAST_WEIGHT = 1e-3
"""No objective counts for nothing, or a point that is merely no worse in the others would do."""


def weight_lattice(objectives: int, least: int) -> Array:
    """The coarsest even lattice (vectors, objectives) with at least so many; one objective has one."""
    if objectives == 1:
        return np.ones((1, 1))
    divisions = next(it for it in count(1) if math.comb(it + objectives - 1, it) >= least)
    return reference_vectors(objectives, divisions)


@dataclass(frozen=True, eq=False)
class Tchebycheff:
    """Objectives are on the first axis of everything, and the other axes broadcast."""

    factors: Array
    ideal: Array

    @classmethod
    def of(cls, weights: Array, costs: Array) -> Self:
        """For one vector of weights, or (objectives, vectors). The costs (objectives, points) give the ideal,
        and put each objective on the scale of its range, so that units do not matter."""
        extent = np.ptp(costs, axis=1, keepdims=True)
        factors = np.maximum(weights.reshape(len(costs), -1), LEAST_WEIGHT) / np.where(
            extent > 0, extent, 1.0
        )
        return cls(factors, costs.min(axis=1, keepdims=True))

    def __call__(self, costs: Array) -> Array:
        return np.asarray((self.factors * (costs - self.ideal)).max(axis=0))

    def of_normals(self, means: Array, sds: Array) -> tuple[Array, Array]:
        """The mean and standard deviation for independent normal costs, by Clark's moments of a maximum."""
        means, variances = self.factors * (means - self.ideal), (self.factors * sds) ** 2
        mean, variance = means[0], variances[0]
        for other_mean, other_variance in zip(means[1:], variances[1:], strict=True):
            lead, spread = mean - other_mean, np.sqrt(variance + other_variance)
            share = ndtr(lead / spread)
            blur = spread * np.exp(-0.5 * (lead / spread) ** 2) / math.sqrt(2 * math.pi)
            excess = lead * share + blur
            mean = other_mean + excess
            variance = other_variance + (variance - other_variance) * share + (lead - excess) * excess
        return mean, np.sqrt(np.maximum(variance, 1e-24))
