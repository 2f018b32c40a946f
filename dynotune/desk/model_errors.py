"""Can a model be trusted? Each reading is predicted by a model that was fitted without it."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from controller.results.run import Run
from dynotune.desk.fitting import CannotFit, Fit, fit_logged, fit_run
from policies.models.evidence import squared_distances
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Mask

SIGMAS = 1.96
"""Of a 95 % interval."""
FOLDS, FOLDS_OF_MANY = 10, 5
MANY = 200
"""With so many readings, one fold hardly moves a model's shape, and it need not be sought afresh."""
GOOD, USABLE = 0.9, 0.5
"""The share of the readings' variance that a model has to explain."""
NOISE_ALONE = 1.5
"""A channel whose spread is within so many repeatabilities has nothing to explain."""
LEAST_REPEATS = 3
NEARBY = 0.25
"""The share of the readings that count as near a setting."""


class Grade(StrEnum):
    GOOD = "good"
    ROUGH = "rough"
    POOR = "too poor to use"
    FLAT = "only noise"


@dataclass(frozen=True, eq=False)
class ModelErrors:
    """One channel's clean readings, each beside its left-out prediction. Values are in its own unit."""

    channel: str
    points: list[int | None]
    x: Array
    """(readings, actuators), in the unit cube."""
    readings: Array
    predictions: Array
    surprises: Array
    """Each miss, in the standard deviations that were predicted for it."""
    repeatability: float | None
    """The standard deviation of readings at one setting."""
    is_repeated: bool
    """Whether that comes from visiting settings again. If not, it is the noise left after averaging."""

    @property
    def misses(self) -> Array:
        return self.predictions - self.readings

    @cached_property
    def error(self) -> float:
        """The root mean square of the misses."""
        return _rms(self.misses)

    @cached_property
    def spread(self) -> float:
        return _rms(self.readings - self.readings.mean())

    @property
    def explained(self) -> float:
        """The left-out R², also called Q². It is below 0 for a model that does worse than the mean."""
        return 1 - min(self.error / self.spread, 1e3) ** 2 if self.spread else 0.0

    @property
    def within(self) -> Mask:
        """Whether the reading lies in the 95 % interval that was predicted for it."""
        return np.abs(self.surprises) <= SIGMAS

    @property
    def widening(self) -> float:
        """The factor by which the intervals would have held 95 % of the readings; never below 1."""
        return max(1.0, float(np.quantile(np.abs(self.surprises), 0.95)) / SIGMAS)

    @property
    def coverage(self) -> float:
        return float(self.within.mean())

    @property
    def is_overconfident(self) -> bool:
        """Whether more readings miss their intervals than chance explains, and thrice as many as should."""
        return self.coverage < min(0.85, 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / len(self.within)))

    @property
    def grade(self) -> Grade:
        if self.explained >= USABLE:
            return Grade.GOOD if self.explained >= GOOD else Grade.ROUGH
        noise = max(NOISE_ALONE * (self.repeatability or 0.0), 1e-12 * abs(self.readings[0]))
        return Grade.FLAT if self.spread <= noise else Grade.POOR

    def error_near(self, u: Array) -> float:
        """The error among the readings that are nearest to a point of the unit cube."""
        order = squared_distances(self.x, u[None])[:, 0].argsort()
        return _rms(self.misses[order[: max(round(NEARBY * len(order)), 5)]])

    def worst(self, count: int) -> list[int]:
        """The rows with the largest misses."""
        return [int(row) for row in np.argsort(-np.abs(self.misses))[:count]]

    def describe(self, unit: str = "") -> str:
        error, spread = (f"{float(f'{it:.2g}'):g} {unit}".rstrip() for it in (self.error, self.spread))
        if self.grade is Grade.FLAT:
            return f"{self.channel} changes no more than its noise, so there is nothing to model."
        advice = {
            Grade.GOOD: "is good",
            Grade.ROUGH: "is rough, so trust only its trends",
            Grade.POOR: "is too poor to use",
        }[self.grade]
        text = f"The model of {self.channel} {advice}: "
        text += f"its error is {error}, and the readings spread by {spread}."
        if self.is_overconfident:
            text += (
                f" Its 95 % intervals are too narrow: they held {100 * self.coverage:.0f} % of the readings."
            )
        return text


