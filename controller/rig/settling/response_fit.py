"""Fits one answer of a channel to a move: a dead time, a quick lag, and perhaps a slow part such as heat.

After the dead time, a channel at a point follows

    y(t) = (1 - g) c + A exp(-t / quick) + g z(t)

where c is its final value, and z is its own past through a low-pass filter. That is exact for two first-order
lags side by side, whatever the way to the point was. The times and g belong to the engine, and are learnt
from all points together. Only c and A belong to the point. For given times the fit is linear, so each
combination on a grid is weighed by its likelihood.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.journal.records import Response
from controller.rig.settling.history import MEMORY_S, MIN_BINS
from policies.problem import Array

DEAD_S = np.array([0, 0.5, 1, 2, 3, 4.5, 6, 8, 10, 11.5, 14, 17, 21, 27, 34])
QUICK_S = np.concatenate(
    [[0.0], 0.25 * 1.16 ** np.arange(14), 2 * 1.08 ** np.arange(32), 24 * 1.25 ** np.arange(12)]
)
"""The first stands for no lag at all."""
UNLIKELY = 6 * np.log(np.maximum(QUICK_S / 2, 1))[None, :, None]
"""What a long quick time has to gain in misfit. Noise alone would always leave room for one."""
LATE_S = 4.0
"""A shorter dead time is hard to tell from a lag."""
CLEAR_SIGMAS, SHARP_SIGMAS = 6.0, 12.0
"""A move is clear from the first. From the second, its shape tells a dead time from a lag."""
SHARE, SHARE_DOUBT, MAX_SHARE = 0.3, 0.22, 0.75
"""What g is expected to be, if there is a slow part at all; how far off that may be; and the most."""
SUSPECT, REFUTED, MAX_OBJECTION = 6.0, 16.0, 60.0
"""In squared standard errors. With the bound, one disturbed point does not lengthen a dead time for good."""
CHANCE_A_BIN, CHANCE, CHANCE_IF_LATE = 1.5, 14.0, 2.0
"""What noise alone may gain by a longer dead time: for each bin that is left out, and once.

