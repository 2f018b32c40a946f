"""A noise-aware GP for each channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from policies.models import gp
from policies.models.evidence import Evidence
from policies.models.warping import Warp, candidate_warps, straight_warp
from policies.problem import Array, Problem

MAX_POINTS = 256
"""A surrogate is fitted to at most this many points, or to ten for each actuator."""
WARM_STEPS, COLD_STEPS = 2, 30
ROUGH_NOISE = 0.1
"""The extra standard deviation of a rough reading, as a share of the channel's spread."""
MIN_POINTS_TO_WARP = 6
BEND_COST = 1.0
"""The log-probability that a bent warp has to gain over the straight one."""
EDGE = 1 / 30
"""The share of an actuator's range, at either end, that an `EdgeModel` can resolve apart from the rest."""


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """Predicts one channel. Its distributions are normal in the warped values."""

    process: gp.GaussianProcess
    warp: Warp

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The warped mean and standard deviation of the true value, at points of the unit cube."""
        return self.process.predict(u, trend_features(u))

    def quantile(self, u: Array, sigmas: float = 0.0) -> Array:
        """In the channel's own units: the median, or the value so many standard deviations above it."""
        mean, sd = self.predict(u)
        return self.warp.inverse(mean + sigmas * sd)

    @property
    def reading_sd(self) -> float:
        """The warped scatter of a typical reading."""
        return float(np.sqrt(self.process.noise + np.median(self.process.data.noise)))


class EdgeModel(ChannelModel):
    """Has a second input for each actuator, which changes only near the ends of its range.

    A front runs out to extremes, so its search needs the steep stretches there that one optimum seldom does.
    """

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self.process.predict(self.inputs(u), trend_features(u))

    @staticmethod
    def inputs(u: Array) -> Array:
        inside = u.clip(0, 1)  # An imported point may lie outside the ranges.
        return np.hstack([u, (1 + np.exp((inside - 1) / EDGE) - np.exp(-inside / EDGE)) / 2])

    @staticmethod
    def prior(actuators: int) -> gp.Prior:
        """The second inputs have longer and less certain lengths: most matter little, and a few a lot."""
        plain = gp.Prior.of(actuators)
        return gp.Prior(
            np.insert(plain.mean, actuators, plain.mean[:actuators] + 1),
            np.insert(plain.sd, actuators, 1.5 * plain.sd[:actuators]),
        )


class Surrogate:
    """`models` follow the problem's channels, each of which needs a reading."""

    def __init__(
        self, problem: Problem, evidence: Evidence, memory: Sequence[Any] | None = None, edges: bool = False
    ) -> None:
        """With the `memory` of a fit to nearly the same evidence, this is several times quicker."""
        self.evidence = affordable(problem, evidence)
        fits = [
            fit_channel(self.evidence, channel, memory[channel] if memory else None, edges)
            for channel in range(len(problem.channels))
        ]
        self.models = [model for model, _ in fits]
        self.memory = [(choice, model.process.theta.round(4).tolist()) for model, choice in fits]


def affordable(problem: Problem, evidence: Evidence) -> Evidence:
    """As many rows as a GP is fitted to."""
    return evidence.thinned(problem, max(MAX_POINTS, 10 * problem.dimension))


def trend_features(u: Array) -> Array:
    """A level, and a slope and a curvature along each actuator."""
    centred = 2 * u - 1
    return np.concatenate([np.ones((len(u), 1)), centred, centred**2], axis=1)


def fit_channel(
    evidence: Evidence, channel: int, memory: Any, edges: bool = False
) -> tuple[ChannelModel, int]:
    known = np.isfinite(evidence.y[:, channel])
    x, y, sem = evidence.x[known], evidence.y[known, channel], evidence.sem[known, channel]
    features, rough = trend_features(x), ROUGH_NOISE**2 * evidence.rough[known]
    prior, x = (EdgeModel.prior(x.shape[1]), EdgeModel.inputs(x)) if edges else (gp.Prior.of(x.shape[1]), x)
    warps = candidate_warps(y) if len(y) >= MIN_POINTS_TO_WARP else [straight_warp(y)]

    def conditioned(warp: Warp, theta: Array | None) -> gp.GaussianProcess:
        return gp.condition(gp.Data(x, warp(y), features, (sem * warp.slope(y)) ** 2 + rough), prior, theta)

    choice, theta = (memory[0] % len(warps), np.array(memory[1])) if memory else (0, None)
    process = conditioned(warps[choice], theta)
    if not memory:  # Under the prior's noise, a sharp warp wins merely by spreading out a cluster.
        process = gp.fit(process, prior, COLD_STEPS)
    for steps in [WARM_STEPS] if memory else [COLD_STEPS] * 2:
        if (likeliest := likeliest_warp(warps, y, process.whiten)) != choice:
            choice, process = likeliest, conditioned(warps[likeliest], process.theta)
        process = gp.fit(process, prior, steps)
    return (EdgeModel if edges else ChannelModel)(process, warps[choice]), choice


def likeliest_warp(warps: Sequence[Warp], y: Array, whiten: Callable[[Array], Array]) -> int:
    """The warp under which the readings are likeliest, with the GP's shape held and its scale left free."""
    if len(warps) == 1:
        return 0
    surprise = (whiten(np.column_stack([warp(y) for warp in warps])) ** 2).sum(axis=0)
    likelihood = np.log([warp.slope(y) for warp in warps]).sum(axis=1) - len(y) / 2 * np.log(surprise)
    likelihood[0] += BEND_COST
    return int(likelihood.argmax())
