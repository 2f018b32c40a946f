"""Judges the samples: are the limits kept, are the signals alive, do the actuators follow?"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from controller.campaign import Actuator
from controller.errors import suggestion
from controller.journal.records import Breach
from controller.plan import Plan
from controller.rig.trace import FROZEN_REPEATS, Trace
from drivers.bench import BenchFault, Pace, PointFailed, Sample

TREND_DWELLS = 3
"""A trend is judged over this many dwells."""
SILENT_GAPS = 5
"""A channel without a limit is silent after this many times its longest gap so far."""


class Monitor:
    """Sees every sample. It never acts: `Watch` raises what it finds. Times are on the loop's clock."""

    def __init__(self, plan: Plan) -> None:
        campaign = plan.campaign
        streaming = [station.wiring for station in plan.stations if station.wiring.pace is not Pace.CALL]
        self._limits = campaign.limits
        self._measure = campaign.measure
        self._trend_s = TREND_DWELLS * campaign.measure.dwell_s
        self.tolerances = {
            name: _tolerance(actuator, quantiser.spacing)
            for (name, actuator), quantiser in zip(
                campaign.driven.items(), plan.guard.quantisers, strict=True
            )
            if any(name in wiring.readbacks for wiring in streaming)
        }
        """How far each readback may be from its setpoint."""
        self.needed = tuple(campaign.channel_keys)
        self.streamed = frozenset(
            name
            for name in (*self.needed, *self.tolerances)
            if not plan.has(Pace.CALL)
            or any(name in wiring.readbacks | (wiring.channels or frozenset()) for wiring in streaming)
        )
        self.vital = [name for name in (*self._limits, *self.tolerances) if name in self.streamed]
        """The signals that must be fresh and valid at all times."""
        windows_s = {name: steady.window_s for name, steady in campaign.measure.steady.items()}
        self.traces = {
            name: Trace(max(self._trend_s, windows_s.get(name, 0.0)))
            for name in (*self.needed, *self.tolerances)
        }

        self.moved_at = -math.inf
        self.called: dict[str, float] = {}
        """What the benches that measure on call gave at the latest write."""
        self.collected: defaultdict[str, list[float]] | None = None
        """While this is not None, every channel's readings are added to it."""
        self._demand: Mapping[str, float] = {}
        self.astray: dict[str, tuple[float, float]] = {}
        """For each readback that is off its setpoint: when it last came nearer, and the gap then."""
        self._crossed: Breach | None = None
        self._invalid: str | None = None

    def forget(self, names: Iterable[str]) -> None:
        """Drop the past of signals whose connection is being made anew."""
        for name in names:
            self.traces[name].restart()
            self.astray.pop(name, None)

    def feed(self, sample: Sample) -> bool:
        """Take in a sample, and say whether it calls for action at once."""
        for name, value in sample.channels.items():
            if self.collected is not None:
                self.collected[name].append(value)
            if name in self.traces and name not in self.tolerances:
                self.traces[name].add(sample.time, value)
            if name in self._limits:
                self._judge(name, value)
        for name, value in sample.readbacks.items():
            if name in self.tolerances:
                self.traces[name].add(sample.time, value)
                self._follow(name, value, sample.time)
        return self._crossed is not None or self._invalid is not None

    def _judge(self, name: str, value: float) -> None:
        if not math.isfinite(value):
            self._invalid = name
        elif self._crossed is None:
            self._crossed = self.breach_at(name, value, value)

    def _follow(self, name: str, value: float, time: float) -> None:
        """Progress counts, not arrival: after a retreat, a slow actuator has many steps to make up."""
        gap = abs(value - self._demand.get(name, value)) if math.isfinite(value) else math.inf
        if gap <= self.tolerances[name]:
            self.astray.pop(name, None)
        elif name not in self.astray or gap < self.astray[name][1] - self.tolerances[name]:
            self.astray[name] = (time, gap)

    def note_move(self, demand: Mapping[str, float], now: float) -> None:
        self._demand, self.moved_at = demand, now
        self.astray.clear()
        self.called = {}

    def clear_alarms(self) -> None:
        """A single bad sample is remembered until this is called."""
        self._crossed = self._invalid = None

    # Limits

    def breach_at(self, name: str, value: float, expected: float) -> Breach | None:
        limit = self._limits[name]
        if limit.margin(expected) < 0:
            return Breach(name, limit.upper if expected > limit.upper else limit.lower, value, expected)
        return None

    def breach(self) -> Breach | None:
        """A limit that has been crossed, or that will be shortly if the engine stays where it is."""
        return self._crossed or self.looming()

    def looming(self) -> Breach | None:
        for name, trace in self._streamed_limits():
            expected = trace.levelling_off(self._trend_s, self.moved_at)
            if expected is not None and (breach := self.breach_at(name, trace.value, expected)):
                return breach
        return None

    def rising(self) -> Breach | None:
        """A limit that the present slope reaches within `lookahead_s`: no time to step further."""
        for name, trace in self._streamed_limits():
            expected = trace.straight_ahead(self._measure.dwell_s * 2, self._measure.lookahead_s)
            if breach := self.breach_at(name, trace.value, expected):
                return breach
        return None

    def limit_levels(self) -> dict[str, float]:
        """The limit channels now, with some of their noise averaged out."""
        span_s = self._measure.dwell_s / 2
        return {name: self.traces[name].level(span_s * (name in self.streamed)) for name in self._limits}

    def limit_readings(self) -> dict[str, float]:
        return {name: value for name in self._limits if math.isfinite(value := self.traces[name].value)}

    def readings(self) -> dict[str, float]:
        """What is known of the engine where it stands: the limit channels, and what a call gave."""
        return self.limit_readings() | {name: it for name, it in self.called.items() if math.isfinite(it)}

    def _streamed_limits(self) -> Iterator[tuple[str, Trace]]:
        return ((name, self.traces[name]) for name in self._limits if name in self.streamed)

    # Faults

    def fault(self, now: float) -> BenchFault | None:
        """Why the bench cannot be trusted just now."""
        if name := self._invalid:
            kind = BenchFault if name in self.streamed else PointFailed
            return kind(f"the limit channel {name} is invalid or not a number")
        for name in self.silent(now):
            if not self.traces[name].count:
                return BenchFault(f"{name} has not been heard")
            return BenchFault(f"{name} is stale: no sample for {now - self.traces[name].time:.2g} s")
        for name in self.frozen():
            return BenchFault(f"{name} is frozen at {self.traces[name].value:g}")
        for name in self.stalled(now):
            sent, value = self._demand.get(name, math.nan), self.traces[name].value
            return BenchFault(f"{name} does not follow: set to {sent:g}, read back as {value:g}")
        return None

    def silent(self, now: float) -> list[str]:
        return [name for name, trace in self.traces.items() if now - trace.time > self._patience_s(name)]

    def frozen(self) -> list[str]:
        return [
            name
            for name, trace in self.traces.items()
            if name in self.streamed
            and name not in self.tolerances
            and trace.may_be_frozen
            and trace.repeats >= FROZEN_REPEATS
            and trace.time - trace.changed_at > self._measure.stale_s
        ]

    def _patience_s(self, name: str) -> float:
        trace = self.traces[name]
        if name in self.vital:
            return self._measure.stale_s
        if name in self.streamed and trace.count >= 3:
            return max(self._measure.stale_s, SILENT_GAPS * trace.longest_gap_s)
        return math.inf

    def check_call(self, names: Iterable[str]) -> None:
        """Raise `PointFailed` unless the latest call gave a number for each of these that is not streamed."""
        for name in names:
            if name not in self.streamed and not math.isfinite(self.called.get(name, math.nan)):
                hint = "" if name in self.called else f"; {suggestion(name, self.called)}"
                raise PointFailed(f"the bench gave no number for {name}{hint}")

    # Readbacks

    def heard_since_move(self) -> bool:
        return all(self.traces[name].time > self.moved_at for name in self.vital)

    def has_arrived(self) -> bool:
        """Whether every readback has been heard since the last move, and stands at its setpoint."""
        return not self.astray and all(self.traces[name].time > self.moved_at for name in self.tolerances)

    def stalled(self, now: float) -> list[str]:
        return [name for name, (since, _) in self.astray.items() if now - since > self._measure.follow_s]

    def readbacks(self, now: float) -> dict[str, float]:
        """Those that are fresh and valid."""
        fresh = {name: self.traces[name] for name in self.tolerances if name not in self.silent(now)}
        return {name: trace.value for name, trace in fresh.items() if math.isfinite(trace.value)}


def _tolerance(actuator: Actuator, spacing: float) -> float:
    """1 % of the range, but so that rounding passes and one whole missed step does not."""
    usual = min((actuator.max - actuator.min) / 100, (actuator.max_step or math.inf) / 2)
    return actuator.readback_tolerance or max(usual, 0.51 * spacing)
