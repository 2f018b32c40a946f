"""What all the answers of one channel say of its lags, and so of where the latest will end."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from controller.journal.records import Response
from controller.rig.settling.history import MEMORY_S, MIN_BINS
from controller.rig.settling.response_fit import (
    CLEAR_SIGMAS,
    DEAD_S,
    LATE_S,
    MAX_OBJECTION,
    MAX_SHARE,
    QUICK_S,
    REFUTED,
    SHARE_DOUBT,
    SUSPECT,
    UNLIKELY,
    ResponseFit,
    Squares,
)
from policies.problem import Array

QUICK_SPREAD, UNLIKE_ODDS = 0.25, 0.1
"""By what share the quick times of like engines differ, and the odds that this engine is unlike them."""
LONG_S = 14.0
"""A stay in which a dead time can show."""
FILTERED = 3.0
NOISE_SAMPLES = 30
SLOW_ODDS = np.where(QUICK_S > 4, 0.4, 0.1)[:, None]
"""That a channel has a slow part. One that lags by seconds is mostly a temperature, which often has."""
SURE_ODDS = 10.0
"""From these odds on, its values are corrected for one."""
BREACH_WEIGHT = 10.0
"""A slow part that would break a bound counts so many times its odds. No experience lowers those."""
SURPRISE_ODDS = 0.01
"""That a confirmation meets a slow change which the model does not foresee."""
REPEATS_WITHIN, DRIFT_ODDS = 0.02, 0.02
"""The share of a usual move by which two visits to one setting differ anyway, and the odds of far more."""
DOUBT_SHARE = 0.64
"""From this share of the variance on, a slow part is plainly a greater doubt than the noise."""
MISFIT = 0.06
"""The share of a prediction that counts as its error, however well the model has fitted."""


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
    may_move_on: bool = False
    """Whether its error is mostly that of a slow part, known or not ruled out."""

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


@dataclass(frozen=True, eq=False)
class Lag:
    """What the responses so far say of one channel."""

    clear_moves: int = 0
    """How often it has moved by far more than its noise, and was then watched for long.

    After another long stay that counts twice, since the move cannot be a late answer to an earlier one.
    """
    _squares: Squares = field(default_factory=lambda: Squares(UNLIKELY, *np.zeros((2, 1, 1, 1))))
    _objections: Array = field(default_factory=lambda: np.zeros(len(DEAD_S)))
    """How much speaks against each dead time, as being too short."""
    _scatters: tuple[tuple[float, float], ...] = ()
    """Each with the length of its stay."""
    _moves: tuple[float, ...] = ()
    _noises: tuple[float, ...] = ()
    _scale: float = 1.0
    """The scatter that holds for the latest response."""
    _latest: ResponseFit | None = None
    _slow_odds: float = 1.0
    """A factor on `SLOW_ODDS` and `SURPRISE_ODDS`."""
    _has_shown_shape: bool = False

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
            _squares=Squares(misfit, *np.zeros((2, 1, 1, 1))),
            _objections=(REFUTED + 2) * (np.median(dead_s) > DEAD_S),
            _slow_odds=float(np.clip((slow.sum() + 1) / ((1 - slow).sum() + 1), 1 / 10, 4)),
        )

    @cached_property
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
        fit = ResponseFit(response, self.usual_move)
        scatter, count = fit.scatter(self._dead)
        scatters = (*self._scatters, (scatter, float(fit.times_s[-1])))
        scale = max(scatter * count / (count + 2 * math.sqrt(2 * count)), _usual_scatter(scatters))
        old, new = self._squares, Squares(*(it / scale for it in fit.squares))
        squares = Squares(old.yy + new.yy + fit.freedom, old.yz + new.yz - fit.echo, old.zz + new.zz)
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
        is_shown = self._has_shown_shape or (fit.is_sharp and were_long[-1])
        return Lag(
            clear_moves, squares, objections, scatters, moves, noises, scale, fit, self._slow_odds, is_shown
        )

    @property
    def has_just_moved(self) -> bool:
        return self._latest is not None and self._latest.is_clear

    def has_answered_since(self, earlier: "Lag") -> bool:
        """Whether it has gone to another level, and soon. Means show a move that single samples hide."""
        if self._latest is None or earlier._latest is None:
            return False
        _, (before, doubt) = earlier._latest.halves()
        (early, _), (late, error) = self._latest.halves()
        shift = abs(late - before)
        return shift > max(CLEAR_SIGMAS * math.hypot(doubt, error) * self._scale**0.5, 3 * abs(late - early))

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
    def may_be_late(self) -> bool:
        """Whether it seems to lag by seconds, under so much noise that a dead time would look the same."""
        return self._latest is not None and not self._has_shown_shape and self.traits[1] >= LATE_S

    @property
    def suspected_dead_s(self) -> float:
        """A longer dead time for which there are signs, but no proof; or else 0."""
        suspect = int(np.flatnonzero(self._objections > SUSPECT).max(initial=-1)) + 1
        return float(DEAD_S[suspect]) if suspect > self._dead and DEAD_S[suspect] >= LATE_S else 0.0

    def estimate(
        self,
        *,
        is_wary: bool,
        expects_slow: bool = False,
        allowed: tuple[float, float] | None = None,
        earlier: Response | None = None,
    ) -> Estimate | None:
        """From the latest response. None while too little of it lies after the dead time.

        If it `is_wary`, the error allows for a slow change that has not been ruled out. That is likelier if
        it `expects_slow`, since another channel of the engine has one, or if an `earlier` visit to this
        setting read otherwise. It counts most if it would end outside the `allowed` values; where those
        are not known, any might.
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
        is_slow = bool(weights[:, 1:].sum() > SURE_ODDS * weights[:, 0].sum())
        if is_wary and earlier and not is_slow:
            weights, share, share_variance = self._posterior_given(earlier, fit)
        z = np.vstack([np.zeros_like(fit.y), fit.z])
        y_level, z_level = (fit.levels(dead, it) for it in (fit.y[None], z))
        values = (y_level - share * z_level) / (1 - share)
        variances = self._scale * fit.level_variance[dead]
        variances = (variances + share_variance * (values - z_level) ** 2) / (1 - share) ** 2

        if is_wary and not is_slow:
            breach = _chance_outside(allowed, fit.level + values, variances)[:, 1:]
            heed = 1 + breach * BREACH_WEIGHT / min(self._slow_odds, 1)
            weights[:, 1:] *= np.maximum(heed, SURE_ODDS * expects_slow)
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
            may_move_on=4 * slow_change**2 > variance or (is_wary and slow_doubt > DOUBT_SHARE * variance),
        )

    def _posterior(self) -> tuple[Array, Array, Array]:
        """The probability of each combination of times, and the mean and the variance of its g.

        A row is a quick time. Column 0 is an engine with no slow part, and each other has one of `MEMORY_S`.
        """
        pooled = Squares(*(it[self._dead] for it in self._squares))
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

    def _posterior_given(self, earlier: Response, fit: ResponseFit) -> tuple[Array, Array, Array]:
        """The same, with an `earlier` visit to the latest setting: the two differ by g times their z.

        That shows a slow part which noise hides within a stay. Drift looks alike, so it only raises a doubt.
        """
        weights, share, share_variance = self._posterior()
        then, dead = ResponseFit(earlier, self.usual_move), self._dead
        if not then.is_telling[dead]:
            return weights, share, share_variance
        now, before = (it.level + it.levels(dead, np.vstack([it.y, it.z])) for it in (fit, then))
        z = (now - before) * (np.arange(share.shape[1]) > 0)
        miss, move = (now - before)[:, :1] - share * z, max(self.usual_move, fit.move)
        noise = self._scale * (fit.level_variance + then.level_variance)[dead] + (REPEATS_WITHIN * move) ** 2
        variance = noise + share_variance * z**2
        explained = np.exp(-(miss**2) / (2 * variance)) / np.sqrt(variance)
        chance = explained + DRIFT_ODDS / np.hypot(move, np.sqrt(noise))
        gain = explained / chance * share_variance * z / variance
        share = np.minimum(share + gain * miss, MAX_SHARE)
        return weights * chance / chance[:, :1], share, share_variance * (1 - gain * z)

    def _surprise(self, fit: ResponseFit, quick: int, row: Array, slow_change: float) -> Array:
        """How far a slow change that follows no model may move the final value: the shift and its error.

        Only this point's own samples can rule it out, which is why a confirmation near a bound takes long.
        """
        decays, move = np.exp(-fit.times_s / MEMORY_S[:, None]), max(self.usual_move, fit.move)
        along, spread = (
            fit.products(it, decays)[self._dead, quick] / self._scale for it in (row[None], decays)
        )
        level = fit.levels(self._dead, decays)[quick]
        reach = np.array([[move / 2], [abs(slow_change) / 4 + move / 20]]) ** 2
        unforeseen = SURPRISE_ODDS * self._slow_odds
        odds = np.array([[unforeseen], [1.0 if slow_change else unforeseen]]) / len(MEMORY_S)
        variance = reach / (1 + reach * spread.clip(0))
        evidence = np.append(np.log(odds) + (along**2 * variance - np.log1p(reach * spread.clip(0))) / 2, 0)
        weights = np.exp(evidence - evidence.max())
        shifts, variances = np.append(-along * variance * level, 0), np.append(variance * level**2, 0)
        shift, doubt = _mixture(weights / weights.sum(), shifts, variances)
        return np.array([shift, math.sqrt(doubt)])


def _chance_outside(allowed: tuple[float, float] | None, values: Array, variances: Array) -> Array:
    if allowed is None:
        return np.full_like(values, 0.5)
    beyond = np.maximum(allowed[0] - values, values - allowed[1])
    return np.asarray(ndtr(beyond / np.sqrt(variances)))


def _mixture(weights: Array, values: Array, variances: Array) -> tuple[float, float]:
    mean = float((weights * values).sum())
    return mean, float((weights * (variances + (values - mean) ** 2)).sum())


def _usual_scatter(scatters: tuple[tuple[float, float], ...]) -> float:
    """The median, in which long points count most: a short one cannot show slow noise."""
    values, lengths_s = np.array(sorted(scatters) or [(1, 1)]).T
    return max(float(values[np.searchsorted(np.cumsum(lengths_s**2), (lengths_s**2).sum() / 2)]), 1.0)
