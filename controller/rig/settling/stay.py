"""The engine's stay at one point: what each streamed channel has shown, and whether that is enough."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.campaign import Campaign
from controller.journal.records import Response
from controller.rig.settling.history import shows_trend
from controller.rig.settling.lag import LONG_S, Estimate, Lag
from controller.rig.settling.learning import MOST_STAYS, PATIENT_S, Learnt
from controller.rig.settling.needs import NEAR_SIGMAS, SURE_SIGMAS, Needs

LEAST_AVERAGE_S = 2.0
LOSER_AVERAGE_S, TRIAL_AVERAGE_S, USUAL_AVERAGE_S = 2.5, 7.0, 10.0
"""No channel has to be known better than a mean over this time would know it."""
FINE_AVERAGE_S, FINAL_AVERAGE_S = 30.0, 60.0
"""The same where small differences count, and where a final value has to be decided against a bound."""
MAX_DOUBT_S, MAX_FINAL_DOUBT_S = 45.0, 120.0
"""The longest wait for a slow part that does not show; and the same where it could decide on a bound."""
TELLING = 3.0
"""A doubt of this many times the noise of one second is one that such a wait can settle."""
NOISY, THOROUGH = 0.08, 0.5
"""Noise of this share of a usual move hides a slow part well. A long stay then goes on until this share of
that doubt is left, since one long wait tells more than two short ones."""
SIGNS = 0.4
"""From this chance of a slow part on, the samples speak for one."""
SLOW_SHARE = 0.3
"""The search makes do with a slow part's prediction to this share."""


@dataclass(frozen=True)
class Verdict:
    """On one channel. Times are in seconds since its origin: the move, and any `delay_s`."""

    from_s: float
    """Where the samples begin whose plain mean is its value. Infinite if the value has to be predicted."""
    estimate: Estimate | None = None
    is_due: bool = True
    """False while the samples are too few, whatever their error."""
    lag: Lag = field(default_factory=Lag)
    """With this stay taken in."""


@dataclass(frozen=True)
class Seen:
    """One channel at one moment, in seconds since its origin."""

    response: Response | None
    opened_s: float
    """When `settle_s` and `steady` were over."""
    now_s: float


def show_slow_part(verdicts: Mapping[str, Verdict]) -> bool:
    """Whether any channel has one. Then heat may well soak into the others too."""
    return any(it.estimate and it.estimate.slow_change for it in verdicts.values())


