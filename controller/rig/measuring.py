"""Settles and averages at the point where the engine stands."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.campaign import Measure
from controller.plan import Plan
from controller.rig.rig import Rig
from controller.rig.watch import Watch
from drivers.bench import BenchFault, Pace, PointFailed

MAX_CORRELATION = 0.9


@dataclass(frozen=True)
class Reading:
    """The mean of each channel, with its standard error where there were samples enough to tell."""

    measured: dict[str, float]
    sem: dict[str, float]
    drifting: list[str]
    """The channels that had not settled in time."""


async def take_reading(plan: Plan, watch: Watch, rig: Rig) -> Reading:
    """Raises what `Watch` raises, and `PointFailed` if a channel that the campaign needs has no value."""
    monitor, measure = watch.monitor, plan.campaign.measure
    drifting: list[str] = []
    series: dict[str, list[float]] = {}
    if plan.streams:
        drifting = await _settle(watch, measure)
        series = await _collect(watch, measure)
        if plan.has(Pace.CALL):  # Its last call came before the rest had settled.
            await rig.travel(rig.demand.position[None])
    await rig.demand.read_meters()
    await rig.hold()  # If an actuator has just let go, these are the values of another point.
    monitor.check_call(monitor.needed)
    series |= {name: [value] for name, value in monitor.called.items()}

    reading = Reading({}, {}, drifting)
    for name, values in series.items():
        mean, sem = average(values)
        if math.isfinite(mean):
            reading.measured[name] = mean
        elif name in monitor.needed:
            raise PointFailed(f"{name} is invalid or not a number")
        if math.isfinite(sem):
            reading.sem[name] = sem
    return reading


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


async def _settle(watch: Watch, measure: Measure) -> list[str]:
    monitor = watch.monitor

    def drifting() -> list[str]:
        return [
            name
            for name, steady in measure.steady.items()
            if name in monitor.streamed
            and (
                monitor.traces[name].time - monitor.moved_at < steady.window_s
                or abs(monitor.traces[name].slope(steady.window_s)[0]) >= steady.slope
            )
        ]

    await watch.sleep(measure.settle_s)
    await watch.until(lambda: not drifting(), measure.settle_timeout_s - measure.settle_s)
    return drifting()


async def _collect(watch: Watch, measure: Measure) -> dict[str, list[float]]:
    monitor = watch.monitor
    collected = monitor.collected = defaultdict(list)

    def awaited() -> list[str]:
        """Slow channels may need longer, and one that seems frozen has to prove otherwise."""
        streamed = [name for name in monitor.needed if name in monitor.streamed]
        return [name for name in streamed if name not in collected or monitor.traces[name].may_be_frozen]

    try:
        await watch.sleep(measure.average_s)
        if not await watch.until(lambda: not awaited(), max(measure.settle_timeout_s, measure.stale_s)):
            raise BenchFault(f"{awaited()[0]} gave no new value within settle_timeout_s")
    finally:
        monitor.collected = None
    return collected
