"""Which actuators each channel depends on, and a GP for the channel on those alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from policies.models.evidence import Evidence
from policies.models.surrogate import ChannelModel, fit_channel
from policies.problem import Array
from policies.search.sampling import SAME

PROBE_STEPS = (0.15, 0.25)
"""As shares of the range. The size is random, so that a probe cannot land on its start's mirror image."""
NOISE_SIGMAS = 3.0
DECISIVE = 5.0
"""The log-likelihood that a GP on every actuator must gain, to overrule the probes."""


def probes(evidence: Evidence, rng: np.random.Generator) -> Array:
    """One point for each actuator: the first sound point, with that actuator moved toward its middle."""
    start = evidence.x[evidence.sound.argmax()]
    steps = rng.uniform(*PROBE_STEPS, len(start)) * np.where(start < 0.5, 1, -1)
    return np.asarray(start + np.diag(steps))


def correlation_groups(evidence: Evidence, delta: float) -> list[list[int]]:
    """For each channel, all actuators but those whose probe changed it by less than `delta` or the noise."""
    start = evidence.sound.argmax()
    moved = np.abs(evidence.x - evidence.x[start]) > SAME
    noise = NOISE_SIGMAS * np.hypot(evidence.sem, evidence.sem[start])
    still = np.abs(evidence.y - evidence.y[start]) <= np.maximum(noise, delta)
    probed = evidence.sound & (moved.sum(axis=1) == 1)
    idle = (still[probed].T @ moved[probed]) & ~(~still[probed].T @ moved[probed])
    return [np.flatnonzero(~row | row.all()).tolist() for row in idle]


@dataclass(frozen=True, eq=False)
class GroupModel:
    """A channel's GP on a `group` of actuators."""

    group: Sequence[int]
    model: ChannelModel
    warp_choice: int

    @classmethod
    def fitted(cls, evidence: Evidence, channel: int, group: Sequence[int], start: Any = None) -> Self:
        """`fitted(evidence, channel, *memory)` goes on from an earlier fit."""
        choices = {
            place: evidence.choices[axis] for place, axis in enumerate(group) if axis in evidence.choices
        }
        narrow = replace(evidence, x=evidence.x[:, group], choices=choices, growths={}, on_the_way=None)
        return cls(group, *fit_channel(narrow, channel, start, ChannelModel))

    @classmethod
    def checked(cls, evidence: Evidence, channel: int, group: Sequence[int]) -> Self:
        """On the group, unless the readings show that the other actuators matter too."""
        narrow, every = cls.fitted(evidence, channel, group), list(range(evidence.x.shape[1]))
        if len(group) == len(every):
            return narrow
        wide, y = cls.fitted(evidence, channel, every), evidence.y[:, channel]
        return wide if wide._log_likelihood(y) > narrow._log_likelihood(y) + DECISIVE else narrow

    @property
    def memory(self) -> Any:
        return [self.group, [self.warp_choice, self.model.process.theta.round(4).tolist()]]

    def quantiles(self, u: Array, sigmas: Array) -> Array:
        """(points, sigmas), in the channel's own units: so many standard deviations above the median."""
        mean, sd = self.model.predict(u[:, self.group])
        return self.model.warp.inverse(mean[:, None] + sd[:, None] * sigmas)

    def _log_likelihood(self, y: Array) -> float:
        return self.model.process.log_likelihood + float(np.log(self.model.warp.slope(y)).sum())