It takes much to call a channel late, and then little to lengthen its dead time.
"""


class Squares(NamedTuple):
    """The misfit is yy - 2 g yz + g² zz."""

    yy: Array
    yz: Array
    zz: Array

    def least(self) -> tuple[Array, Array]:
        """The misfit with the likeliest g, and that g."""
        share = ((self.yz + SHARE / SHARE_DOUBT**2) / (self.zz + SHARE_DOUBT**-2)).clip(-1, MAX_SHARE)
        misfit = self.yy - share * (2 * self.yz - share * self.zz) + ((share - SHARE) / SHARE_DOUBT) ** 2
        return misfit, share


class ResponseFit:
    """Least squares of one response. Arrays broadcast to (dead times, quick times, rows)."""

    def __init__(self, response: Response, usual_move: float) -> None:
        self.times_s, means, self.counts = (np.array(it, float) for it in response[:3])
        self.level = float(np.average(means[-3:], weights=self.counts[-3:]))
        self.y = means - self.level
        noise = response.noise / np.sqrt(self.counts)
        noise = np.maximum(noise, _spikes(self.y) / 2)
        seen = np.append(np.abs(self.y) - 3 * noise, abs(response.before - self.level) - 3 * noise[0])
        self.move = max(float(seen.max()), 0.0)
        self.is_clear, self.is_sharp = (
            self.move > it * float(np.median(noise)) for it in (CLEAR_SIGMAS, SHARP_SIGMAS)
        )
        # No model is exact: without these two terms, a sensor with little noise would make too much of that.
        self.variance = (
            noise**2 + (0.015 * self.y) ** 2 + (3e-4 * self.move + 1e-9 * abs(self.level) + 1e-30) ** 2
        )
        self.noise = response.noise * math.sqrt(self.times_s[-1] / self.counts.sum())
        kept = np.exp(-np.diff(self.times_s, prepend=0)[:, None] / MEMORY_S)
        self.z = _low_pass(self.y, kept, np.array(response.memory) - self.level)

        since_s = self.times_s - DEAD_S[:, None]
        self.is_used = since_s >= 0
        self.is_telling = self.is_used.sum(axis=1) >= MIN_BINS
        spans = (self.is_used @ (1 - kept))[:, None].clip(1e-9)
        self.echo = spans / 2 - 1 - np.expm1(-spans) / spans
        """What noise adds to yz, since each bin is part of its own z, less what the free level takes back.

        Too little would add up to a slow part, and too much would hide one.
        """
        self.unused = (~self.is_used).sum(axis=1)
        self.weights = self.is_used / self.variance
        self.total = np.maximum(self.weights.sum(axis=1), 1e-300)[:, None, None]
        # With the bound, no number is so small that the processor slows down.
        self.decay = np.exp(np.maximum(since_s.clip(0)[:, None] / -QUICK_S.clip(1e-9)[:, None], -40))
        self.decay[:, 0] = 0
        self.mean_decay = self.decay @ self.weights[:, :, None] / self.total
        self._weighted_decay = (self.decay - self.mean_decay) * self.weights[:, None]
        spread = (self._weighted_decay * self.decay).sum(axis=2, keepdims=True).clip(0)
        reach = (1.5 * max(self.move, usual_move / 3) * (1 + QUICK_S[:, None] / self.times_s[-1])) ** 2
        self.amplitude_variance = reach / (1 + reach * spread)
        self.level_variance = 1 / self.total + self.mean_decay**2 * self.amplitude_variance
        self.freedom = np.log1p(reach * spread) / 4
        """What the likelihood pays for the free A. At the full price, a false slow part would be cheaper."""

    def halves(self) -> list[tuple[float, float]]:
        """The mean of the first and of the second half of its bins, each with its error."""
        return [
            (self.level + float(np.average(y, weights=weights)), float(weights.sum() ** -0.5))
            for y, weights in np.array_split(np.array([self.y, 1 / self.variance]), 2, axis=1)
        ]

    def _split(self, rows: Array, dead: int | slice = slice(None)) -> tuple[Array, Array]:
        """For each row of bins: its mean, and its product with the decay."""
        mean = (self.weights[dead] @ rows.T)[..., None, :] / self.total[dead]
        return mean, self._weighted_decay[dead] @ rows.T

    def levels(self, dead: int, rows: Array) -> Array:
        """(quick times, rows): what each row of bins tends to."""
        mean, along = self._split(rows, dead)
        return np.asarray(mean - self.mean_decay[dead] * self.amplitude_variance[dead] * along)

    def products(self, one: Array, other: Array) -> Array:
        """Of rows of bins, less what a level and the decay explain."""
        (mean, along), (other_mean, other_along) = self._split(one), self._split(other)
        whole = (self.weights @ (one * other).T)[:, None] - self.total * mean * other_mean
        return np.asarray(whole - self.amplitude_variance * along * other_along)

    @cached_property
    def squares(self) -> Squares:
        y = self.y[None]
        return Squares(self.products(y, y), self.products(y, self.z), self.products(self.z, self.z).clip(0))

    def curve(self, dead: int, quick: int, row: Array) -> Array:
        """A row of bins, as far as a level and the decay explain it."""
        amplitude = self.amplitude_variance[dead, quick] * (self._weighted_decay[dead, quick] @ row)
        return np.asarray(self.levels(dead, row[None])[quick] + amplitude * self.decay[dead, quick])

    def objections(self, pooled: Squares, scale: float, *, is_late: bool) -> Array:
        """For each dead time: by how much more than noise the fit improves when a longer one is taken."""
        misfit, shares = pooled.least()
        own = self.squares._replace(yy=self.squares.yy + scale * UNLIKELY / 2)
        own_misfit = (own.yy - shares * (2 * own.yz - shares * own.zz)).reshape(len(DEAD_S), -1)
        best = own_misfit[np.arange(len(DEAD_S)), misfit.reshape(len(DEAD_S), -1).argmin(axis=1)]
        costs = np.where(self.unused < len(self.y) - 2, best / scale + CHANCE_A_BIN * self.unused, np.inf)
        longer = np.append(np.minimum.accumulate(costs[::-1])[::-1][1:], np.inf)
        gains = np.subtract(costs, longer, out=np.full_like(costs, np.nan), where=np.isfinite(longer))
        is_late = is_late or gains[DEAD_S.searchsorted(LATE_S / 2)] > CHANCE + REFUTED
        return np.where(np.isnan(gains), 0, gains - (CHANCE_IF_LATE if is_late else CHANCE))

    def scatter(self, dead: int) -> tuple[float, int]:
        """How many times their variance the bins lie off the best curve, and how many bins tell that.

        A filtered sensor scatters more than its single samples suggest, and in runs.
        """
        misfit, shares = self.squares.least()
        best, left = misfit.min(axis=(1, 2)).clip(0), self.is_used.sum(axis=1) - 3
        # Leaving out bins always helps a little, so it has to help a lot.
        each, dead = best / np.maximum(left, 1), min(dead, int(self.is_telling.sum()) - 1)
        later = np.where(left >= MIN_BINS, 6 * each, np.inf)
        dead = int(later.argmin()) if later.min() < each[dead] else dead
        quick, slow = np.unravel_index(misfit[dead].argmin(), misfit[dead].shape)
        row = self.y - shares[dead, quick, slow] * self.z[slow]
        off = ((row - self.curve(dead, int(quick), row)) / np.sqrt(self.variance))[self.is_used[dead]]
        runs = float(np.clip(off[1:] @ off[:-1] / max(off @ off, 1e-300) - 0.5 / math.sqrt(off.size), 0, 0.8))
        return float(best[dead] / left[dead]) * (1 + runs) / (1 - runs), int(left[dead])


def _spikes(y: Array) -> Array:
    """How far each bin stands out from both its neighbours. No lag does that."""
    middle = np.clip(y[1:-1], np.minimum(y[:-2], y[2:]), np.maximum(y[:-2], y[2:]))
    return np.concatenate([[0], np.abs(y[1:-1] - middle), [0]])


def _low_pass(y: Array, kept: Array, memory: Array) -> Array:
    """(`MEMORY_S`, bins). Each filter has `kept` a share of its value since the bin before."""
    z = np.empty_like(kept)
    added = (1 - kept) * (y + np.append(y[0], y[:-1]))[:, None] / 2
    for index in range(len(y)):
        memory = z[index] = memory * kept[index] + added[index]
    return z.T
