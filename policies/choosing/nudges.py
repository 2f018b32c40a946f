"""Slopes in the unit cube, from a value at a point and a small step along each axis."""

from collections.abc import Iterable

import numpy as np

from policies.problem import Array

NUDGE = 1e-4


def nudges_along(axes: Iterable[int], dimension: int) -> Array:
    """(1 + axes, dimension): what to add to a point. The first leaves it where it is."""
    return np.asarray(NUDGE * np.vstack([np.zeros(dimension), np.eye(dimension)[list(axes)]]))


def slopes_of(nudged: Array) -> Array:
    """From values whose last index goes over the nudges."""
    return (nudged[..., 1:] - nudged[..., :1]) / NUDGE
