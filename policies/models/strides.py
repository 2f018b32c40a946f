"""How far beyond the measured points the search may go, whatever the models say.

A model cannot foresee a cliff, such as the onset of knock. What protects the engine there is a stride so
short that the foot of the cliff is measured before its top. Between sound points there is taken to be none,
so a stride counts from their convex hull.
"""

import numpy as np

from policies.models.evidence import Evidence, distance_to, inputs_of, squared_distances
from policies.problem import Array, Problem

LONG, SHORT = 0.4, 0.19
"""Strides in the unit cube of 6 actuators: where every limit shows its approach, and where one lies flat."""
SHORT_IN_MAP, SHORT_WITH_EXPERIENCE = 0.22, 0.3
"""Other cells, or earlier engines, have shown about where a cliff is."""
FAMILY_FACTOR = 2.0
"""A longer stride is granted only by the experience of several engines."""
ALONE = 0.58
"""The share of a stride that one actuator may take alone."""
NEAR_LIMIT, FAR_LIMIT = 3.0, 8.0
"""A channel lies flat if, at the slope of its first readings, its limit is so many cubes away."""
NO_WARNING, MOST_WARNING = 0.004, 0.74
"""A stride is shorter by a root of the share of a flat channel's room that its start has used up: from this
share on, and at most by so much."""
STEP_SHARE = 0.6
"""What one step of a coarse actuator counts for at most, as a share of what it may take alone."""
REACH = 0.55
"""And no point is further than this from the nearest measured one."""
STANDOFF, LEAST_SHARE = 0.03, 0.15
"""The search keeps this far from a trip. However many there were, a step may cover this share of the rest."""
CONDITION_WEIGHT = 0.5
"""What a change of a map's condition counts for in `REACH`."""
BORROWED, ELSEWHERE = 2.5, 0.5
"""With a base, and until a limit trips: a cell may take so many strides at once, if it ends within this share
of one from the changes that other cells have borne."""
HULL_ROUNDS = 3


class Strides:
    """`factor` lengthens them until a limit trips. In a map, they count from the points `abreast`."""

    def __init__(
        self, problem: Problem, evidence: Evidence, factor: float = 1.0, abreast: Array | None = None
    ) -> None:
        sound = evidence.rows(np.flatnonzero(evidence.sound)) if evidence.sound.any() else evidence
        self._trips, self._choices, self._growths = evidence.trips, evidence.choices, evidence.growths
        flatness, warnings = _flatness_and_warnings(problem, sound)
        # Experience may say where to look, but it does not know this engine's border.
        is_at_border = not problem.grid and warnings.max(initial=0) > 0.5
        factor = 1.0 if len(self._trips) or is_at_border else factor
        shortest = (
            SHORT_WITH_EXPERIENCE if factor > FAMILY_FACTOR else SHORT_IN_MAP if problem.grid else SHORT
        )
        stride = factor * (LONG + (shortest - LONG) * flatness)
        scale = max(1.0, np.sqrt(problem.dimension / 6))
        self._stride, self._alone, self._reach = (
            scale * stride,
            ALONE * stride,
            scale * np.sqrt(factor) * REACH,
        )

        step = STEP_SHARE * self._alone
        weights = np.minimum(step / np.maximum(problem.steps, 1e-12), 1.0)
        # A map's next line is within reach, however far apart its lines are.
        is_condition = problem.is_condition
        self._weights, self._calibrated = (
            np.concatenate(
                [
                    np.delete(it, list(self._choices)),
                    np.full(sum(self._choices.values()), np.sqrt(2) * step),
                    it[list(self._growths)],
                ]
            )
            for it in (
                np.where(is_condition, CONDITION_WEIGHT, weights),
                np.where(is_condition, 0.0, weights),
            )
        )
        starts = abreast if abreast is not None and len(abreast) else sound.x
        self._warnings = warnings[squared_distances(starts, sound.x).argmin(axis=1)]
        self._visited = self._weights * inputs_of(sound.x, self._choices, self._growths)
        self._starts = self._calibrated * inputs_of(starts, self._choices, self._growths)

        self._others = None
        if problem.grid and problem.base and not len(self._trips):
            self._others = self._calibrated * inputs_of(sound.x, self._choices, self._growths), warnings

    def excess(self, u: Array) -> Array:
        """By how much points of the unit cube are too far out; 0 for those within reach."""
        reach = np.full(len(u), self._reach)
        if len(self._trips):  # Each trip shows that the model misses something, so the steps get shorter.
            share = max(1 / (1 + len(self._trips)), LEAST_SHARE)
            reach = np.minimum(reach, share * (distance_to(self._trips, u) - STANDOFF))
        u = inputs_of(u, self._choices, self._growths)
        way = beyond_hull(self._starts, self._warnings, self._calibrated * u)
        excess = self._over(*way, 1.0)
        if self._others and excess.any():
            elsewhere = self._over(*beyond_hull(*self._others, self._calibrated * u), ELSEWHERE)
            excess = np.minimum(excess, self._over(*way, BORROWED) + elsewhere)
        return np.asarray(np.maximum(distance_to(self._visited, self._weights * u) - reach, 0) + excess)

    def _over(self, beyond: Array, warning: Array, factor: float) -> Array:
        share, length = factor * (1 - warning), np.sqrt(np.einsum("md,md->m", beyond, beyond))
        alone = np.abs(beyond).max(axis=1)
        return np.asarray(
            np.maximum(length - share * self._stride, 0) + np.maximum(alone - share * self._alone, 0)
        )


