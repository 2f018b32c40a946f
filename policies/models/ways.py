"""The readings taken while stepping, as far as a model can use them.

A channel that lags reads wrong on the way. By how much shows at the end of each way, where the reading on
arrival can be held against the settled one. So nobody has to state a lag, and a slow channel is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from policies.problem import Array, Observation, Outcome, Problem

MAX_WAYS = 24
"""Only the longest are used. Later ways cross known ground, and every row slows the model."""
LEAST_LENGTH = 0.15
LEAST_ARRIVALS = 3
MAX_ERROR = 0.3
"""A channel is left out if it arrives further off than this share of what it changes on a way."""


@dataclass(frozen=True, eq=False)
class WayReadings:
    """One row for each way: from its middle, or, where a limit ended it, from its last step."""

    x: Array
    """(ways, actuators), in the unit cube."""
    y: Array
    """(ways, channels), NaN where unknown or too slow."""
    error: Array
    """Of each channel."""

    @classmethod
    def of(cls, problem: Problem, observations: Sequence[Observation]) -> Self | None:
        ways = [(it, it.way) for it in observations if it.way and len(it.way.x) > 1]
        arrived = [(it, way) for it, way in ways if it.outcome is Outcome.MEASURED]
        if len(arrived) < LEAST_ARRIVALS:
            return None
        error = _rms(np.array([it.y - way.y[-1] for it, way in arrived]))
        change = _rms(np.array([it.y - way.y[0] for it, way in arrived]))
        ends = problem.to_unit(np.array([way.x[[0, -1]] for _, way in ways]))
        tripped = np.array([it.outcome is Outcome.LIMIT for it, _ in ways])
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) + tripped
        kept = [row for row in np.argsort(-lengths, kind="stable")[:MAX_WAYS] if lengths[row] > LEAST_LENGTH]
        steps = [(ways[row][1], -1 if tripped[row] else (len(ways[row][1].x) - 1) // 2) for row in kept]
        if not steps:
            return None
        y = np.where(error < MAX_ERROR * change, [way.y[step] for way, step in steps], np.nan)
        return cls(problem.to_unit(np.array([way.x[step] for way, step in steps])), y, error)

    def after(self, x: Array, y: Array, sem: Array, channel: int) -> tuple[Array, Array, Array]:
        """A channel's settled points, readings and standard errors, followed by these."""
        known = np.isfinite(self.y[:, channel])
        errors = np.full(known.sum(), self.error[channel])
        return np.vstack([x, self.x[known]]), np.append(y, self.y[known, channel]), np.append(sem, errors)


def _rms(values: Array) -> Array:
    """Of each column, over its known values; NaN if it has none."""
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.sqrt(np.nansum(values**2, axis=0) / np.where(count, count, np.nan)))
