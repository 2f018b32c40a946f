"""Several objectives as one: the worst weighted distance from the ideal point."""

import math
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
from scipy.special import ndtr

from policies.problem import Array
from policies.search.operators import reference_vectors

AUGMENTATION = 0.05
"""Every objective also counts this much in a sum, or a point that is merely no worse in it would do."""
_OUT_OF_THE_RUNNING = -1e3
_LEAST_VARIANCE = 1e-24


def weight_lattice(objectives: int, least: int) -> Array:
    """The coarsest even lattice (vectors, objectives) with at least so many; one objective has one."""
    if objectives == 1:
        return np.ones((1, 1))
    divisions = next(it for it in count(1) if math.comb(it + objectives - 1, it) >= least)
    return reference_vectors(objectives, divisions)


@dataclass(frozen=True, eq=False)
class Tchebycheff:
    """Objectives are on the first axis of everything, and the other axes broadcast."""

    weights: Array
    ideal: Array
    extent: Array

    @classmethod
    def of(cls, weights: Array, costs: Array) -> Self:
        """For one vector of weights, or (objectives, vectors).

        The costs (objectives, points) give the ideal, and each objective's range, so units do not matter.
        """
        extent = np.ptp(costs, axis=1, keepdims=True)
        ideal = costs.min(axis=1, keepdims=True)
        return cls(weights.reshape(len(costs), -1), ideal, np.where(extent > 0, extent, 1.0))

    def __call__(self, costs: Array) -> Array:
        terms, augmentation = self._terms(costs)
        return np.asarray(terms.max(axis=0) + augmentation)

    def of_normals(self, means: Array, sds: Array) -> tuple[Array, Array]:
        """The mean and standard deviation for independent normal costs, by Clark's moments of a maximum.

        The augmentation is small, and is taken as certain.
        """
        means, augmentation = self._terms(means)
        variances = (self.weights / self.extent * sds) ** 2 + _LEAST_VARIANCE
        mean, variance = means[0], variances[0]
        for other_mean, other_variance in zip(means[1:], variances[1:], strict=True):
            lead, spread = mean - other_mean, np.sqrt(variance + other_variance)
            share = ndtr(lead / spread)
            blur = spread * np.exp(-0.5 * (lead / spread) ** 2) / math.sqrt(2 * math.pi)
            excess = lead * share + blur
            mean = other_mean + excess
            variance = other_variance + (variance - other_variance) * share + (lead - excess) * excess
        return mean + augmentation, np.sqrt(np.maximum(variance, _LEAST_VARIANCE))

    def _terms(self, costs: Array) -> tuple[Array, Array]:
        # A term of 0 for a weight of 0 would hide every gain past the ideal, and the front could never grow.
        distances = (costs - self.ideal) / self.extent
        terms = np.where(self.weights > 0, self.weights * distances, _OUT_OF_THE_RUNNING)
        return terms, AUGMENTATION * distances.sum(axis=0)
