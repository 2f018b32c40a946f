"""The surrogates that these policies can choose between: a plain GP, or MDKL with experience."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import Field

from policies.experience import mdkl
from policies.experience import prior as priors
from policies.experience.file import open_experience
from policies.models import gp
from policies.models.evidence import Evidence
from policies.models.surrogate import (
    COLD_STEPS,
    ROUGH_NOISE,
    ChannelModel,
    affordable,
    fit_channel,
    trend_features,
)
from policies.models.warping import Warp, straight_warp
from policies.policy import SettingError, Settings
from policies.problem import Array, Problem

WARM_STEPS = 8
"""The last fit was a whole batch ago, or to other weights."""


class Model(Protocol):
    """Predicts one channel. Its distributions are normal in the warped values."""

    @property
    def warp(self) -> Warp: ...

    def predict(self, u: Array) -> tuple[Array, Array]: ...


class SurrogateSettings(Settings):
    """The keys that choose a surrogate."""

    surrogate: Literal["gp", "mdkl"] = "gp"
    experience: str | None = None
    adaptation_rate: float = Field(default=0.01, ge=0, le=1)


class Surrogates:
    """Fits a model to each channel. One of which the experience knows nothing gets a plain GP."""

    def __init__(self, problem: Problem, settings: SurrogateSettings) -> None:
        """Raises `SettingError`."""
        self._problem, self._rate = problem, settings.adaptation_rate
        self._kernels: dict[int, mdkl.DeepKernel] = {}
        self._warps: dict[int, Warp] = {}
        self.best_logged: Array = np.empty((0, problem.dimension))
        """Each logged campaign's best point for this problem, the best first."""
        if settings.experience is None:
            if settings.surrogate == "mdkl":
                raise SettingError("experience", 'required with surrogate = "mdkl"; see dynotune learn')
            return
        if settings.surrogate != "mdkl":
            raise SettingError("experience", 'this policy uses it only with surrogate = "mdkl"; add that')
        experience, self._alignment = open_experience(problem, settings.experience)
        logged = experience.corpus.evidence(self._alignment)
        order = logged.ranking(problem)
        firsts = np.sort(np.unique(experience.corpus.task[order], return_index=True)[1])
        self.best_logged = logged.x[order[firsts]].clip(0, 1)
        if part := experience.parts.get(mdkl.PART):
            kernels = (mdkl.DeepKernel.of(part, channel) for channel in self._alignment.channels)
            self._kernels = {channel: kernel for channel, kernel in enumerate(kernels) if kernel}
        aggregated = [it.channel for it in problem.objectives] if len(problem.objectives) > 1 else []
        for channel, theirs in enumerate(self._alignment.channels):
            family = (
                None if theirs is None else priors.from_part(experience.parts.get(priors.PART, {}), theirs)
            )
            if family and channel not in aggregated:
                self._warps[channel] = family.warp
        if not self._kernels:
            raise SettingError(
                "experience", "it has no MDKL kernel for these channels; learn from more points"
            )

    def fit(
        self, evidence: Evidence, channels: Iterable[int], memory: Mapping[str, Any]
    ) -> tuple[dict[int, Model], dict[str, Any]]:
        """The channels' models, and the JSON to bring as `memory` next time."""
        evidence = affordable(self._problem, evidence)
        models: dict[int, Model] = {}
        kept: dict[str, Any] = {}
        for channel in channels:
            learned = channel in self._kernels
            key = f"{'mdkl' if learned else 'gp'} {channel}"
            fit = self._mdkl if learned else partial(fit_plain, self._problem)
            models[channel], kept[key] = fit(evidence, channel, memory.get(key))
        return models, kept

    def _mdkl(self, evidence: Evidence, channel: int, increments: Any) -> tuple[Model, Any]:
        """Lines 3 and 9 of Yu's Algorithm 11: the first adaptation is never rolled back."""
        learned = self._kernels[channel]
        kernel = replace(learned, log_theta=learned.log_theta + np.array(increments or 0.0))
        u, y, warp, tuning = evidence.x, evidence.y[:, channel], None, None
        if self._problem.constraints or self._problem.limits:
            warp = self._warps.get(channel) or straight_warp(y)
            tuning = mdkl.likeliest_tuning(kernel.embed(self._alignment.to_corpus(u)), u, warp(y))
        model = mdkl.Mdkl(kernel, self._alignment, u, y, warp, tuning)
        model = model.updated(self._rate) if increments else model.adapted(self._rate)
        return model, (model.kernel.log_theta - learned.log_theta).round(5).tolist()


def fit_plain(problem: Problem, evidence: Evidence, channel: int, memory: Any) -> tuple[Model, Any]:
    """A channel's GP, and its memory. Objectives that are to be aggregated must be normal as they are."""
    if len(problem.objectives) > 1 and any(goal.channel == channel for goal in problem.objectives):
        return fit_unwarped(evidence, evidence.y[:, channel], memory)
    model, choice = fit_channel(evidence, channel, memory, ChannelModel)
    return model, (choice, model.process.theta.round(4).tolist())


def fit_unwarped(evidence: Evidence, values: Array, memory: Any) -> tuple[ChannelModel, Any]:
    """A GP of any values at the evidence's points, and its memory."""
    warp, prior = straight_warp(values), gp.Prior.of(evidence.x.shape[1])
    noise = np.where(evidence.rough, ROUGH_NOISE**2, 0.0)
    data = gp.Data(evidence.x, warp(values), trend_features(evidence.x), noise)
    process = gp.condition(data, prior, np.array(memory) if memory else None)
    process = gp.fit(process, prior, WARM_STEPS if memory else COLD_STEPS)
    return ChannelModel(process, warp), process.theta.round(4).tolist()


def in_own_units(model: Model, u: Array) -> tuple[Array, Array]:
    """The mean and standard deviation, with the warp taken to be straight around each prediction."""
    mean, sd = model.predict(u)
    value = model.warp.inverse(mean)
    return value, sd / model.warp.slope(value)


def predict_costs(problem: Problem, models: Mapping[int, Model], u: Array) -> tuple[Array, Array]:
    """Means and standard deviations (objectives, points), signed so that less is better."""
    means, sds = np.empty((2, len(problem.objectives), len(u)))
    for row, goal in enumerate(problem.objectives):
        mean, sds[row] = in_own_units(models[goal.channel], u)
        means[row] = goal.sign * mean
    return means, sds
