"""Ordinal levels: how far each point is from the best trade-offs, or from being feasible, as a rank."""

import math
from dataclasses import dataclass
from typing import Self

import moocore
import numpy as np

from policies.models.evidence import Evidence
from policies.problem import Array, Mask, Problem

SHAPE_STEP = 0.01
RESOLUTION = 1e-6
"""The least share of an objective's spread that tells two points apart.

It is finer than any bench reads, so that one wild reading does not blur the rest.
"""


def resolved(costs: Array) -> Array:
    """Costs (points, objectives) as whole steps of `RESOLUTION` above each objective's best."""
    spread = np.ptp(costs, axis=0)
    return np.asarray(np.round((costs - costs.min(axis=0)) / np.where(spread > 0, spread, 1) / RESOLUTION))


def levels(first: Mask, order: np.ndarray, least: int) -> tuple[Array, int]:
    """Each point's level on a scale of 0 to 1, and how many levels there are (equations 3.3 and 4.11).

    The points marked `first` have level 0. The rest fill the other levels evenly, in the given `order`.
    """
    count = max(least, math.ceil(len(first) / max(first.sum(), 1)))
    rest, level = order[~first[order]], np.zeros(len(first))
    level[rest] = 1 + np.arange(len(rest)) * (count - 1) // max(len(rest), 1)
    return level / (count - 1), count


@dataclass(frozen=True, eq=False)
class Relation:
    """What Algorithm 2 makes of the archive."""

    front: Mask
    """The attainment front: the non-dominated among the feasible points, or else the nearest miss."""
    reference: Mask
    """Those of the front that lie on the shaped reference."""
    values: Array
    """1 for the reference points, down to 0 for the worst level."""

    @classmethod
    def of(cls, costs: Array, violation: Array, least_levels: int, shape: float) -> Self:
        costs, front = resolved(costs), violation == violation.min()
        front[front] = moocore.is_nondominated(costs[front], keep_weakly=True)
        extension = extension_coefficients(costs, front, shape)
        reference = front & (extension <= 1)
        return cls(
            front, reference, 1 - levels(reference, np.lexsort((extension, violation)), least_levels)[0]
        )


def extension_coefficients(costs: Array, front: Mask, shape: float) -> Array:
    """By what factor the shaped reference must be stretched to reach each point (equation 3.2).

    The costs must be `resolved`, which bounds every ratio here.
    """
    ideal, extent = costs[front].min(axis=0), np.ptp(costs[front], axis=0)
    if not extent.any():  # One point is best in everything, so the space is divided evenly from there.
        return np.asarray(1 + ((costs - ideal) / np.maximum(np.ptp(costs, axis=0), 1)).max(axis=1))
    scaled = (costs - ideal)[:, extent > 0] / extent[extent > 0]
    reference = _shaped_reference(scaled[front], shape)
    stretch = np.full((len(scaled), len(reference)), np.inf)
    for ours, theirs in zip(scaled.T, reference.T, strict=True):
        moves = theirs > 0  # No stretch moves a point in an objective where it is ideal.
        stretch[:, moves] = np.minimum(stretch[:, moves], ours[:, None] / theirs[moves])
    return np.asarray(stretch.max(axis=1))


def _shaped_reference(front: Array, shape: float) -> Array:
    """Lines 4 to 13 of Algorithm 2, for a front that spans 0 to 1 in each objective."""
    while len(sound := front[(front >= shape).all(axis=1)]) < 2:
        shape -= SHAPE_STEP
    # The reference meets each axis at the sound points' upper bound, which shuts out only those beyond it.
    upper = sound.max(axis=0)
    return np.vstack([front[(front <= upper).all(axis=1)], np.diag(upper)])


def constraint_extension(problem: Problem, evidence: Evidence) -> Array:
    """By what factor the bounds must be widened to admit each point (equation 4.10); 1 if it is feasible.

    A band with one open side has no width, so there the channel's spread stands in for half of it.
    """
    excess = np.zeros(len(evidence.y))
    for band in (*problem.constraints, *problem.limits):
        values, width = evidence.y[:, band.channel], band.upper - band.lower
        half = width / 2 if 0 < width < np.inf else values.std() or 1.0
        excess = np.maximum(excess, np.maximum(band.lower - values, values - band.upper) / half)
    return 1 + excess
