"""Monotone maps from a channel's readings to values that a GP can model, and of its inputs likewise."""

from dataclasses import dataclass

import numpy as np

from policies.problem import Array

_KNEES = (1.0, 0.3, 0.1, 0.03, 0.01)
"""Where a warp may turn from straight to logarithmic, as shares of the readings' range."""
_STRAIGHT = 1e3
_LOG_KNEE = 0.02
LEAST_BEND = 1e-7


@dataclass(frozen=True)
class Warp:
    """`(asinh((y - anchor) / knee) - centre) / spread`: straight near the anchor, logarithmic far from it."""

    anchor: float
    knee: float
    centre: float
    spread: float

    @classmethod
    def standardising(cls, y: Array, anchor: float, knee: float) -> "Warp":
        """The warp that gives these readings a mean of 0 and, unless they are all alike, a variance of 1."""
        bent = np.arcsinh((y - anchor) / knee)
        return cls(anchor, knee, float(bent.mean()), float(bent.std()) or 1 / _STRAIGHT)

    def __call__(self, y: Array | float) -> Array:
        return np.asarray((np.arcsinh((y - self.anchor) / self.knee) - self.centre) / self.spread)

    def inverse(self, z: Array | float) -> Array:
        bent = np.minimum(np.maximum(z * self.spread + self.centre, -50), 50)
        return np.asarray(self.anchor + self.knee * np.sinh(bent))

    def slope(self, y: Array | float) -> Array:
        return np.asarray(1 / (np.hypot(y - self.anchor, self.knee) * self.spread))


def straight_warp(y: Array) -> Warp:
    extent = float(np.ptp(y)) or 1e-3 * abs(float(y[0])) or 1.0
    return Warp.standardising(y, float(y.min()), _STRAIGHT * extent)


def candidate_warps(y: Array) -> list[Warp]:
    """A straight warp, then some that draw in a long upper tail, then some that draw in a long lower one."""
    extent = float(np.ptp(y))
    if not extent:
        return [straight_warp(y)]
    anchors = np.repeat([y.min(), y.min(), y.max()], [1, len(_KNEES), len(_KNEES)])
    knees = extent * np.array([_STRAIGHT, *_KNEES, *_KNEES])
    bent = np.arcsinh((y - anchors[:, None]) / knees[:, None])
    return [Warp(*it) for it in np.array([anchors, knees, bent.mean(axis=1), bent.std(axis=1)]).T.tolist()]


def log_warp(y: Array) -> Warp:
    """For a channel whose causes multiply, such as smoke. It is straight unless all are positive."""
    if y.min() <= 0 or not np.ptp(y):
        return straight_warp(y)
    return Warp.standardising(y, 0.0, _LOG_KNEE * float(np.median(y)))


def bent(u: Array, bends: Array) -> Array:
    """The unit cube, stretched toward one end of each side. Its centre stays; outside, nothing bends."""
    bends, inside = np.where(np.abs(bends) < LEAST_BEND, LEAST_BEND, bends), u.clip(0, 1)
    return np.asarray(0.5 + np.expm1(bends * (inside - 0.5)) / bends + (u - inside))
