"""What a surrogate says of candidate points: will they meet the constraints, and are they safe to visit?"""

from collections.abc import Sequence

import numpy as np

from policies.models.acquisition import log_probability_within, sigmas_within
from policies.models.evidence import Evidence, squared_distances
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Band, Problem

Forecast = Sequence[tuple[Array, Array]]
"""The warped mean and standard deviation of each channel."""

MARGIN_READINGS = 2.0
"""Constraints are drawn in by this many times a reading's scatter, so that a repeat meets them too."""
LEAST_SCATTER = 1e-3
"""As a share of the channel's spread: even a noise-free bench is not run on the very edge."""
LIMIT_READINGS = 3.0
LIMIT_SIGMAS = 3.0
"""Limits are drawn in likewise, and then kept this many of the model's standard deviations away."""
REACH = 0.55
"""With limits, how far from the nearest measured point the search may go, as a length in the unit cube."""
OVERHANG = 0.2
"""And how far past all measured values of one actuator: a model cannot know of a cliff out there."""
STANDOFF, LEAST_SHARE = 0.03, 0.15
"""The search keeps this far from a trip. However many there were, a step may cover this share of the rest."""
CONDITION_WEIGHT = 0.5
"""What a change of a map's condition counts for in that distance."""
OVERREACH_SIGMAS = 1e3
"""What overreaching by the cube's side counts as: where the model is lost, distance must decide."""


class SafeRegion:
    """The problem's bounds, moved into the models' warped values."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[ChannelModel],
        evidence: Evidence,
        stride: float = 1.0,
        abreast: Array | None = None,
    ) -> None:
        """`stride` is a factor on how far from the measured points the search may go, until a limit trips.

        In a map, `abreast` are the points at the same conditions: a cliff may lie elsewhere than at others.
        """
        self._models = models
        self._visited = evidence.x[evidence.sound] if evidence.sound.any() else evidence.x
        self._abreast = abreast if abreast is not None and len(abreast) else self._visited
        self._mishaps, self._trips = evidence.mishaps, evidence.trips
        stride = 1.0 if len(self._trips) else stride
        self._reach = np.sqrt(stride) * REACH * max(1.0, np.sqrt(problem.dimension / 6))
        self._overhang = np.full(problem.dimension, stride * OVERHANG)
        self._weights = np.ones(problem.dimension)
        if problem.grid:  # A map's next line is within reach, however far apart its lines are.
            is_condition = np.isfinite(problem.grid.cells[0].fixed)
            self._overhang[is_condition], self._weights[is_condition] = np.inf, CONDITION_WEIGHT
        self._constraints = [self._drawn_in(band, MARGIN_READINGS) for band in problem.constraints]
        self._limits = [self._guarded(band) for band in problem.limits]

    def forecast(self, u: Array) -> Forecast:
        return [model.predict(u) for model in self._models]

    def log_feasible(self, forecast: Forecast) -> Array:
        """The log-probability that every constraint and limit holds."""
        total = np.zeros(len(forecast[0][0]))
        for band in (*self._constraints, *(band for band, _ in self._limits)):
            total += log_probability_within(*forecast[band.channel], band.lower, band.upper)
        return total

    def recklessness(self, u: Array, forecast: Forecast) -> Array:
        """0 for a point that is well inside every limit and near what is known; more, the less it is."""
        return self.exposure(forecast) + (OVERREACH_SIGMAS * self._overreach(u) if self._limits else 0)

    def exposure(self, forecast: Forecast) -> Array:
        """By how many standard deviations the forecast is too near the limits."""
        total = np.zeros(len(forecast[0][0]))
        for band, sigmas in self._limits:
            total += np.maximum(sigmas - sigmas_within(*forecast[band.channel], band.lower, band.upper), 0)
        return total

    def log_uneventful(self, u: Array) -> Array:
        """The log-probability of no mishap: certain at a measured point, and nil where there was one."""
        if not len(self._mishaps):
            return np.zeros(len(u))
        return -np.log1p((_distance_to(self._visited, u) / _distance_to(self._mishaps, u)) ** 6)

    def _overreach(self, u: Array) -> Array:
        """How much further out a point lies than a model can be trusted, in the unit cube."""
        reach = np.full(len(u), self._reach)
        if len(self._trips):  # Each trip shows that the model misses something, so the steps get shorter.
            share = max(1 / (1 + len(self._trips)), LEAST_SHARE)
            reach = np.minimum(reach, share * (_distance_to(self._trips, u) - STANDOFF))
        beyond = np.maximum(self._abreast.min(axis=0) - u, u - self._abreast.max(axis=0))
        overhang = np.maximum(beyond - self._overhang, 0).sum(axis=1)
        distance = _distance_to(self._weights * self._visited, self._weights * u)
        return np.asarray(np.maximum(distance - reach, 0) + overhang)

    def _guarded(self, limit: Band) -> tuple[Band, float]:
        """A limit drawn in, and the standard deviations to keep from it.

        Neither asks for more than half of the room that the safest point has, or a channel that
        idles near its limit wherever the actuators are would stop the search.
        """
        mean, sd = self._models[limit.channel].predict(self._visited)
        plain = self._drawn_in(limit, 0.0)
        room = float(np.minimum(mean - plain.lower, plain.upper - mean).max())
        band = self._drawn_in(limit, LIMIT_READINGS, most=max(room / 2, 0.0))
        safest = float(sigmas_within(mean, sd, band.lower, band.upper).max())
        return band, float(np.clip(safest / 2, 0, LIMIT_SIGMAS))

    def _drawn_in(self, band: Band, readings: float, most: float = np.inf) -> Band:
        model = self._models[band.channel]
        lower, upper = float(model.warp(band.lower)), float(model.warp(band.upper))
        margin = min(readings * max(model.reading_sd, LEAST_SCATTER), (upper - lower) / 4, most)
        return Band(band.channel, lower + margin, upper - margin)


def _distance_to(points: Array, u: Array) -> Array:
    """From each of `u` to the nearest of the points; never quite 0."""
    return np.asarray(np.sqrt(squared_distances(u, points).min(axis=1) + 1e-12))
