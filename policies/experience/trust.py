"""How far to believe experience: by how well it foretold each reading, against a model without it.

Forecasts are made before the reading is known, and kept in the proposal's memo. So no model is ever
scored on a point that it was fitted to.
"""

from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from policies.models.surrogate import ChannelModel
from policies.models.warping import Warp
from policies.problem import Array

REMARK = "trust in {}"
"""The key under which a proposal's remarks give a channel's trust."""
TRUSTED = 0.5
"""Above this, a channel uses experience."""
TAIL_DEGREES = 8
"""Forecasts are scored as Student's t, so that one wild reading does not settle the matter."""
FADING = 0.85
"""What an earlier point counts for, against the one after it."""
MAX_ODDS = 6.0
"""In logarithms. However good its record, a few bad misses overturn it."""
POOLING = 0.4
"""The share of a channel's trust that comes from the other channels: logs seldom mislead in just one."""


@dataclass(frozen=True)
class Bet:
    """A forecast of one reading."""

    warp: Warp
    mean: float
    sd: float

    @classmethod
    def of(cls, model: ChannelModel, u: Array) -> Self:
        mean, sd = model.predict(u[None])
        return cls(model.warp, float(mean[0]), float(np.hypot(sd[0], model.reading_sd)))

    def log_density(self, y: float) -> float:
        """Up to a constant that all bets share."""
        surprise = ((self.warp(y) - self.mean) / self.sd) ** 2
        shape = -(TAIL_DEGREES + 1) / 2 * np.log1p(surprise / TAIL_DEGREES)
        return float(shape + np.log(self.warp.slope(y) / self.sd))

    def to_json(self) -> list[float]:
        return [*astuple(self.warp), self.mean, self.sd]

    @classmethod
    def from_json(cls, values: Any) -> Self:
        return cls(Warp(*values[:4]), *values[4:])


def updated_odds(odds: float, experienced: Bet, cold: Bet, y: float) -> float:
    """The log-odds that experience is the better guide to a channel, after one more reading."""
    gain = np.nan_to_num(experienced.log_density(y) - cold.log_density(y))
    return float(np.clip(FADING * odds + gain, -MAX_ODDS, MAX_ODDS))


def trust(odds: Array) -> Array:
    """Each channel's weight on experience, from 0 to 1."""
    return np.asarray(expit((1 - POOLING) * odds + POOLING * odds.mean()))
