"""Settles and averages at the point where the engine stands."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.campaign import Measure
from controller.errors import PointCutShort
from controller.journal.recorder import Recorder
from controller.journal.records import Point, Status
from controller.plan import Plan
from controller.rig.rig import Rig
from controller.rig.watching.trace import FROZEN_REPEATS
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault, Pace, PointFailed

MAX_CORRELATION = 0.9


@dataclass(frozen=True)
class Reading:
    """The mean of each channel, with its standard error where there were samples enough to tell."""

    measured: dict[str, float]
    sem: dict[str, float]
    drifting: list[str]
    """The channels that had not settled in time."""
    frozen: list[str]
    """Channels that are only logged, and were left out because they have stopped changing."""

    @property
    def status(self) -> Status:
        return Status.UNSETTLED if self.drifting else Status.OK

    @property
    def fields(self) -> dict[str, Any]:
        """What it adds to its `Point`."""
        return {"measured": self.measured, "sem": self.sem, "note": self.note}

    @property
    def note(self) -> str:
        lists = {"still drifting": self.drifting, "frozen, and left out": self.frozen}
        return "; ".join(f"{what}: {', '.join(names)}" for what, names in lists.items() if names)


class Measuring:
    def __init__(self, plan: Plan, watch: Watch, rig: Rig, recorder: Recorder) -> None:
        self._plan = plan
        self._watch = watch
        self._rig = rig

    async def take(self, point: Point, earlier: Sequence[Point]) -> Reading:
        """Measure the `point` at which the engine has just arrived."""
        return await _take_reading(self._plan, self._watch, self._rig)


async def _take_reading(plan: Plan, watch: Watch, rig: Rig) -> Reading:
    """Raises what `Watch` raises, `PointCutShort`, and `PointFailed` if a needed channel has no value."""
    monitor, measure = watch.monitor, plan.campaign.measure
    drifting: list[str] = []
    series: dict[str, list[float]] = {}
    await rig.pacing.outwait_delay(monitor.needed, Alarms.ALL)
    if plan.streams:
        drifting = await _settle(watch, rig, measure, plan.campaign.delay_of(monitor.needed))
        dips = monitor.readbacks.dips
        series = await _collect(watch, measure)
        if plan.has(Pace.CALL):  # Its last call came before the rest had settled.
            await rig.demand.call_again()
        await rig.hold()
        for name in (name for name, count in monitor.readbacks.dips.items() if count > dips[name]):
            raise PointCutShort(f"{name} left its setpoint for a moment, during the average", is_fault=True)
    await rig.demand.read_meters()
    await rig.pacing.outwait_persistence(Alarms.ALL)
    await rig.person.read("Next point")
    watch.check()
    monitor.check_call(monitor.needed)
    formulas = plan.campaign.formulas
    logged = [name for name in series if name not in monitor.needed and name not in formulas]
    frozen = [name for name in logged if _froze(watch, name, series[name])]
    series = {name: values for name, values in series.items() if name not in frozen}
    series |= {name: [value] for name, value in monitor.called.items()}

    averages = {name: average(values) for name, values in series.items() if name not in formulas}
    means = {name: mean for name, (mean, _) in averages.items() if math.isfinite(mean)}
    errors = {name: sem for name, (_, sem) in averages.items() if math.isfinite(sem)}
    measured, sem = formulas.of_point(means, errors, monitor.formulas.settings)
    for name in monitor.needed:
        if name not in measured:
            raise PointFailed(f"{name} is invalid or not a number")
    return Reading(measured, sem, drifting, frozen)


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


async def _settle(watch: Watch, rig: Rig, measure: Measure, delay_s: float) -> list[str]:
    """An actuator that overshoots or dips starts the wait again, for as long as the timeout allows."""
    monitor, deadline = watch.monitor, watch.now() + max(measure.settle_timeout_s, measure.settle_s)

    def drifting() -> list[str]:
        return [
            name
            for name, steady in measure.steady.items()
            if name in monitor.streamed
            and (
                monitor.traces[name].time - monitor.moved_at - delay_s < steady.window_s
                or abs(monitor.traces[name].slope(steady.window_s)[0]) >= steady.slope
            )
        ]

    async def is_undisturbed() -> bool:
        dips = monitor.readbacks.dips
        if not await watch.until(lambda: monitor.readbacks.dips != dips, measure.settle_s):
            await watch.until(lambda: not drifting(), deadline - watch.now())
        return monitor.readbacks.dips == dips

    while not await is_undisturbed():
        await rig.hold()
        if watch.now() > deadline:
            raise PointCutShort("an actuator keeps leaving its setpoint", is_fault=True)
        await watch.sleep(delay_s)
    return drifting()


async def _collect(watch: Watch, measure: Measure) -> dict[str, list[float]]:
    monitor = watch.monitor
    collected = monitor.collected = defaultdict(list)

    def awaited() -> list[str]:
        """Slow channels may need longer, and one that seems frozen has to prove otherwise."""
        return [
            name for name in monitor.sensors if name not in collected or monitor.traces[name].may_be_frozen
        ]

    try:
        await watch.sleep(measure.average_s)
        if not await watch.until(lambda: not awaited(), max(measure.settle_timeout_s, measure.stale_s)):
            raise BenchFault(f"{awaited()[0]} gave no new value within settle_timeout_s")
    finally:
        monitor.collected = None
    return collected
