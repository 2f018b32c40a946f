"""Measures the point where the engine stands: the streams, the instruments, the calls and the person."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controller.journal.recorder import Recorder
from controller.journal.records import Point, Response, Status
from controller.plan import Plan
from controller.rig.instruments import Instruments
from controller.rig.rig import Rig
from controller.rig.settling.experience import learnt_before
from controller.rig.settling.lag import Lag
from controller.rig.settling.needs import NEAR_SIGMAS, Needs
from controller.rig.settling.response_fit import LATE_S
from controller.rig.settling.waiting import Streamed, Waiting
from controller.rig.watching.monitor import Monitor
from controller.rig.watching.trace import FROZEN_REPEATS
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import Pace, PointFailed

MAX_CORRELATION = 0.9


@dataclass(frozen=True)
class Reading:
    """The value of each channel, with its standard error where there were samples enough to tell."""

    measured: dict[str, float]
    sem: dict[str, float]
    drifting: list[str]
    """The channels that had not settled in time."""
    frozen: list[str]
    """Channels that are only logged, and were left out because they have stopped changing."""
    moving: list[str]
    """Channels that are only logged, and were read on their way."""
    left_out: list[str]
    """Channels that are only logged, and were left out because they had not answered yet."""
    extrapolated: list[str]
    responses: dict[str, Response]
    durations_s: dict[str, float] = field(default_factory=dict)

    @property
    def status(self) -> Status:
        return Status.UNSETTLED if self.drifting else Status.OK

    @property
    def fields(self) -> dict[str, Any]:
        """What it adds to its `Point`."""
        kept = ("measured", "sem", "note", "responses", "durations_s")
        return {name: getattr(self, name) for name in kept} | {"extrapolated": tuple(self.extrapolated)}

    @property
    def note(self) -> str:
        lists = {
            "still drifting": self.drifting,
            "predicted": self.extrapolated,
            "read while moving": self.moving,
            "frozen, and left out": self.frozen,
            "not settled, and left out": self.left_out,
        }
        return "; ".join(f"{what}: {', '.join(names)}" for what, names in lists.items() if names)


class Measuring:
    """For the points of one session."""

    def __init__(self, plan: Plan, watch: Watch, rig: Rig, recorder: Recorder) -> None:
        self._plan = plan
        self._campaign = campaign = plan.campaign
        self._watch = watch
        self._monitor = watch.monitor
        self._rig = rig
        self._recorder = recorder
        self._instruments = Instruments(watch, rig.pause)
        self._learnt = learnt_before(plan)
        self._instruments_s = 0.0
        parts = campaign.formulas.with_parts
        slow = {name for name, it in campaign.channel_table.items() if it.when == "promising"}
        rules = [*campaign.protecting_channels, *parts(campaign.measure.steady)]
        slow.difference_update(rules, parts(campaign.ready_rule.names if campaign.ready_rule else ()))
        self._deferred = {it for it in (*slow, *self._monitor.needed) if slow.intersection(parts([it]))}
        """The channels that are read only at a promising point; never one that protects the engine."""

    async def take(self, point: Point, earlier: Sequence[Point]) -> Reading:
        """Measure the `point` at which the engine has just arrived.

        Raises what `Watch` raises, `PointCutShort`, and `PointFailed` if a needed channel has no value.
        """
        watch, arrived_at, self._instruments_s = self._watch, self._watch.now(), 0.0
        waiting, needs = None, Needs(self._campaign, point, ())
        if self._plan.streams or self._deferred:
            needs = await watch.computed(Needs, self._campaign, point, earlier)
        if self._plan.streams:
            self._learnt = await watch.computed(self._learnt.up_to, earlier)
            started_at = watch.now() - (self._recorder.now() - point.started_s)
            waiting = Waiting(self._campaign, watch, self._rig, needs, self._learnt, started_at)
        try:
            skipped = self._deferred if needs.is_trial else set()
            streamed = await self._read(waiting, skipped, earlier, is_first=True)
            reading = self._reading(streamed, needs, skipped)
            if skipped and needs.is_promising(reading.measured, reading.sem):
                streamed = await self._read(waiting, (), earlier, is_first=False)
                reading = self._reading(streamed, needs, ())
        finally:
            if waiting:
                waiting.close()
        if waiting:
            _heed_dead_times(self._plan, {**self._learnt.lags, **waiting.lags}, self._monitor, self._recorder)
        waited_s = watch.now() - arrived_at - self._instruments_s
        averaged_s = min(streamed.averaged_s, waited_s)
        parts = {
            "settling": waited_s - averaged_s,
            "averaging": averaged_s,
            "instruments": self._instruments_s,
        }
        return replace(reading, durations_s=parts)

    async def _read(
        self, waiting: Waiting | None, skipped: Collection[str], earlier: Sequence[Point], *, is_first: bool
    ) -> Streamed:
        """Every channel but the `skipped`. A second round adds what the first has skipped."""
        watch, monitor, rig = self._watch, self._monitor, self._rig
        wanted = [it for it in (*monitor.needed, *self._campaign.channel_table) if it not in skipped]
        wanted = [it for it in wanted if it in monitor.needed or self._has_own_time(it)]
        await rig.pacing.outwait_delay(tuple(it for it in wanted if it in monitor.needed), Alarms.ALL)
        streamed = Streamed()
        if waiting:
            await waiting.until_known(wanted)
            if self._instruments.due(skipped) or not monitor.streamed.issuperset(
                {*wanted} & {*monitor.needed}
            ):
                await waiting.until_settled_unseen()
        await self._instruments.outwait_aborted(skipped, earlier)
        began_at = watch.now()
        await self._instruments.measure(skipped)
        if waiting:
            streamed = await waiting.streamed()
            if is_first and self._plan.has(Pace.CALL):  # Its last call came before the rest had settled.
                await rig.demand.call_again(names=[it for it in wanted if it not in monitor.streamed])
            await waiting.check_undisturbed()
        await rig.demand.read_meters(skipped=skipped)
        await rig.pacing.outwait_persistence(Alarms.ALL)
        typed = (it for it in self._plan.typed if it not in skipped and (is_first or it in self._deferred))
        await rig.person.read("Next point", list(typed))
        watch.check()
        monitor.check_call(it for it in monitor.needed if it not in skipped)
        self._instruments_s += watch.now() - began_at
        return streamed

    def _reading(self, streamed: Streamed, needs: Needs, skipped: Collection[str]) -> Reading:
        monitor, formulas = self._monitor, self._campaign.formulas
        series = {name: it for name, it in streamed.series.items() if name not in skipped}
        frozen = [it for it in series if it not in monitor.needed and _froze(self._watch, it, series[it])]
        averages = {name: average(values) for name, values in series.items() if name not in frozen}
        estimates = {name: it for name, it in streamed.estimates.items() if name not in (*skipped, *frozen)}
        predicted = {
            name
            for name, it in estimates.items()
            if name not in averages and abs(it.transient[-1]) > it.error
        }
        for name, it in estimates.items():
            mean, sem = averages.get(name, (it.value, 0.0))
            averages[name] = mean, max(it.error, sem)
        averages |= {name: average([it]) for name, it in monitor.called.items() if name not in formulas}

        means = {name: mean for name, (mean, _) in averages.items() if math.isfinite(mean)}
        errors = {name: sem for name, (_, sem) in averages.items() if math.isfinite(sem)}
        measured, errors = formulas.of_point(means, errors, monitor.formulas.settings)
        for name in monitor.needed:
            if name not in measured and name not in skipped:
                raise PointFailed(f"{name} is invalid or not a number")
        slow = {name for name, it in estimates.items() if it.may_move_on}
        slow.update(streamed.overdue)
        too_near = [
            name
            for name, error in errors.items()
            if needs.is_final and slow.intersection(formulas.with_parts([name]))
            if needs.is_too_near(name, measured[name], NEAR_SIGMAS * error)
        ]
        return Reading(
            measured,
            errors,
            drifting=list(dict.fromkeys([*streamed.drifting, *too_near])),
            frozen=frozen,
            moving=[it for it in streamed.moving if it not in skipped],
            left_out=[it for it in streamed.left_out if it not in skipped],
            extrapolated=[it for it in measured if predicted.intersection(formulas.with_parts([it]))],
            responses={} if self._learnt.is_full else streamed.responses,
        )

    def _has_own_time(self, name: str) -> bool:
        return self._campaign.channel_table[name].average_s is not None


def recall_dead_times(plan: Plan, points: Sequence[Point], monitor: Monitor, recorder: Recorder) -> None:
    """Before a session's first step: heed those that experience and earlier sessions have found."""
    sensors = plan.campaign.formulas.with_parts(monitor.protecting)
    _heed_dead_times(plan, learnt_before(plan).up_to(points, only=sensors).lags, monitor, recorder)


