"""Where the data ends: the settings for which a model's stated error has been tested."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from policies.models.evidence import Evidence, squared_distances
from policies.problem import Array, Mask, Problem

OVERHANG = 0.02
"""Beyond the measured values of an actuator, as a share of its range."""
LEAST_REACH = 0.1
TESTED = 0.95
MAX_SETTINGS = 700


@dataclass(frozen=True, eq=False)
class DataRange:
    """All of it is in the unit cube."""

    measured: Array
    """(settings, actuators)"""
    low: Array
    high: Array
    reach: float
    """From the nearest measured setting. Nearly all left-out readings were predicted from no further."""

    @classmethod
    def of(cls, problem: Problem, evidence: Evidence) -> Self:
        from scipy.spatial import KDTree  # It is slow to load, and most campaigns never get here.

        sound = evidence.rows(np.flatnonzero(evidence.sound))
        measured = np.unique(sound.thinned(problem, MAX_SETTINGS).x, axis=0)
        gaps = KDTree(measured).query(measured, k=[2])[0]
        reach = max(float(np.quantile(gaps, TESTED)), LEAST_REACH)
        return cls(measured, measured.min(axis=0) - OVERHANG, measured.max(axis=0) + OVERHANG, reach)

    def contains(self, u: Array) -> Mask:
        """For points (m, actuators)."""
        is_near = squared_distances(u, self.measured).min(axis=1) <= self.reach**2
        return np.asarray(is_near & ((self.low <= u) & (u <= self.high)).all(axis=1))
