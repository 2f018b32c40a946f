"""Learns a channel's prior from a corpus, at a cost that grows in step with the number of campaigns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.experience.basis import Basis
from policies.experience.corpus import Corpus
from policies.experience.prior import NEGLIGIBLE, ChannelPrior
from policies.learning.family import FamilyModel, Kernels
from policies.models import gp
from policies.models.surrogate import ROUGH_NOISE, ChannelModel, likeliest_warp, trend_features
from policies.models.warping import Warp
from policies.problem import Array

KERNEL_ROWS = 400
"""The kernels are fitted to this many rows, from whole campaigns. The mean is then fitted to all."""
LEAST_ROWS_EACH = 25
ANCHORS, MAP_ANCHORS, ANCHOR_CANDIDATES = 192, 448, 1500
"""A map has to be foretold closely in every cell, and not only around one optimum."""
ITERATIONS = 12, 25
"""Before and after the warp is chosen."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """What some campaigns say of the shared function's weights, in the form in which it adds up."""

    precision: Array
    pull: Array


class ChannelLearner:
    """Fits the kernels and the warp on construction."""

    def __init__(self, corpus: Corpus, channel: int, rng: np.random.Generator) -> None:
        self.corpus, self.channel = corpus, channel
        self.tasks = corpus.tasks(channel)
        self._warp, self._kernels = self._fit_kernels(_sample(self.tasks, rng))
        rows = np.concatenate(self.tasks)
        self._basis = _basis(
            corpus.x[rng.permutation(rows)[:ANCHOR_CANDIDATES]],
            self._kernels,
            MAP_ANCHORS if corpus.holds_maps else ANCHORS,
        )
        own = self._kernels.own
        self._theta = np.array([*own[:-1], 0.0, own[-1]])
        self._trend_scales = np.exp(self._kernels.own_trend / 2)
        self._all = self._lesson(self.tasks)

    def prior(self, without: Sequence[np.ndarray] = ()) -> ChannelPrior:
        """From all the campaigns, less any given as their rows."""
        omitted = self._lesson(without)
        precision = self._all.precision - omitted.precision + np.eye(len(omitted.pull))
        values, vectors = np.linalg.eigh(precision)
        root = vectors / np.sqrt(np.maximum(values, 1))
        weights = root @ (root.T @ (self._all.pull - omitted.pull))
        return ChannelPrior(self._warp, self._basis, weights, root, self._trend_scales, self._theta)

    def _fit_kernels(self, rows: np.ndarray) -> tuple[Warp, Kernels]:
        corpus = self.corpus
        y = corpus.y[rows, self.channel]
        model = FamilyModel(corpus.x[rows], corpus.task[rows], corpus.rough[rows])
        warps, costs = ChannelModel.warps(y)
        model.fit(warps[0](y), ITERATIONS[0])
        warp = warps[likeliest_warp(warps, y, model.whiten, costs)]
        model.fit(warp(y), ITERATIONS[1])
        return warp, model.kernels()

    def _lesson(self, tasks: Sequence[np.ndarray]) -> Lesson:
        corpus = self.corpus
        size = self._basis(corpus.x[:1])[0].shape[1]
        moments = np.zeros((size + 1, size + 1))
        for rows in tasks:
            x, y = corpus.x[rows], self._warp(corpus.y[rows, self.channel])
            functions, left_out = self._basis(x)
            noise = left_out + ROUGH_NOISE**2 * corpus.rough[rows]
            whitened = self._whiten(x, np.column_stack([functions, y]), noise)
            moments += whitened.T @ whitened
        return Lesson(moments[:-1, :-1], moments[:-1, -1])

    def _whiten(self, x: Array, values: Array, noise: Array) -> Array:
        """By one campaign's deviation and noise. The only campaign is itself the shared function."""
        if len(self.tasks) == 1:
            return np.asarray(values / np.sqrt(noise + np.exp(self._theta[-1]))[:, None])
        data = gp.Data(x, values[:, -1], self._trend_scales * trend_features(x), noise)
        return gp.condition(data, gp.Prior.of(x.shape[1]), self._theta).whiten(values)


def _sample(tasks: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Rows of as many campaigns as fit, in order."""
    each = max(KERNEL_ROWS // len(tasks), LEAST_ROWS_EACH)
    chosen: list[int] = []
    for task in rng.permutation(len(tasks)):
        chosen += rng.permutation(tasks[task])[: min(each, KERNEL_ROWS - len(chosen))].tolist()
        if len(chosen) == KERNEL_ROWS:
            break
    return np.sort(chosen)


def _basis(candidates: Array, kernels: Kernels, most: int) -> Basis:
    lengths, variances = np.exp(kernels.shared[:-2]), np.exp(kernels.shared[-2:])
    empty = Basis(candidates[:0], lengths, kernels.bends, variances, np.empty((0, 0)))
    return empty.extended(candidates, most, NEGLIGIBLE * np.exp(kernels.own[-1]))