def _heed_dead_times(plan: Plan, lags: Mapping[str, Lag], monitor: Monitor, recorder: Recorder) -> None:
    """A limit that answers late is waited for after each step, as if the campaign had said so."""
    parts = plan.campaign.formulas.with_parts
    late = {
        name: dead_s
        for name in monitor.protecting
        if (dead_s := max((lags[it].dead_s for it in parts([name]) if it in lags), default=0)) >= LATE_S
    }
    for name in late.keys() - monitor.dead_s.keys():
        recorder.event("a limit answers late", logging.WARNING, channel=name, dead_s=late[name])
    monitor.dead_s = late


def average(values: Sequence[float]) -> tuple[float, float]:
    """The mean and its standard error; both NaN unless most of the values are valid.

    Filtered sensors give samples that resemble their neighbours, and so are worth less than their number.
    The error allows for that as a first-order autoregression would.
    """
    valid = np.array([value for value in values if math.isfinite(value)])
    if 2 * valid.size <= len(values):
        return math.nan, math.nan
    if valid.size < 3:
        return float(valid.mean()), math.nan
    if valid.min() == valid.max():
        return float(valid[0]), 0.0
    deviations = valid - valid.mean()
    squares = float(deviations @ deviations)
    correlation = float(np.clip(deviations[1:] @ deviations[:-1] / squares, 0, MAX_CORRELATION))
    independent = max(valid.size * (1 - correlation) / (1 + correlation), 1)
    return float(valid.mean()), math.sqrt(squares / (valid.size - 1) / independent)


def _froze(watch: Watch, name: str, values: Sequence[float]) -> bool:
    """Whether a channel that scattered at an earlier point now repeats a value other than 0."""
    if len(values) < FROZEN_REPEATS:
        return False
    if len(set(values)) > len(values) / 2:
        watch.monitor.noisy.add(name)
    return (
        name in watch.monitor.noisy and len(set(values)) == 1 and values[0] != 0 and math.isfinite(values[0])
    )
