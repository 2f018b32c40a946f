"""Waits at a point, watching the limits, until its streamed channels are known."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from controller.campaign import Campaign
from controller.errors import PointCutShort
from controller.journal.records import Response
from controller.rig.rig import Rig
from controller.rig.settling.history import Samples
from controller.rig.settling.lag import Estimate, Lag
from controller.rig.settling.learning import PATIENT_S, Learnt
from controller.rig.settling.needs import SURE_SIGMAS, Needs
from controller.rig.settling.response_fit import LATE_S
from controller.rig.settling.stay import LEAST_AVERAGE_S, USUAL_AVERAGE_S, Seen, Stay, Verdict, show_slow_part
from controller.rig.watching.watch import LimitTripped, Watch
from drivers.bench import BenchFault

LOOK_S, LOOK_SHARE = 1.0, 0.07
"""The samples are judged this often, or after this share of the time so far."""
FINAL_TIMEOUTS = 5
"""A confirmation may take this many times the default `settle_timeout_s`."""


@dataclass
class Streamed:
    """What a stay has given."""

    series: dict[str, list[float]] = field(default_factory=dict)
    """The samples to average."""
    estimates: dict[str, Estimate] = field(default_factory=dict)
    """Of the channels whose error is more than that of their mean. One without a series is predicted."""
    responses: dict[str, Response] = field(default_factory=dict)
    drifting: list[str] = field(default_factory=list)
    moving: list[str] = field(default_factory=list)
    """Channels that are only logged, and neither settled nor well predicted."""
    left_out: list[str] = field(default_factory=list)
    """Channels that are only logged, and have not answered the move yet."""
    overdue: list[str] = field(default_factory=list)
    """Channels that were not known well enough when the time was up."""
    averaged_s: float = 0.0


class Waiting:
    """For one point. Raises what `Watch` raises, and `PointCutShort`. Call `close` in any case."""

    def __init__(
        self, campaign: Campaign, watch: Watch, rig: Rig, needs: Needs, learnt: Learnt, started_at: float
    ) -> None:
        self._campaign = campaign
        self._measure = measure = campaign.measure
        self._watch = watch
        self._monitor = monitor = watch.monitor
        self._rig = rig
        self._until = rig.pause.read_until
        self._needs = needs
        self._stay = Stay(campaign, needs, learnt, dict(monitor.formulas.settings))
        self._limited = set(campaign.formulas.with_parts(campaign.limits))
        self._before = {name: it.level_before(started_at) for name, it in monitor.history.courses.items()}
        self._still_since = max(monitor.moved_at, started_at)
        self._settle_s = measure.settle_s * measure.gives("settle_s")
        self._steady_by = watch.now() + max(measure.settle_timeout_s, self._settle_s)
        is_patient = (
            needs.is_final and not needs.wants_every_channel and not measure.gives("settle_timeout_s")
        )
        self._known_by = self._steady_by + is_patient * (FINAL_TIMEOUTS - 1) * measure.settle_timeout_s
        self._opened_at = math.inf
        self._dips = monitor.readbacks.dips
        self._unsteady: list[str] = []
        self._awaited: list[str] = []
        self._seen: dict[str, Seen] = {}
        self._verdicts: dict[str, Verdict] = {}

    async def until_known(self, names: Collection[str]) -> None:
        """For those of these channels that stream. A dip after any given `average_s` starts it again."""
        monitor = self._monitor
        if math.isinf(self._opened_at):
            await self._open()
        while not self._has_dipped() and not await self._judge(names):
            await self._outwait_dip()
            await self._open()

        def unheard() -> list[str]:
            """Slow channels may need longer, and one that seems frozen has to prove otherwise."""
            sensors = (it for it in monitor.sensors if it in names)
            return [it for it in sensors if not self._is_heard(it) or monitor.traces[it].may_be_frozen]

        if not await self._until(
            lambda: not unheard(), max(self._measure.settle_timeout_s, self._measure.stale_s)
        ):
            raise BenchFault(f"{unheard()[0]} gave no new value within settle_timeout_s")

    async def until_settled_unseen(self) -> None:
        """A channel that is read only once cannot show how it settles, so it gets the whole `settle_s`."""
        if not self._measure.gives("settle_s"):
            await self._until(lambda: False, self._still_since + self._measure.settle_s - self._watch.now())

    async def check_undisturbed(self) -> None:
        await self._rig.hold()
        for name in (name for name, it in self._monitor.readbacks.dips.items() if it > self._dips[name]):
            raise PointCutShort(f"{name} left its setpoint for a moment, during the average", is_fault=True)

    async def streamed(self) -> Streamed:
        """What the samples so far amount to."""
        if any(self._watch.now() - self._origin(name) > it.now_s + LOOK_S for name, it in self._seen.items()):
            await self._look(self._followed())
        streamed, lengths_s = Streamed(drifting=list(self._unsteady), overdue=self._awaited), []
        for name, samples in self._collected.items():
            if (verdict := self._verdicts.get(name)) is None:
                streamed.series[name] = self._latest(name, samples)
                continue
            seen, estimate = self._seen[name], verdict.estimate
            is_plain = verdict.from_s < seen.now_s or verdict.from_s <= seen.opened_s
            matters = name in self._stay.judged or self._needs.wants_every_channel
            if seen.response:
                streamed.responses[name] = seen.response
            if is_plain:
                since = self._origin(name) + verdict.from_s if verdict.from_s > seen.opened_s else -math.inf
                streamed.series[name] = samples.since(since)[1].tolist() or self._latest(name, samples)
                streamed.moving += [name] * (not self._is_heard(name))
                lengths_s += [seen.now_s - verdict.from_s] * matters
                if estimate and self._stay.doubts_mean(name, estimate):
                    streamed.estimates[name] = estimate
            elif name in self._unsteady or (name in self._awaited and self._is_unknown(name)):
                streamed.series[name] = self._latest(name, samples)
                streamed.drifting += [name] * (name not in self._unsteady)
            elif not _is_mostly_valid(samples):
                streamed.series[name] = self._latest(name, samples)
            elif estimate and (name in self._stay.judged or estimate.is_telling):
                streamed.estimates[name] = estimate
            elif estimate:  # Such as an oil that is warming up. The error says how far it may yet go.
                streamed.series[name] = self._latest(name, samples)
                error = math.hypot(estimate.error, estimate.transient[-1])
                streamed.estimates[name] = replace(estimate, error=error)
                streamed.moving.append(name)
            elif verdict.lag.dead_s >= LATE_S and name not in self._monitor.needed:
                streamed.left_out.append(name)
            else:
                streamed.series[name] = self._latest(name, samples)
        streamed.averaged_s = min(lengths_s, default=0.0)
        return streamed

    @property
    def lags(self) -> dict[str, Lag]:
        """With this stay taken in."""
        return {name: it.lag for name, it in self._verdicts.items()}

    def close(self) -> None:
        self._monitor.history.collected = None

    @property
    def _collected(self) -> dict[str, Samples]:
        assert self._monitor.history.collected is not None
        return self._monitor.history.collected

    async def _open(self) -> None:
        """Wait for what the user has given: `settle_s` and `steady`, and then `average_s`."""
        watch, monitor, measure = self._watch, self._monitor, self._measure
        delay_s = self._campaign.delay_of(monitor.needed)

        def unsteady() -> list[str]:
            return [
                name
                for name, steady in measure.steady.items()
                if name in monitor.streamed
                and (
                    monitor.traces[name].time - monitor.moved_at - delay_s < steady.window_s
                    or abs(monitor.traces[name].slope(steady.window_s)[0]) >= steady.slope
                )
            ]

        self.close()
        while True:
            self._dips = monitor.readbacks.dips
            if not await self._until(self._has_dipped, self._settle_s):
                await self._until(lambda: not unsteady(), self._steady_by - watch.now())
            if not self._has_dipped():
                break
            await self._outwait_dip()
        self._unsteady, self._opened_at = unsteady(), watch.now()
        self._seen, self._verdicts, monitor.history.collected = {}, {}, {}
        await self._until(lambda: False, measure.average_s if measure.gives("average_s") else LEAST_AVERAGE_S)

    def _is_heard(self, name: str) -> bool:
        """Whether it has a sample to go by. One that comes too seldom for a model needs a settled one."""
        if name not in self._collected:
            return False
        verdict = self._verdicts.get(name)
        if verdict is None or verdict.estimate or not verdict.is_due:
            return True
        is_early = self._collected[name].times[-1] < self._origin(name) + verdict.from_s - 1e-6
        return not is_early or verdict.from_s <= self._seen[name].opened_s

    def _is_unknown(self, name: str) -> bool:
        """Whether a result depends on a channel that still moves, or has not answered yet."""
        if (estimate := self._verdicts[name].estimate) is None:
            return name in self._stay.judged
        return self._stay.is_drifting(name, self._seen[name], estimate)

    def _has_dipped(self) -> bool:
        return self._monitor.readbacks.dips != self._dips

    async def _outwait_dip(self) -> None:
        await self._rig.hold()
        if self._watch.now() > self._known_by:
            raise PointCutShort("an actuator keeps leaving its setpoint", is_fault=True)
        self._still_since = self._watch.now()
        await self._watch.sleep(self._campaign.delay_of(self._monitor.needed))

    async def _judge(self, names: Collection[str]) -> bool:
        """Until they are known, or the time is up. False after a dip."""
        watch, needs = self._watch, self._needs
        deadline = max(self._known_by, self._opened_at) + max(map(self._stay.average_s, names), default=0.0)
        pending = [it for it in self._followed() if it in names]
        while True:
            is_late = watch.now() >= deadline - 1e-6
            await self._look(it for it in pending if is_late or self._is_worth_a_look(it))
            self._check_limits()
            followed = self._followed()
            if not self._stay.awaited(self._verdicts, self._seen, pending) or is_late:
                await self._look(it for it in followed if it not in pending)
                pending = [it for it in followed if it in names or not needs.is_trial]
            pending = self._awaited = self._stay.awaited(self._verdicts, self._seen, pending)
            if not pending or is_late:
                return True
            pause_s = max(LOOK_S, LOOK_SHARE * (watch.now() - self._still_since))
            if await self._until(self._has_dipped, min(pause_s, deadline - watch.now())):
                return False

    def _is_worth_a_look(self, name: str) -> bool:
        """A fit takes time. A channel that has to stay anyway needs none, unless it could trip a limit."""
        if name in self._limited or name not in self._verdicts:
            return True
        patience_s = min(self._stay.patience_s(name, self._verdicts[name].lag), PATIENT_S)
        return self._watch.now() - self._origin(name) >= patience_s

    def _followed(self) -> list[str]:
        """The channels that have a model. Of the others, only the samples that `_latest` gives are kept."""
        monitor = self._monitor
        for name in self._collected.keys() - monitor.history.courses.keys():
            self._collected[name].take_until(
                self._watch.now() - 2 * self._stay.average_s(name) - USUAL_AVERAGE_S
            )
        return [it for it in monitor.history.courses if it in self._collected or it in monitor.sensors]

    def _origin(self, name: str) -> float:
        return self._still_since + self._campaign.delay_of([name])

    async def _look(self, names: Iterable[str]) -> None:
        now, courses, seen = self._watch.now(), self._monitor.history.courses, {}
        for name in names:
            origin = self._origin(name)
            before = self._before.setdefault(name, courses[name].values[0])
            seen[name] = Seen(courses[name].response(origin, before), self._opened_at - origin, now - origin)
        self._seen |= seen
        if any(it.response for it in seen.values()):
            self._verdicts |= await self._watch.computed(self._verdicts_on, seen)
        else:
            self._verdicts |= self._verdicts_on(seen)

    def _verdicts_on(self, seen: Mapping[str, Seen]) -> dict[str, Verdict]:
        expects_slow = show_slow_part(self._verdicts)
        return {name: self._stay.verdict(name, it, expects_slow=expects_slow) for name, it in seen.items()}

    def _check_limits(self) -> None:
        """A slow rise that is sure to end beyond a limit trips it now. No forecast stops a campaign."""
        values, errors = self._stay.known(self._verdicts, self._seen)
        predicted = {name for name, it in self._verdicts.items() if math.isinf(it.from_s)}
        for name, channel in self._monitor.limits.channels.items():
            if (
                name in errors
                and channel.limit.action != "stop"
                and predicted.intersection(self._campaign.formulas.with_parts([name]))
                and channel.limit.margin(values[name]) < -SURE_SIGMAS * errors[name]
                and (breach := channel.breach(values[name]))
            ):
                raise LimitTripped(breach)

    def _latest(self, name: str, samples: Samples) -> list[float]:
        """For a channel with no verdict on when it settled: the end of the stay."""
        span_s = self._stay.average_s(name)
        if not self._measure.gives("settle_s"):
            span_s = min(span_s, (self._watch.now() - self._opened_at) / 2)
        return list(samples.since(samples.times[-1] - span_s)[1].tolist())


def _is_mostly_valid(samples: Samples) -> bool:
    return 2 * sum(map(math.isfinite, samples.values)) > len(samples.values)