def beyond_hull(points: Array, values: Array, u: Array) -> tuple[Array, Array]:
    """The way to each of `u` from the points' convex hull, and the `values` interpolated where it starts.

    It is nearly the shortest, by a few rounds of Frank and Wolfe's method. No value is below the
    nearest point's.
    """
    corner = squared_distances(u, points).argmin(axis=1)
    beyond, value = u - points[corner], values[corner]
    nearest = value.copy()
    for _ in range(HULL_ROUNDS):
        corner = (beyond @ points.T).argmax(axis=1)
        along = points[corner] - u + beyond
        share = np.einsum("md,md->m", beyond, along) / (np.einsum("md,md->m", along, along) + 1e-12)
        share = np.minimum(share, 1)
        beyond -= share[:, None] * along
        value += share * (values[corner] - value)
    return beyond, np.maximum(value, nearest)


def _flatness_and_warnings(problem: Problem, sound: Evidence) -> tuple[float, Array]:
    """From 0 to 1: how flat the flattest limit's channel lies, and how far such have risen at each point."""
    first = slice(problem.dimension + 2)
    # A condition may move far and change nothing. But the first points of a base move nothing else.
    moves = sound.x[first] if problem.base else sound.x[first][:, ~problem.is_condition]
    extents = np.sqrt(np.maximum.accumulate(np.tril(squared_distances(moves, moves)).max(axis=1)))
    flattest, warnings = 0.0, np.zeros(len(sound.x))
    for band in problem.limits:
        y = sound.y[:, band.channel]
        room = np.minimum(y - band.lower, band.upper - y)
        if not (usual := np.median(room[first])) > 0:
            continue
        # The later of these readings may be on the cliff's foot already, so a much flatter start counts.
        rises = np.fmax.accumulate(y[first]) - np.fmin.accumulate(y[first])
        each = np.minimum.accumulate(room[first]) * extents / np.maximum(rises, 1e-9 * usual)
        cubes = max(each[-1], each[3:].max(initial=0) / 2) if extents[-1] > 1e-6 else np.inf
        flatness = float(np.interp(cubes, (NEAR_LIMIT, FAR_LIMIT), (0, 1)))
        used = np.maximum(np.nan_to_num(1 - room / usual) - NO_WARNING, 0)
        # In a map, a slight rise is more often another cell's level than the foot of a cliff.
        warning = np.minimum(used ** (1 / 3 if flatness == 1 and not problem.grid else 1 / 2), MOST_WARNING)
        flattest, warnings = max(flattest, flatness), np.maximum(warnings, flatness * warning)
    return flattest, warnings
