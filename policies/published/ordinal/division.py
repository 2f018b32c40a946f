"""Which actuators drive feasibility: those along which the feasible points lie in a narrow range."""

import numpy as np

from policies.problem import Array, Mask

SMOOTHING = 0.001
"""Bounds the impact of a direction in which the feasible points do not vary at all."""


def lower_level_chances(feasible: Array) -> Array:
    """Lines 5 to 11 of Yu's Algorithm 7, for two or more points of the unit cube.

    An actuator's chance is about a half if it has no bearing on feasibility, and nears 1 the more it has.
    """
    _, lengths, components = np.linalg.svd(feasible - feasible.mean(axis=0), full_matrices=False)
    shares = lengths**2 / max((lengths**2).sum(), 1e-300)
    impact = 1 / (SMOOTHING + shares) @ components**2
    return np.asarray(impact / (impact + feasible.shape[1]))


def divide(feasible: Array, rng: np.random.Generator) -> Mask:
    """Algorithm 7: which actuators are the lower level's. Given two or more, each level gets at least one."""
    dimension = feasible.shape[1]
    if len(feasible) < 2:
        return rng.permutation(dimension) < max(dimension // 2, 1)
    chances = lower_level_chances(feasible)
    lower = rng.random(dimension) < chances
    if lower.all():
        lower[chances.argmin()] = False
    if not lower.any():
        lower[chances.argmax()] = True
    return lower