@dataclass(frozen=True)
class JudgedModels:
    """A run's models with their errors: those of the campaign's channels, then those of the logged ones."""

    fit: Fit
    """Of the campaign's channels."""
    models: Mapping[str, ChannelModel]
    errors: Mapping[str, ModelErrors]

    def readings(self, channel: str, u: Array) -> Array:
        """(3, points): the median of a reading between the ends of its 95 % interval, in the channel's
        unit."""
        problem, model = self.fit.problem, self.models[channel]
        if channel in problem.channels and (formula := problem.formulas.get(problem.channels.index(channel))):
            return np.tile(formula(problem.unrounded(u)), (3, 1))
        mean, sd = model.interval(u)
        widening = self.errors[channel].widening if channel in self.errors else 1.0
        return model.warp.inverse(
            mean + np.outer([-SIGMAS, 0, SIGMAS], widening * np.hypot(sd, model.reading_sd))
        )


def judge_run(run: Run) -> JudgedModels:
    """Raises `CannotFit`."""
    fit = fit_run(run)
    models, errors = dict(fit.models), dict(judge(fit))
    with contextlib.suppress(CannotFit):  # The campaign's own models are of use without these.
        logged = fit_logged(run)
        errors |= judge(logged)
        models |= logged.models
    return JudgedModels(fit, models, errors)


def judge(fit: Fit) -> Mapping[str, ModelErrors]:
    """For each model whose channel has clean readings at three settings or more. Raises `CannotFit`."""
    with np.errstate(all="ignore"):
        return {name: errors for name in fit.models if (errors := _judged(fit, name))}


def _judged(fit: Fit, channel: str) -> ModelErrors | None:
    evidence, column = fit.evidence, fit.problem.channels.index(channel)
    y = evidence.y[:, column]
    clean = np.isfinite(y) & ~evidence.rough
    # Visits to one setting are left out together, or each would give the others away.
    setting = np.unique(evidence.x, axis=0, return_inverse=True)[1].ravel()
    tested = np.random.default_rng(0).permutation(np.unique(setting[clean]))
    if len(tested) < 3:
        return None
    are_few = len(tested) < MANY
    predictions, surprises = np.full((2, len(y)), np.nan)
    for fold in np.array_split(tested, min(FOLDS if are_few else FOLDS_OF_MANY, len(tested))):
        out = np.isin(setting, fold)
        model = fit.refitted(channel, np.flatnonzero(~out), afresh=are_few)
        mean, sd = model.interval(evidence.x[out])
        predictions[out] = model.warp.inverse(mean)
        surprises[out] = (model.warp(y[out]) - mean) / np.hypot(sd, model.reading_sd)
    repeated = _repeatability(setting[clean], y[clean])
    return ModelErrors(
        channel=channel,
        points=[fit.points[row] for row in np.flatnonzero(clean).tolist()],
        x=evidence.x[clean],
        readings=y[clean],
        predictions=predictions[clean],
        surprises=surprises[clean],
        repeatability=repeated if repeated is not None else _rms(evidence.sem[clean, column]) or None,
        is_repeated=repeated is not None,
    )


def _repeatability(setting: np.ndarray, readings: Array) -> float | None:
    """Pooled over the settings that were measured more than once."""
    _, group, counts = np.unique(setting, return_inverse=True, return_counts=True)
    if (repeats := len(readings) - len(counts)) < LEAST_REPEATS:
        return None
    deviations = readings - (np.bincount(group, readings) / counts)[group]
    return math.hypot(*deviations) / math.sqrt(repeats)


def _rms(values: Array) -> float:
    return math.hypot(*values) / math.sqrt(len(values))