class Stay:
    """Judges, and changes nothing, so that it can run in a thread.

    A `settle_s` that the user gives is trusted until the samples contradict it. Without one, nothing is.
    """

    def __init__(
        self, campaign: Campaign, needs: Needs, learnt: Learnt, settings: Mapping[str, float]
    ) -> None:
        self._campaign = campaign
        self._measure = campaign.measure
        self._needs = needs
        self._learnt = learnt
        self._settings = settings
        self._is_trusted = campaign.measure.gives("settle_s")
        self._bounded = set(campaign.formulas.with_parts(name for name, _ in needs.bounds))
        self.judged = set(campaign.formulas.with_parts(campaign.channels))
        """The channels that decide on a result."""

    def verdict(self, name: str, seen: Seen, *, expects_slow: bool) -> Verdict:
        measure, matters = self._measure, name in self.judged or self._needs.wants_every_channel
        least_s = self._least_average_s(name)
        if self._is_trusted and not matters:
            return Verdict(seen.opened_s)
        lag = self._learnt.lags.get(name, Lag())
        lag = lag.after(seen.response) if seen.response else lag
        is_wary = self._needs.is_final and name in self._bounded
        allowed = self._needs.allowed(name) if is_wary else None
        estimated = partial(lag.estimate, allowed=allowed, earlier=self._needs.first_visit.get(name))
        estimate = (
            estimated(is_wary=is_wary and not self._is_trusted, expects_slow=expects_slow)
            if seen.response
            else None
        )
        if estimate is None:  # Its dead time is not over, or its samples are too sparse for a model.
            from_s = max(seen.opened_s, lag.dead_s, 0.0 if self._is_trusted else measure.settle_s)
            return Verdict(from_s, None, seen.now_s - from_s >= self.average_s(name) - 1e-6, lag)
        if is_wary and self._is_trusted and abs(estimate.slow_change) > 3 * estimate.noise:
            estimate = estimated(is_wary=True) or estimate
        is_lenient = self._is_trusted and not (is_wary and estimate.slow_change)
        quiet_s = estimate.quiet_from_s(*((3.0, 0.02) if is_lenient else (0.7, 0.002)))
        from_s = max(seen.opened_s, quiet_s)
        if seen.now_s - from_s >= least_s - 1e-6:
            return Verdict(from_s, estimate, lag=lag)
        # The time that a channel is given for its mean is not cut short by a prediction, unless it is slow.
        is_due = seen.now_s - max(seen.opened_s, lag.dead_s) >= least_s and (
            math.isinf(quiet_s) or self._given_average_s(name) is None
        )
        return Verdict(math.inf, estimate, is_due, lag)

    def known(
        self, verdicts: Mapping[str, Verdict], seen: Mapping[str, Seen]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The final values and their errors as they look now, with those of the formulas."""
        values = {name: it.estimate.value for name, it in verdicts.items() if it.estimate}
        errors = {name: self._error(verdicts[name], seen[name]) for name in values}
        return self._campaign.formulas.of_point(values, errors, self._settings)

    def doubts_mean(self, name: str, estimate: Estimate) -> bool:
        """Whether the scatter of its samples may understate the error of a plain mean."""
        return (
            name in self.judged
            and estimate.noise > 0
            and (not self._is_trusted or bool(estimate.slow_change))
        )

    def average_s(self, name: str) -> float:
        """The time for a mean, where no model tells how long it has to be."""
        given_s = self._given_average_s(name)
        return self._measure.average_s if given_s is None else given_s

    def awaited(
        self, verdicts: Mapping[str, Verdict], seen: Mapping[str, Seen], wanted: Collection[str]
    ) -> list[str]:
        """Those of the `wanted` channels that are not known well enough yet."""
        needs, formulas = self._needs, self._campaign.formulas
        values, errors = self.known(verdicts, seen)
        targets = [*self._campaign.channels, *(verdicts if needs.wants_every_channel else ())]
        vague = formulas.with_parts(
            it for it in targets if it not in errors or errors[it] > needs.tolerance(it, values[it])
        )
        average_s = (
            FINE_AVERAGE_S if needs.is_fine else TRIAL_AVERAGE_S if needs.is_trial else USUAL_AVERAGE_S
        )
        if has_lost := needs.has_lost(values, errors):
            average_s = LOSER_AVERAGE_S
        undecided = formulas.with_parts(it for it in errors if needs.is_undecided(it, values[it], errors[it]))
        sigmas = SURE_SIGMAS if show_slow_part(verdicts) else NEAR_SIGMAS
        close = formulas.with_parts(
            it for it in errors if needs.is_too_near(it, values[it], sigmas * errors[it])
        )
        looming = formulas.with_parts(
            name for name, it in needs.limits.items() if name in values and it.margin(values[name]) < 0
        )
        return [
            name
            for name, it in verdicts.items()
            if name in wanted
            and (
                not it.is_due
                or (name in looming and math.isinf(it.from_s))
                or seen[name].now_s < self.patience_s(name, it.lag)
                or self._may_be_slow(name, it, seen[name], values, has_lost=has_lost)
                or (name in vague and self._gets_better(name, it, seen[name], average_s))
                or (name in undecided and self._gets_decided(name, it, seen[name], is_close=name in close))
            )
        ]

    def is_drifting(self, name: str, seen: Seen, estimate: Estimate) -> bool:
        """Whether a result depends on it, and its samples plainly still move, or may go anywhere.

        A slow swing shows no trend where it turns, and half of it passes for a large slow part.
        """
        is_rough = self._needs.is_final and estimate.error > estimate.move / 20 + estimate.noise
        is_guess = bool(estimate.slow_change) and (is_rough or not estimate.is_telling)
        return name in self.judged and (is_guess or shows_trend(seen.response))

    def patience_s(self, name: str, lag: Lag) -> float:
        """The least stay, whatever the errors."""
        if self._is_trusted:
            return 0.0
        return max(self._learnt.patience_s(name, lag), 0.0 if self._needs.is_trial else PATIENT_S)

    def _may_be_slow(
        self, name: str, verdict: Verdict, seen: Seen, values: Mapping[str, float], *, has_lost: bool
    ) -> bool:
        """Whether a slow part could mislead the search about a bound, and more time would show it.

        One of the first points that has lost is worth that time only if there are signs of one.
        """
        estimate = verdict.estimate
        if not estimate or self._is_trusted or name not in self._bounded or seen.now_s >= MAX_DOUBT_S:
            return False
        if has_lost and self._learnt.points < MOST_STAYS and verdict.lag.traits[2] < SIGNS:
            return False
        margin = min((abs(it.margin(values[name])) for of, it in self._needs.bounds if of == name), default=0)
        is_thorough = seen.now_s >= LONG_S and estimate.noise > NOISY * verdict.lag.usual_move
        bearable = max(margin / 4, TELLING * estimate.noise)
        return estimate.slow_doubt > bearable * (THOROUGH if is_thorough else 1)

    def _gets_better(self, name: str, verdict: Verdict, seen: Seen, average_s: float) -> bool:
        """Whether more time is worth what it takes off the error."""
        estimate, needs = verdict.estimate, self._needs
        if estimate is None or self._has_given_time(name, verdict):
            return False
        if seen.now_s - verdict.lag.dead_s >= MAX_DOUBT_S and not self.is_drifting(name, seen, estimate):
            return False
        if not estimate.slow_change and seen.now_s - verdict.from_s >= average_s:
            return False
        best = math.hypot(estimate.noise / math.sqrt(average_s), 0.005 * estimate.move)
        return self._error(verdict, seen) > max(
            best, 0 if needs.is_final else SLOW_SHARE * abs(estimate.slow_change)
        )

    def _gets_decided(self, name: str, verdict: Verdict, seen: Seen, *, is_close: bool) -> bool:
        """Whether more time can tell on which side of a bound it ends."""
        if (estimate := verdict.estimate) is None:
            return False
        if self._has_given_time(name, verdict):
            return abs(estimate.slow_change) > 3 * estimate.noise
        if not (estimate.slow_change or is_close) and seen.now_s - verdict.from_s >= MAX_FINAL_DOUBT_S:
            return False
        best = math.hypot(estimate.noise / math.sqrt(FINAL_AVERAGE_S), 0.001 * estimate.move)
        return self._error(verdict, seen) > best

    def _has_given_time(self, name: str, verdict: Verdict) -> bool:
        """Whether it has a plain mean over the times that the user gives."""
        return self._is_trusted and math.isfinite(verdict.from_s) and self._given_average_s(name) is not None

    def _error(self, verdict: Verdict, seen: Seen) -> float:
        assert verdict.estimate is not None
        if math.isinf(verdict.from_s):
            return verdict.estimate.error
        return max(
            verdict.estimate.error, verdict.estimate.noise / math.sqrt(max(seen.now_s - verdict.from_s, 1e-9))
        )

    def _given_average_s(self, name: str) -> float | None:
        own = self._campaign.channel_table.get(name)
        if own and own.average_s is not None:
            return own.average_s
        return self._measure.average_s if self._measure.gives("average_s") else None

    def _least_average_s(self, name: str) -> float:
        given_s = self._given_average_s(name)
        return LEAST_AVERAGE_S if given_s is None else given_s
