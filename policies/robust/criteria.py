"""What can be bad about a point by the surrogate's account, and where in a box it is worst."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from policies.models.surrogate import ChannelModel
from policies.problem import Array, Band, Problem

MAX_CORNER_AXES = 8
INSIDE = 128
_LEVELS = np.linspace(-1, 1, 17)


@dataclass(frozen=True, eq=False)
class Criterion:
    """A channel going one way. Its level is in warped units, and above 0 once past `bound`."""

    name: str
    model: ChannelModel
    sign: float
    bound: float | None = None

    def level(self, u: Array, sigmas: float) -> Array:
        """At points (n, d), so many standard deviations to the bad side."""
        mean, sd = self.model.predict(u)
        origin = 0.0 if self.bound is None else self.model.warp(self.bound)
        return np.asarray(self.sign * (mean - origin) + sigmas * sd)


def criteria_of(problem: Problem, models: Sequence[ChannelModel], bands: Sequence[Band]) -> list[Criterion]:
    """The tightest bound on each side of each channel."""
    sides = [(it.channel, sign, edge) for it in bands for sign, edge in ((-1, it.lower), (1, it.upper))]
    tightest = {side[:2]: side[2] for side in sorted(sides, key=lambda it: -it[1] * it[2])}
    return [
        Criterion(problem.channels[channel], models[channel], sign, edge)
        for (channel, sign), edge in sorted(tightest.items())
        if np.isfinite(edge)
    ]


def worst_offset(level: Callable[[Array], Array], centre: Array, half: Array) -> tuple[Array, float]:
    """The highest level in a box, and its place from -1 to 1 along each axis.

    From the worst of the corners and of points inside, it climbs by the best move of one coordinate.
    """
    d = len(centre)
    offsets, best, highest = _scouts(d), np.zeros(d), -np.inf
    for _ in range(2 * d + 1):
        levels = level(centre + offsets * half)
        if not levels.max() > highest:
            break
        best, highest = offsets[levels.argmax()], float(levels.max())
        offsets = np.where(np.eye(d, dtype=bool), _LEVELS[:, None, None], best).reshape(-1, d)
    return best, highest


@cache
def _scouts(d: int) -> Array:
    rng = np.random.default_rng(0)
    if d <= MAX_CORNER_AXES:
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
    else:
        corners = rng.choice((-1.0, 1.0), (2**MAX_CORNER_AXES, d))
    return np.vstack([np.zeros(d), corners, rng.uniform(-1, 1, (INSIDE, d))])
