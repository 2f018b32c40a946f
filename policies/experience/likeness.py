"""Which of the earlier engines the new one is like, judged by all channels together.

One cause, such as a slow flame, shows in several channels. So the first readings of the burn angle can tell
how the fuel consumption will answer to the spark, long before its own readings do.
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
UNEXPLAINED = 0.35
"""The share of a new engine's deviation, in variance, that no blend of the earlier ones has."""


class Likeness:
    """Holds each earlier engine's deviation from the shared function, as weights on that function's basis."""

    def __init__(
        self, corpus: Corpus, priors: Mapping[int, ChannelPrior], columns: Mapping[int, int]
    ) -> None:
        """`columns` gives the corpus's channel for each of the `priors`."""
        engines = np.unique(corpus.task)[-MOST_ENGINES:]
        self._priors = priors
        self._deviations = {
            channel: _deviations(corpus, engines, prior, columns[channel])
            for channel, prior in priors.items()
            if len(engines) >= LEAST_ENGINES
        }

    def priors(self, evidence: Evidence, to_corpus: Callable[[Array], Array]) -> Mapping[int, ChannelPrior]:
        """Each with its mean moved by the one blend of deviations that fits the evidence best."""
        whitened = []
        for channel, deviations in self._deviations.items():
            prior, rows = self._priors[channel], np.isfinite(evidence.y[:, channel])
            x = to_corpus(evidence.x[rows])
            data = prior.data(x, evidence.y[rows, channel], evidence.sem[rows, channel], evidence.rough[rows])
            theta = prior.theta + np.log(UNEXPLAINED) * np.isin(np.arange(len(prior.theta))[::-1], (1, 2))
            rest = gp.condition(data, prior.hyperprior, theta)
            whitened.append(rest.whiten(np.column_stack([prior.basis(x)[0] @ deviations, data.y])))
        if not whitened:
            return self._priors
        design, misses = np.vstack(whitened)[:, :-1], np.vstack(whitened)[:, -1]
        count = design.shape[1]
        blend = np.linalg.solve(design.T @ design + count * np.eye(count), design.T @ misses)
        return {
            channel: replace(prior, weights=prior.weights + self._deviations[channel] @ blend)
            for channel, prior in self._priors.items()
        }


def _deviations(corpus: Corpus, engines: np.ndarray, prior: ChannelPrior, column: int) -> Array:
    """(functions, engines). An engine that lacks the channel has none."""
    places = corpus.x[:: max(len(corpus.x) // 600, 1)]
    values = np.zeros((len(places), len(engines)))
    for at, engine in enumerate(engines):
        rows = np.flatnonzero((corpus.task == engine) & np.isfinite(corpus.y[:, column]))
        if len(rows := rows[:: 1 + len(rows) // MOST_ROWS]):
            x = corpus.x[rows]
            mean, _, left_out = prior.expect(x)
            noise = left_out + ROUGH_NOISE**2 * corpus.rough[rows]
            own = gp.Data(
                x, prior.warp(corpus.y[rows, column]) - mean, prior.trend_scales * trend_features(x), noise
            )
            process = gp.condition(own, prior.hyperprior, prior.theta)
            values[:, at] = process.mean(places, prior.trend_scales * trend_features(places))
    functions = prior.basis(places)[0]
    ridge = functions.T @ functions + 1e-3 * np.eye(functions.shape[1])
    return np.asarray(np.linalg.solve(ridge, functions.T @ values), dtype=float)
