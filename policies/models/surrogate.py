"""A noise-aware GP for each channel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from policies.models import gp
from policies.models.evidence import Evidence, distance_to, inputs_of
from policies.models.warping import Warp, candidate_warps, log_warp, straight_warp
from policies.problem import Array, Problem

MAX_POINTS = 256
"""A surrogate is fitted to at most this many points, or to ten for each actuator."""
WARM_STEPS, COLD_STEPS = 2, 30
ROUGH_NOISE = 0.1
"""The extra standard deviation of a rough reading, as a share of the channel's spread."""
MIN_POINTS_TO_WARP = 6
WIDENING = 1.6, 2.8, 1.0
"""An interval's deviation over the GP's: at a measured point, and added for each unit of distance from it.
Then the `growth`, times the variance of the points."""
CLOSE_FIT = 0.1
EDGE = 1 / 30
"""The share of an actuator's range, at either end, that an `EdgeModel` can resolve apart from the rest."""
MUCH_NOISE = 0.01
FEW_REPEATS, FINEST_EFFECT = 2, 3e-3
"""Of the spread within a cell: the points that its first guess counts for, and its least share of all."""


class Model(Protocol):
    """Of one channel, over the unit cube. Its distributions are normal in the warped values."""

    @property
    def warp(self) -> Warp: ...

    @property
    def noise(self) -> float:
        """The warped variance of a reading, beyond what the bench states."""

    @property
    def reading_sd(self) -> float:
        """The warped scatter of a typical reading."""

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The warped mean and standard deviation of the true value."""


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """A `Model` that is fitted to readings, with a quadratic trend."""

    process: gp.GaussianProcess
    warp: Warp
    choices: Mapping[int, int] = field(default_factory=dict, kw_only=True)
    growths: Mapping[int, float] = field(default_factory=dict, kw_only=True)

    process_type: ClassVar[type[gp.GaussianProcess]] = gp.GaussianProcess

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self.process.predict(*self.terms(inputs_of(u, self.choices, self.growths)))

    def interval(self, u: Array) -> tuple[Array, Array]:
        """As `predict`, with a deviation that a person can rely on.

        A GP takes the whole box to be as tame as the part that was measured, and a search measures the
        tamest part. So its own deviation holds only between the points.
        """
        mean, sd = self.predict(u)
        away = distance_to(self.process.data.x, self._inputs(u))
        return mean, np.hypot((WIDENING[0] + WIDENING[1] * away) * sd, self.growth * away**2)

    @cached_property
    def growth(self) -> float:
        """What a squared distance from the measured points adds to an interval's deviation.

        It is less for a model that foretells each of its points from the others almost exactly.
        """
        data = self.process.data
        misses = float(np.sqrt(np.mean((self.process.leave_one_out()[0] - data.y) ** 2)))
        return WIDENING[2] * min(misses / CLOSE_FIT, 1.0) / float(data.x.var(axis=0).sum() + 1e-3)

    def quantile(self, u: Array, sigmas: float = 0.0) -> Array:
        """In the channel's own units: the median, or so many of `interval`'s deviations above it."""
        mean, sd = self.interval(u) if sigmas else self.predict(u)
        return self.warp.inverse(mean + sigmas * sd)

    @property
    def noise(self) -> float:
        return float(self.process.noise)

    @property
    def reading_sd(self) -> float:
        return float(np.sqrt(self.process.noise + np.median(self.process.data.noise)))

    @staticmethod
    def terms(u: Array) -> tuple[Array, Array]:
        """The inputs of the Matérn, and the features of the trend."""
        return u, trend_features(u)

    @staticmethod
    def hyperprior(actuators: int) -> gp.Prior:
        return gp.Prior.of(actuators)

    @staticmethod
    def warps(y: Array) -> tuple[list[Warp], Array]:
        """Those to choose from, and the log-probability that each has to gain over the first."""
        warps = candidate_warps(y) if len(y) >= MIN_POINTS_TO_WARP else [straight_warp(y)]
        return warps, np.minimum(np.arange(len(warps)), 1.0)

    def _inputs(self, u: Array) -> Array:
        return self.terms(inputs_of(u, self.choices, self.growths))[0]


class AdditiveModel(ChannelModel):
    """Each actuator has an effect of its own, which may level off toward either end, as a valve's does."""

    process_type = gp.AdditiveProcess

    @staticmethod
    def terms(u: Array) -> tuple[Array, Array]:
        centred, rising = 2 * u - 1, np.exp(5 * u.clip(0, 1))
        level = np.full((len(u), 1), 5.0)
        return u, np.concatenate(
            [level, centred, centred**2, 1.4 / rising, 1.4 * np.exp(-5) * rising], axis=1
        )

    @staticmethod
    def warps(y: Array) -> tuple[list[Warp], Array]:
        straight, *bent = ChannelModel.warps(y)[0]
        return [straight, log_warp(y), *bent], np.array([0.0, 0.0, *[3.0] * len(bent)])


