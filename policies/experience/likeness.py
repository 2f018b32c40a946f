"""How the new engine differs from the family, judged by all channels together.

One cause, such as a slow flame or an offset in the spark, shows in several channels. So the first readings of
the burn angle can tell how the fuel consumption will answer to the spark, long before its own readings do.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from policies.experience.corpus import Corpus
from policies.experience.prior import ChannelPrior
from policies.models import gp
from policies.models.evidence import Evidence
from policies.models.surrogate import ROUGH_NOISE, trend_features
from policies.problem import Array

LEAST_ENGINES, MOST_ENGINES = 3, 24
MOST_ROWS = 120
"""Of each engine."""
PLACES = 600
OFFSET, GAIN = 0.07, 0.14
"""How far an actuator acts off its setpoint on another engine: shares of its range, and of its move."""
NUDGE = 0.1
"""Their effects are slopes over this share of the range, so that a cliff nearby counts."""
LEVEL = 0.03
"""The share by which all of a channel's values may be higher or lower on another engine."""
ONE_CHANNEL = 0.5
"""A channel has offsets and gains of its own too, which are this share of those that all have."""
UNEXPLAINED = 0.35
"""The share of a new engine's deviation, in variance, that none of these causes has."""


class Likeness:
    """Holds the causes, as weights on each channel's basis. All have standard normal sizes.

    They are each actuator's offset and gain, which even one log can tell the effect of, and each earlier
    engine's deviation.
    """

    def __init__(
        self, corpus: Corpus, priors: Mapping[int, ChannelPrior], columns: Mapping[int, int]
    ) -> None:
        """`columns` gives the corpus's channel for each of the `priors`."""
        engines = np.unique(corpus.task)[-MOST_ENGINES:]
        places = corpus.x[:: max(len(corpus.x) // PLACES, 1)]
        self._causes: dict[int, Array] = {}
        self._priors: dict[int, ChannelPrior] = {}
        for channel, prior in priors.items():
            effects = _offsets_and_gains(prior, places)
            if len(engines) >= LEAST_ENGINES:
                deviations = [_deviation(corpus, it, prior, columns[channel], places) for it in engines]
                effects = np.column_stack([effects, np.transpose(deviations) / np.sqrt(len(engines))])
            self._causes[channel] = causes = prior.basis.weights_for(places, effects)
            alone = ONE_CHANNEL * causes[:, : 2 * places.shape[1]]
            level = prior.basis.weights_for(places, _level(prior, places))
            self._priors[channel] = _unexplained(prior).with_doubt(np.column_stack([alone, level]))

    def unmeasured(self, channel: int) -> ChannelPrior:
        """The channel's prior before any reading."""
        return self._priors[channel].with_doubt(self._causes[channel])

    def priors(self, evidence: Evidence, to_corpus: Callable[[Array], Array]) -> dict[int, ChannelPrior]:
        """Each channel's, given what the readings of the other channels say of the causes."""
        x = to_corpus(evidence.x)
        moments = {channel: self._moments(channel, x, evidence) for channel in self._priors}
        total, given = sum(moments.values()), {}
        for channel, prior in self._priors.items():
            others = total - moments[channel]
            root = np.linalg.inv(np.linalg.cholesky(others[:-1, :-1] + np.eye(len(others) - 1))).T
            doubt = self._causes[channel] @ root
            moved = replace(prior, weights=prior.weights + doubt @ (root.T @ others[:-1, -1]))
            given[channel] = moved.with_doubt(doubt)
        return given

    def _moments(self, channel: int, x: Array, evidence: Evidence) -> Array:
        """The products of the causes' effects and the misses, weighed by all else that may explain those."""
        prior, rows = self._priors[channel], np.isfinite(evidence.y[:, channel])
        readings = evidence.y[rows, channel], evidence.sem[rows, channel], evidence.rough[rows]
        data = prior.resolving(x[rows]).data(x[rows], *readings)
        rest = gp.condition(data, prior.hyperprior, prior.theta)
        whitened = rest.whiten(np.column_stack([prior.basis.sum(x[rows], self._causes[channel]), data.y]))
        return np.asarray(whitened.T @ whitened)


def _offsets_and_gains(prior: ChannelPrior, places: Array) -> Array:
    """(places, 2 actuators): what each does to the shared function."""
    nudges = NUDGE * np.eye(places.shape[1])
    up, down = (
        np.column_stack([prior.basis.sum(places + sign * it, prior.weights) for it in nudges])
        for sign in (1, -1)
    )
    slopes = (up - down) / (2 * NUDGE)
    return np.hstack([OFFSET * slopes, GAIN * slopes * (places - 0.5)])


def _level(prior: ChannelPrior, places: Array) -> Array:
    """What a higher level does to the shared function. Under a bent warp, that is no constant."""
    values = prior.warp.inverse(prior.basis.sum(places, prior.weights))
    return (prior.warp((1 + LEVEL) * values) - prior.warp((1 - LEVEL) * values)) / 2


def _deviation(corpus: Corpus, engine: int, prior: ChannelPrior, column: int, places: Array) -> Array:
    """An engine that lacks the channel has none."""
    rows = np.flatnonzero((corpus.task == engine) & np.isfinite(corpus.y[:, column]))
    if not len(rows := rows[:: 1 + len(rows) // MOST_ROWS]):
        return np.zeros(len(places))
    x = corpus.x[rows]
    mean, _, left_out = prior.expect(x)
    noise = left_out + ROUGH_NOISE**2 * corpus.rough[rows]
    own = gp.Data(x, prior.warp(corpus.y[rows, column]) - mean, prior.trend_scales * trend_features(x), noise)
    process = gp.condition(own, prior.hyperprior, prior.theta)
    return process.mean(places, prior.trend_scales * trend_features(places))


def _unexplained(prior: ChannelPrior) -> ChannelPrior:
    """With a smaller deviation of its own, in all but the level."""
    theta, scales = prior.theta.copy(), prior.trend_scales.copy()
    theta[-3] += np.log(UNEXPLAINED)
    scales[1:] *= np.sqrt(UNEXPLAINED)
    return replace(prior, theta=theta, trend_scales=scales)
