"""What a surrogate says of candidate points: will they meet the constraints, and are they safe to visit?"""

from collections.abc import Sequence

import numpy as np

from policies.models.acquisition import log_probability_within, sigmas_within
from policies.models.evidence import Evidence
from policies.models.mishaps import Mishaps
from policies.models.strides import Strides
from policies.models.surrogate import Model
from policies.problem import Array, Band, Problem

Forecast = Sequence[tuple[Array, Array]]
"""The warped mean and standard deviation of each channel."""

MARGIN_READINGS = 1.0
"""Constraints are drawn in by this many times a reading's scatter, so that a repeat meets them too."""
LEAST_SCATTER = 1e-3
"""As a share of the channel's spread: even a noise-free bench is not run on the very edge."""
LIMIT_READINGS = 3.0
LIMIT_SIGMAS = 3.0
"""Limits are drawn in likewise, and then kept this many of the model's standard deviations away."""
OVERREACH_SIGMAS = 1e3
"""What overreaching by the cube's side counts as: where the model is lost, distance must decide."""


class SafeRegion:
    """The problem's bounds, moved into the models' warped values."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[Model],
        evidence: Evidence,
        stride: float = 1.0,
        abreast: Array | None = None,
    ) -> None:
        """`stride` is a factor on how far from the measured points the search may go, until a limit trips.

        In a map, `abreast` are the points at the same conditions: a cliff may lie elsewhere than at others.
        """
        self.models = models
        self._visited = evidence.x[evidence.sound] if evidence.sound.any() else evidence.x
        self.log_uneventful = Mishaps(evidence).log_uneventful
        self._strides = (
            Strides(problem, evidence, stride, abreast) if problem.limits and stride < np.inf else None
        )
        self._scatter = {
            it: 0.0 if it.channel in problem.formulas else _scatter_at(it, models, evidence)
            for it in problem.bands
        }
        self._bounds = [(self._drawn_in(band, 0.0), self._scatter[band]) for band in problem.bands]
        self._constraints = [self._drawn_in(band, MARGIN_READINGS) for band in problem.constraints]
        self._limits = [self._guarded(band) for band in problem.limits]

    def forecast(self, u: Array) -> Forecast:
        return [model.predict(u) for model in self.models]

    def log_feasible(self, forecast: Forecast) -> Array:
        """The log-probability that every constraint and limit holds."""
        total = np.zeros(len(forecast[0][0]))
        for band in (*self._constraints, *(band for band, _ in self._limits)):
            total += log_probability_within(*forecast[band.channel], band.lower, band.upper)
        return total

    def log_met(self, forecast: Forecast) -> Array:
        """As `log_feasible`, with no margin."""
        total = np.zeros(len(forecast[0][0]))
        for band, _ in self._bounds:
            total += log_probability_within(*forecast[band.channel], band.lower, band.upper)
        return total

    def shortfall(self, forecast: Forecast) -> Array:
        """By how much the models must err for every bound to hold, in squared standard deviations."""
        total = np.zeros(len(forecast[0][0]))
        for band, _ in self._bounds:
            total += np.minimum(sigmas_within(*forecast[band.channel], band.lower, band.upper), 0) ** 2
        return total

    def margins(self, forecast: Forecast) -> list[Array]:
        """For each constraint and limit: how far inside it a reading will be, in standard deviations."""
        return [
            sigmas_within(mean, np.hypot(sd, scatter), band.lower, band.upper)
            for band, scatter in self._bounds
            for mean, sd in [forecast[band.channel]]
        ]

    def log_confirmed(self, forecast: Forecast) -> Array:
        """The log-probability that one more reading meets the bound that is most in doubt, with no margin."""
        least = np.zeros(len(forecast[0][0]))
        for band, scatter in self._bounds:
            mean, sd = forecast[band.channel]
            each = log_probability_within(mean, np.hypot(sd, scatter), band.lower, band.upper)
            least = np.minimum(least, each)
        return least

    def recklessness(self, u: Array, forecast: Forecast) -> Array:
        """0 for a point that is well inside every limit and near what is known; more, the less it is."""
        return self.exposure(forecast) + (OVERREACH_SIGMAS * self._strides.excess(u) if self._strides else 0)

    def exposure(self, forecast: Forecast) -> Array:
        """By how many standard deviations the forecast is too near the limits."""
        total = np.zeros(len(forecast[0][0]))
        for band, sigmas in self._limits:
            total += np.maximum(sigmas - sigmas_within(*forecast[band.channel], band.lower, band.upper), 0)
        return total

    def _guarded(self, limit: Band) -> tuple[Band, float]:
        """A limit drawn in, and the standard deviations to keep from it.

        Neither asks for more than half of the room that the safest point has, and less where that room is
        hardly more than the noise. Or a channel that idles near its limit would stop the search.
        """
        mean, sd = self.models[limit.channel].predict(self._visited)
        plain = self._drawn_in(limit, 0.0)
        room = float(np.minimum(mean - plain.lower, plain.upper - mean).max())
        share = min(room / (8 * LIMIT_READINGS * max(self._scatter[limit], 1e-12)), 0.5)
        band = self._drawn_in(limit, LIMIT_READINGS, most=share * max(room, 0.0))
        safest = float(sigmas_within(mean, sd, band.lower, band.upper).max())
        return band, float(np.clip(max(share, 0) * safest, 0, LIMIT_SIGMAS))

    def _drawn_in(self, band: Band, readings: float, most: float = np.inf) -> Band:
        model = self.models[band.channel]
        lower, upper = float(model.warp(band.lower)), float(model.warp(band.upper))
        margin = min(readings * self._scatter[band], (upper - lower) / 4, most)
        return Band(band.channel, lower + margin, upper - margin)


def _scatter_at(band: Band, models: Sequence[Model], evidence: Evidence) -> float:
    """The warped scatter of a reading near the band's bounds. Noise often grows with the reading."""
    model, y = models[band.channel], evidence.y[:, band.channel]
    near = np.minimum(np.abs(y - band.lower), np.abs(y - band.upper)).argsort()[:3]
    stated = np.nan_to_num(evidence.sem[near, band.channel] * model.warp.slope(y[near]))
    return max(float(np.sqrt(model.noise + (stated**2).mean())), LEAST_SCATTER)