class EdgeModel(ChannelModel):
    """Has a second input for each actuator, which changes only near the ends of its range.

    A front runs out to extremes, so its search needs the steep stretches there that one optimum seldom does.
    """

    @staticmethod
    def terms(u: Array) -> tuple[Array, Array]:
        inside = u.clip(0, 1)  # An imported point may lie outside the ranges.
        ends = (1 + np.exp((inside - 1) / EDGE) - np.exp(-inside / EDGE)) / 2
        return np.hstack([u, ends]), trend_features(u)

    @staticmethod
    def hyperprior(actuators: int) -> gp.Prior:
        """The second inputs have longer and less certain lengths: most matter little, and a few a lot."""
        plain = gp.Prior.of(actuators)
        return gp.Prior(
            np.insert(plain.mean, actuators, plain.mean[:actuators] + 1),
            np.insert(plain.sd, actuators, 1.5 * plain.sd[:actuators]),
        )


class Surrogate:
    """`models` follow the problem's channels, each of which needs a reading."""

    def __init__(
        self,
        problem: Problem,
        evidence: Evidence,
        memory: Sequence[Any] | None = None,
        form: type[ChannelModel] = AdditiveModel,
    ) -> None:
        """With the `memory` of a fit to nearly the same evidence, this is several times quicker."""
        self.evidence = affordable(problem, evidence)
        memories = (
            memory if memory and len(memory) == len(problem.channels) else [None] * len(problem.channels)
        )
        fits = [fit_channel(self.evidence, channel, it, form) for channel, it in enumerate(memories)]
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
    evidence: Evidence, channel: int, memory: Any, form: type[ChannelModel] = AdditiveModel
) -> tuple[ChannelModel, int]:
    """The model, and the number of its warp. With its hyperparameters, that is the next fit's `memory`."""
    known = np.isfinite(evidence.y[:, channel])
    x, y, sem = evidence.x[known], evidence.y[known, channel], evidence.sem[known, channel]
    rough = ROUGH_NOISE**2 * evidence.rough[known]
    plain, costs = form.warps(y)
    if evidence.on_the_way:
        x, y, sem = evidence.on_the_way.after(x, y, sem, channel)
        rough = np.append(rough, np.zeros(len(y) - len(rough)))
    x = inputs_of(x, evidence.choices, evidence.growths)
    (inputs, features), prior = form.terms(x), form.hyperprior(x.shape[1])

    places = x[:, : evidence.conditions].round(7)
    cells = np.unique(places, axis=0, return_inverse=True)[1] if places.size else np.zeros(len(y), int)
    warps, level_variances = zip(*(_within_cells(it, y, cells) for it in plain), strict=True)

    def conditioned(choice: int, theta: Array | None) -> gp.GaussianProcess:
        warp = warps[choice]
        noise = (sem * warp.slope(y)) ** 2 + rough
        data = gp.Data(inputs, warp(y), features, noise, evidence.conditions, level_variances[choice])
        return gp.condition(data, prior, theta, form.process_type)

    is_warm = bool(memory) and len(memory[1]) == len(prior.mean)
    choice, theta = (memory[0] % len(warps), np.array(memory[1])) if is_warm else (0, None)
    process = conditioned(choice, theta)
    if not is_warm:  # Under the prior's noise, a sharp warp wins merely by spreading out a cluster.
        process = gp.fit(process, prior, COLD_STEPS)
    for steps in [WARM_STEPS] if is_warm else [COLD_STEPS] * 2:
        if (likeliest := likeliest_warp(warps, y, process.whiten, costs)) != choice:
            choice, process = likeliest, conditioned(likeliest, process.theta)
        process = gp.fit(process, prior, steps)
    if (
        evidence.choices and process.noise > MUCH_NOISE
    ):  # A choice may pay in one place alone, as if by noise.
        theta = np.concatenate([prior.mean[:-3] - 1, prior.mean[-3:-1], [prior.mean[-1] - 2]])
        rival = gp.fit(conditioned(choice, theta), prior, COLD_STEPS)
        process = max(process, rival, key=lambda it: gp.log_posterior(it, prior))
    return form(process, warps[choice], choices=evidence.choices, growths=evidence.growths), choice


def _within_cells(warp: Warp, y: Array, cells: np.ndarray) -> tuple[Warp, float]:
    """The warp that gives a variance of 1 within a cell, and the variance that the cells' levels then need.

    A fuel flow differs tenfold between cells, and the actuators change it by a few percent. A model of the
    readings as they are would spend itself on the first.
    """
    if not cells.any():
        return warp, 0.0
    counts, z = np.bincount(cells), warp(y)
    within, repeats = z - (np.bincount(cells, z) / counts)[cells], len(y) - len(counts)
    spread = np.clip(np.sqrt(within @ within / max(repeats, 1)), FINEST_EFFECT, 1)
    share = float(spread ** (repeats / (repeats + FEW_REPEATS)))
    return replace(warp, spread=share * warp.spread), 4 * (share**-2 - 1)


def likeliest_warp(warps: Sequence[Warp], y: Array, whiten: Callable[[Array], Array], costs: Array) -> int:
    """The warp under which the readings are likeliest, with the GP's shape held and its scale left free."""
    if len(warps) == 1 or not np.ptp(y):
        return 0
    anchor, knee, centre, spread = np.array([(it.anchor, it.knee, it.centre, it.spread) for it in warps]).T
    above = y[:, None] - anchor
    surprise = (whiten((np.arcsinh(above / knee) - centre) / spread) ** 2).sum(axis=0)
    likelihood = -np.log(np.hypot(above, knee) * spread).sum(axis=0) - len(y) / 2 * np.log(surprise)
    return int((likelihood - costs).argmax())
