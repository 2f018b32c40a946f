"""How one channel answers a move: a dead time, a quick lag, and perhaps a slow part such as heat.

After the dead time, a channel at a point follows

    y(t) = (1 - g) c + A exp(-t / quick) + g z(t)

where c is its final value, and z is its own past through a low-pass filter. That is exact for two first-order
lags side by side, whatever the way to the point was. The times and g belong to the engine, and are learnt
from all points together. Only c and A belong to the point. For given times the fit is linear, so each
combination on a grid is weighed by its likelihood.
"""

import math
from dataclasses import dataclass, field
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
QUICK_SPREAD, UNLIKE_ODDS = 0.25, 0.1
"""By what share the quick times of like engines differ, and the odds that this engine is unlike them."""
LATE_S = 4.0
"""A shorter dead time is hard to tell from a lag."""
LONG_S = 14.0
"""A stay in which a dead time can show."""
FILTERED = 3.0
NOISE_SAMPLES = 30
CLEAR_SIGMAS = 6.0
SHARE, SHARE_DOUBT, MAX_SHARE = 0.3, 0.22, 0.75
"""What g is expected to be, if there is a slow part at all; how far off that may be; and the most."""
SLOW_ODDS = np.where(QUICK_S > 4, 0.4, 0.1)[:, None]
"""That a channel has a slow part. One that lags by seconds is mostly a temperature, which often has."""
SURE_ODDS = 10.0
"""From these odds on, its values are corrected for one."""
SURPRISE_ODDS = 0.01
"""That a confirmation meets a slow change which the model does not foresee."""
MISFIT = 0.06
"""The share of a prediction that counts as its error, however well the model has fitted."""
SUSPECT, REFUTED, MAX_OBJECTION = 6.0, 16.0, 60.0
"""In squared standard errors. With the bound, one disturbed point does not lengthen a dead time for good."""
CHANCE_A_BIN, CHANCE, CHANCE_IF_LATE = 1.5, 14.0, 2.0
"""What noise alone may gain by a longer dead time: for each bin that is left out, and once.

It takes much to call a channel late, and then little to lengthen its dead time.
"""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a channel will end."""

    value: float
    error: float
    noise: float
    """The error of a mean over one second."""
    move: float
    """How far the channel usually moves from one point to the next."""
    slow_change: float
    """How much of the way to `value` a slow part has yet to go; 0 if none is known."""
    slow_doubt: float
    """By how much `value` may be off for a slow part that is neither known nor ruled out."""
    times_s: Array
    counts: Array
    transient: Array
    """By how much each bin after the dead time is still off `value`, without its noise."""

    @property
    def is_telling(self) -> bool:
        """Whether its error is small beside the differences between points."""
        return self.error < self.move / 4 + 3 * self.noise

    def quiet_from_s(self, sigmas: float, share: float) -> float:
        """From when a plain mean is off by no more than so many of its errors, or this share of a move."""
        counts = np.cumsum(self.counts[::-1])[::-1]
        bias = np.cumsum((self.counts * self.transient)[::-1])[::-1] / counts
        length_s = np.ptp(self.times_s) * counts / counts[0]
        is_quiet = np.abs(bias) <= np.maximum(sigmas * self.noise / np.sqrt(length_s), share * self.move)
        starts_s = self.times_s - np.diff(self.times_s, append=2 * self.times_s[-1] - self.times_s[-2]) / 2
        # A mean over the last few samples is so noisy that it would hide any drift.
        is_quiet &= length_s >= length_s[0] / 3
        return float(starts_s[is_quiet][0]) if is_quiet.any() else math.inf


class _Squares(NamedTuple):
    """The misfit is yy - 2 g yz + g² zz."""

    yy: Array
    yz: Array
    zz: Array

    def least(self) -> tuple[Array, Array]:
        """The misfit with the likeliest g, and that g."""
        share = ((self.yz + SHARE / SHARE_DOUBT**2) / (self.zz + SHARE_DOUBT**-2)).clip(-1, MAX_SHARE)
        misfit = self.yy - share * (2 * self.yz - share * self.zz) + ((share - SHARE) / SHARE_DOUBT) ** 2
        return misfit, share


class _Fit:
    """Least squares of one response. Arrays broadcast to (dead times, quick times, rows)."""

    def __init__(self, response: Response, usual_move: float) -> None:
        self.times_s, means, self.counts = (np.array(it, float) for it in response[:3])
        self.level = float(np.average(means[-3:], weights=self.counts[-3:]))
        self.y = means - self.level
        noise = response.noise / np.sqrt(self.counts)
        noise = np.maximum(noise, _spikes(self.y) / 2)
        seen = np.append(np.abs(self.y) - 3 * noise, abs(response.before - self.level) - 3 * noise[0])
        self.move = max(float(seen.max()), 0.0)
        self.is_clear = self.move > CLEAR_SIGMAS * float(np.median(noise))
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
        self.echo = (self.is_used @ (1 - kept) / 2)[:, None]
        """What noise adds to yz, since each bin is part of its own z. It would add up to a slow part."""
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
        self.freedom = np.log1p(reach * spread) / 4
        """What the likelihood pays for the free A. At the full price, a false slow part would be cheaper."""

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
    def squares(self) -> _Squares:
        y = self.y[None]
        return _Squares(self.products(y, y), self.products(y, self.z), self.products(self.z, self.z).clip(0))

    def curve(self, dead: int, quick: int, row: Array) -> Array:
        """A row of bins, as far as a level and the decay explain it."""
        amplitude = self.amplitude_variance[dead, quick] * (self._weighted_decay[dead, quick] @ row)
        return np.asarray(self.levels(dead, row[None])[quick] + amplitude * self.decay[dead, quick])

    def objections(self, pooled: _Squares, scale: float, *, is_late: bool) -> Array:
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


@dataclass(frozen=True, eq=False)
class Lag:
    """What the responses so far say of one channel."""

    clear_moves: int = 0
    """How often it has moved by far more than its noise, and was then watched for long.

    After another long stay that counts twice, since the move cannot be a late answer to an earlier one.
    """
    _squares: _Squares = field(default_factory=lambda: _Squares(UNLIKELY, *np.zeros((2, 1, 1, 1))))
    _objections: Array = field(default_factory=lambda: np.zeros(len(DEAD_S)))
    """How much speaks against each dead time, as being too short."""
    _scatters: tuple[tuple[float, float], ...] = ()
    """Each with the length of its stay."""
    _moves: tuple[float, ...] = ()
    _noises: tuple[float, ...] = ()
    _scale: float = 1.0
    """The scatter that holds for the latest response."""
    _latest: _Fit | None = None
    _slow_odds: float = 1.0
    """A factor on `SLOW_ODDS`."""

    @classmethod
    def like(cls, traits: Array) -> "Lag":
        """What earlier engines lead one to expect, given a row of `traits` for each.

        A few responses overrule it. It saves no patient stay, since only those can show an unlike engine.
        """
        dead_s, quick_s, slow = traits.T
        apart = np.log((QUICK_S[:, None] + 0.5) / (quick_s + 0.5)) / QUICK_SPREAD
        is_known = np.exp(-(apart**2) / 2).mean(axis=1)[None, :, None]
        misfit = -2 * np.log(is_known + UNLIKE_ODDS * np.exp(-UNLIKELY / 4))
        return cls(
            _squares=_Squares(misfit, *np.zeros((2, 1, 1, 1))),
            _objections=(REFUTED + 2) * (np.median(dead_s) > DEAD_S),
            _slow_odds=float(np.clip((slow.sum() + 1) / ((1 - slow).sum() + 1), 1 / 4, 4)),
        )

    @property
    def traits(self) -> tuple[float, float, float]:
        """The shortest dead time that is not refuted, the quick time, and the chance of a slow part."""
        weights = self._posterior()[0]
        quick_s = QUICK_S[weights.sum(axis=1).argmax()]
        return float(DEAD_S[self._unrefuted]), float(quick_s), float(weights[:, 1:].sum())

    def after(self, response: Response) -> "Lag":
        """With one more response taken in."""
        is_noisy = response.noise > 1e-9 * max(map(abs, response.means))
        noise, count = response.noise * is_noisy, sum(response.counts) * is_noisy
        noises = (*self._noises, noise) if is_noisy else self._noises
        if self._noises:  # A short stay may be calm by luck, and a coarse sensor may stand still for seconds.
            usual = float(np.median(self._noises))
            noise = max(noise, (count * noise + NOISE_SAMPLES * usual) / (count + NOISE_SAMPLES))
        response = response._replace(noise=noise)
        fit = _Fit(response, self.usual_move)
        scatter, count = fit.scatter(self._dead)
        scatters = (*self._scatters, (scatter, float(fit.times_s[-1])))
        scale = max(scatter * count / (count + 2 * math.sqrt(2 * count)), _usual_scatter(scatters))
        old, new = self._squares, _Squares(*(it / scale for it in fit.squares))
        squares = _Squares(old.yy + new.yy + fit.freedom, old.yz + new.yz - fit.echo, old.zz + new.zz)
        # A dead time that is not known yet looks like scatter, so it is judged by the calmer long stays.
        calm = sorted(it for it, length_s in scatters if length_s >= LONG_S) or [scale]
        least = max(calm[len(calm) // 4], 1.0)
        # If even those scatter, the noise is filtered, and can mimic a dead time.
        doubt = min(scale, 1.4 * least) if least < FILTERED else FILTERED * scale
        # A suspicion fades at once, and a proof slowly. A short stay clears neither.
        fading = np.where(self._objections > REFUTED, 1.0, SUSPECT) * (
            fit.times_s[-1] >= np.maximum(2 * DEAD_S, LONG_S)
        )
        objections = self._objections
        if fit.is_clear:
            news = fit.objections(squares, doubt, is_late=self.is_late)
            objections = (objections + np.maximum(news, -fading)).clip(0, MAX_OBJECTION)
        were_long = [length_s >= LONG_S for _, length_s in scatters[-2:]]
        clear_moves = self.clear_moves + (fit.is_clear and were_long[-1]) * sum(were_long)
        moves = (*self._moves, fit.move)
        return Lag(clear_moves, squares, objections, scatters, moves, noises, scale, fit, self._slow_odds)

    @property
    def has_just_moved(self) -> bool:
        return self._latest is not None and self._latest.is_clear

    @property
    def usual_move(self) -> float:
        return math.sqrt(np.mean(np.square(self._moves))) if self._moves else 0.0

    @property
    def _unrefuted(self) -> int:
        """The shortest dead time beyond all that are refuted."""
        return int(np.flatnonzero(self._objections[:-1] > REFUTED).max(initial=-1)) + 1

    @cached_property
    def _dead(self) -> int:
        """A long one gets a margin, since its end is hard to see."""
        return min(self._unrefuted + bool(DEAD_S[self._unrefuted] >= LATE_S), len(DEAD_S) - 1)

    @property
    def dead_s(self) -> float:
        return float(DEAD_S[self._dead])

    @property
    def is_late(self) -> bool:
        return self.dead_s > LATE_S / 2

    @property
    def suspected_dead_s(self) -> float:
        """A longer dead time for which there are signs, but no proof; or else 0."""
        suspect = int(np.flatnonzero(self._objections > SUSPECT).max(initial=-1)) + 1
        return float(DEAD_S[suspect]) if suspect > self._dead and DEAD_S[suspect] >= LATE_S else 0.0

    def estimate(self, *, is_wary: bool, expects_slow: bool = False) -> Estimate | None:
        """From the latest response. None while too little of it lies after the dead time.

        If it `is_wary`, the error allows for a slow change that has not been ruled out. That is
        likelier if it `expects_slow`, since another channel of the engine has one.
        """
        fit, dead = self._latest, self._dead
        if fit is None or fit.is_used[dead].sum() < MIN_BINS:
            return None
        used, move = fit.is_used[dead], max(self.usual_move, fit.move)
        if not fit.noise and not np.ptp(fit.y[used]):  # An exact value that stands still needs no model.
            return Estimate(
                fit.level, 0.0, 0.0, move, 0.0, 0.0, fit.times_s[used], fit.counts[used], 0 * fit.y[used]
            )
        weights, share, share_variance = self._posterior()
        z = np.vstack([np.zeros_like(fit.y), fit.z])
        y_level, z_level = (fit.levels(dead, it) for it in (fit.y[None], z))
        values = (y_level - share * z_level) / (1 - share)
        variances = self._scale * (1 / fit.total + fit.mean_decay**2 * fit.amplitude_variance)[dead]
        variances = (variances + share_variance * (values - z_level) ** 2) / (1 - share) ** 2

        is_slow = bool(weights[:, 1:].sum() > SURE_ODDS * weights[:, 0].sum())
        if is_wary and expects_slow:
            weights[:, 1:] *= SURE_ODDS
            weights /= weights.sum()
        believed = weights if is_slow else weights * (np.arange(len(z)) == 0)
        value, variance = _mixture(believed / believed.sum(), values, variances)
        slow_doubt = 0.0 if is_slow else float((weights * ((values - value) ** 2 + variances))[:, 1:].sum())
        quick, slow = map(int, np.unravel_index(believed.argmax(), believed.shape))
        heat = share[quick, slow] * z[slow]
        curve = fit.curve(dead, quick, fit.y - heat) + heat
        slow_change = float(share[quick, slow] * (value - z[slow, -1]))
        variance += (MISFIT * (value - curve[-1])) ** 2
        if is_wary:
            shift, doubt = self._surprise(fit, quick, fit.y - heat, slow_change) / (1 - share[quick, slow])
            variance += slow_doubt + doubt**2
            if is_slow or shift**2 > variance:
                value, slow_change = value + shift, slow_change + shift
            else:  # What only may be there widens the error, but does not move the value.
                variance += shift**2
        return Estimate(
            value=fit.level + value,
            error=math.sqrt(variance),
            noise=fit.noise * math.sqrt(self._scale),
            move=move,
            slow_change=slow_change,
            slow_doubt=math.sqrt(slow_doubt),
            times_s=fit.times_s[used],
            counts=fit.counts[used],
            transient=(curve - value)[used],
        )

    def _posterior(self) -> tuple[Array, Array, Array]:
        """The probability of each combination of times, and the mean and the variance of its g.

        A row is a quick time. Column 0 is an engine with no slow part, and each other has one of `MEMORY_S`.
        """
        pooled = _Squares(*(it[self._dead] for it in self._squares))
        misfit, share = pooled.least()
        odds = self._slow_odds * SLOW_ODDS / len(MEMORY_S)
        misfit = misfit + np.log1p(pooled.zz * SHARE_DOUBT**2) - 2 * np.log(odds)
        misfit = np.hstack([pooled.yy, misfit])
        weights, none = np.exp((misfit.min() - misfit) / 2), np.zeros_like(pooled.yy)
        return (
            weights / weights.sum(),
            np.hstack([none, share]),
            np.hstack([none, 1 / (pooled.zz + SHARE_DOUBT**-2)]),
        )

    def _surprise(self, fit: _Fit, quick: int, row: Array, slow_change: float) -> Array:
        """How far a slow change that follows no model may move the final value: the shift and its error.

        Only this point's own samples can rule it out, which is why a confirmation near a bound takes long.
        """
        decays, move = np.exp(-fit.times_s / MEMORY_S[:, None]), max(self.usual_move, fit.move)
        along, spread = (
            fit.products(it, decays)[self._dead, quick] / self._scale for it in (row[None], decays)
        )
        level = fit.levels(self._dead, decays)[quick]
        reach = np.array([[move / 2], [abs(slow_change) / 4 + move / 20]]) ** 2
        odds = np.array([[SURPRISE_ODDS], [1.0 if slow_change else SURPRISE_ODDS]]) / len(MEMORY_S)
        variance = reach / (1 + reach * spread.clip(0))
        evidence = np.append(np.log(odds) + (along**2 * variance - np.log1p(reach * spread.clip(0))) / 2, 0)
        weights = np.exp(evidence - evidence.max())
        shifts, variances = np.append(-along * variance * level, 0), np.append(variance * level**2, 0)
        shift, doubt = _mixture(weights / weights.sum(), shifts, variances)
        return np.array([shift, math.sqrt(doubt)])


def _mixture(weights: Array, values: Array, variances: Array) -> tuple[float, float]:
    mean = float((weights * values).sum())
    return mean, float((weights * (variances + (values - mean) ** 2)).sum())


def _usual_scatter(scatters: tuple[tuple[float, float], ...]) -> float:
    """The median, in which long points count most: a short one cannot show slow noise."""
    values, lengths_s = np.array(sorted(scatters) or [(1, 1)]).T
    return max(float(values[np.searchsorted(np.cumsum(lengths_s**2), (lengths_s**2).sum() / 2)]), 1.0)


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
