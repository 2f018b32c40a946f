"""Takes in the samples, and says whether the bench can be trusted: are its signals fresh, valid and alive?"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

from controller.plan import BenchPlan
from controller.rig.settling.history import History
from controller.rig.watching.formulas import LiveFormulas
from controller.rig.watching.limits import TREND_DWELLS, Limits
from controller.rig.watching.readbacks import Readback, Readbacks
from controller.rig.watching.trace import FROZEN_REPEATS, Trace
from drivers.bench import BenchFault, Pace, PointFailed, Sample
from drivers.files.spelling import suggestion
from policies.problem import Array

SILENT_GAPS = 5
"""A channel that protects nothing is silent after this many times its longest gap so far."""


class Monitor:
    """Sees every sample. It never acts: `Watch` raises what it finds. Times are on the loop's clock."""

    def __init__(self, plan: BenchPlan) -> None:
        campaign, measure = plan.campaign, plan.campaign.measure
        streaming = [station.wiring for station in plan.stations if station.wiring.pace is not Pace.CALL]
        self._guard = plan.guard
        self._aims = campaign.aims
        self._measure = measure
        self.readbacks = Readbacks(
            {
                name: Readback(actuator, quantiser.spacing, measure)
                for (name, actuator), quantiser in zip(
                    campaign.driven.items(), plan.guard.quantisers, strict=True
                )
                if any(name in wiring.readbacks for wiring in streaming)
            }
        )
        self.needed = tuple(campaign.channel_keys)
        heard = {name for it in streaming for name in it.readbacks | (it.channels or frozenset())}
        triggers = [it for station in plan.stations for it in station.wiring.triggers.values()]
        self.triggered = {name for it in triggers for name in it.channels}
        """The channels of instruments that measure on a command. What these say in between is old."""
        typed = {*plan.typed, *self.triggered}
        self.typed = {it for it in self.needed if typed.intersection(campaign.formulas.with_parts([it]))}
        """The channels that rest on a person or such an instrument, and so are known only at a point."""
        self.streamed = frozenset(
            name
            for name in (*self.needed, *self.readbacks)
            if not plan.has(Pace.CALL) or heard.issuperset(campaign.formulas.inputs.get(name) or [name])
            if not self.triggered.intersection(campaign.formulas.with_parts([name]))
        )
        self.formulas = LiveFormulas(campaign, self.streamed)
        self.sensors = [
            name for name in self.needed if name in self.streamed and name not in campaign.formulas
        ]
        """The needed channels that come as samples. A formula may rightly stand still, but these may not."""
        self.limits = Limits(campaign, self.streamed, self.typed)
        self.protecting = campaign.protecting_channels
        self.vital = [name for name in (*self.protecting, *self.readbacks) if name in self.streamed]
        """The signals that must be fresh and valid at all times."""
        windows_s = {name: steady.window_s for name, steady in measure.steady.items()}
        self.traces = {
            name: Trace(max(TREND_DWELLS * measure.dwell_s, windows_s.get(name, 0.0)))
            for name in (*self.needed, *self.readbacks)
        }

        self.moved_at = -math.inf
        self._unseen = plan.unseen
        self._unseen_until = -math.inf
        """An actuator that has no readback is given a dwell for its step."""
        self.sent: dict[str, float] = {}
        """The latest setpoints, in the wire's terms."""
        self.left_at: Callable[[], dict[str, float]] = dict
        """Gives the actuators that still stand where an earlier session left them, unseen."""
        self.called: dict[str, float] = {}
        """What the benches that measure on call gave at the latest write."""
        called = {*self.needed} - self.streamed
        self.history = History(self.sensors, {*called, *self.triggered, *campaign.formulas.inputs})
        self.dead_s: dict[str, float] = {}
        """By how much limits and permits have been found to answer later than their `delay_s`."""
        self.noisy: set[str] = set()
        """The channels that have scattered in an average."""
        self.demand: Mapping[str, float] = {}
        self._invalid: str | None = None

    def forget(self, names: Collection[str]) -> None:
        """Drop the past of signals whose connection is being made anew."""
        names = [*names, *self.traces.keys() & self.formulas.forget(names)]
        self.limits.forget(names)
        for name in names:
            self.traces[name].restart()

    def feed(self, sample: Sample) -> bool:
        """Take in a sample, and say whether it calls for action at once."""
        self.history.feed(sample.time, sample.channels)
        for name, value in sample.channels.items():
            if name in self.traces and name not in self.readbacks:
                self.traces[name].add(sample.time, value)
                if not math.isfinite(value) and name in self.protecting:
                    self._invalid = name
        for name, value in sample.readbacks.items():
            if name in self.readbacks:
                self.traces[name].add(sample.time, value)
        arrived = self.readbacks.feed(sample.time, sample.readbacks)
        if arrived and not self.readbacks.astray:
            self.limits.note_still(max(sample.time, self._unseen_until))
        if self.limits.follow_conditions:
            self.limits.move_to(sample.time, self.operating_point(sample.time) | self.left_at(), self.dead_s)
        self.limits.feed(sample.time, sample.channels, self.demand)
        return arrived or self.limits.tripped is not None or self._invalid is not None

    def note_move(self, step: Array, now: float) -> None:
        self.demand, self.called = self._guard.named(step), {}
        self.formulas.note_move(self.demand)
        if self.triggered:  # A result is true only of the setpoints at which it was measured.
            self.forget(self.triggered.intersection(self.traces))
        self.moved_at = now
        sent = self._guard.to_wire(step)
        is_unseen = any(sent[it] != self.sent.get(it) for it in self._unseen)
        self.sent, self._unseen_until = sent, now + self._measure.dwell_s * is_unseen
        for name, readback in self.readbacks.items():
            readback.expect(sent[name], now)
        self.limits.note_move(now)
        if not self.readbacks.astray:
            self.limits.note_still(self._unseen_until)

    def clear_alarms(self) -> None:
        """A single bad sample is remembered until this is called."""
        self.limits.tripped = self._invalid = None

    def readings(self) -> dict[str, float]:
        """What is known of the engine where it stands: the limit channels, and what a call gave."""
        return self.limits.readings() | {name: it for name, it in self.called.items() if math.isfinite(it)}

    def crossed(self, now: float) -> dict[str, float]:
        """The margins of the limits that a fresh reading shows to be crossed."""
        fresh = (it for it in self.limits.channels.values() if not self.is_silent(it.name, now))
        return {it.name: it.limit.margin(it.value) for it in fresh if it.is_beyond}

    def operating_point(self, now: float) -> dict[str, float]:
        """For an ECU's maps, and for bounds. A readback that stands at its setpoint gives that, without
        its noise."""
        point, positions = self._guard.to_wire(self._guard.safe) | self.sent, self.positions(now)
        for name, readback in self.readbacks.items():
            if name not in positions:
                point[name] = readback.setpoint
            elif not readback.is_at(point[name]):
                point[name] = positions[name]
        point |= {name: self.traces[channel].value for name, channel in self._aims.items()}
        return {name: value for name, value in point.items() if math.isfinite(value)}

    def fault(self, now: float) -> BenchFault | None:
        """Why the bench cannot be trusted just now."""
        if name := self._invalid:
            kind = BenchFault if name in self.streamed else PointFailed
            role = "limit" if name in self.limits.channels else "permit's"
            return kind(f"the {role} channel {name} is invalid or not a number")
        for name in self.silent(now):
            if not self.traces[name].count:
                return BenchFault(f"{name} has not been heard")
            return BenchFault(f"{name} is stale: no sample for {now - self.traces[name].time:.2g} s")
        for name in self.frozen():
            return BenchFault(f"{name} is frozen at {self.traces[name].value:g}")
        for name, readback in self.readbacks.items():
            if now - readback.time > self._measure.stale_s and math.isnan(self.traces[name].value):
                return BenchFault(f"the readback of {name} is invalid or not a number")
            if readback.has_stalled:
                sent, value = readback.setpoint, readback.value
                return BenchFault(f"{name} does not follow: set to {sent:g}, read back as {value:g}")
        return None

    def silent(self, now: float) -> list[str]:
        return [name for name in self.traces if self.is_silent(name, now)]

    def is_silent(self, name: str, now: float) -> bool:
        trace = self.traces[name]
        if now - trace.time <= self._measure.stale_s:
            return False
        if name in self.vital:
            return True
        patience_s = SILENT_GAPS * trace.longest_gap_s
        return name in self.streamed and trace.count >= 3 and now - trace.time > patience_s

    def frozen(self) -> list[str]:
        return [
            name
            for name, trace in self.traces.items()
            if trace.may_be_frozen
            and name in self.sensors
            and trace.repeats >= FROZEN_REPEATS
            and trace.time - trace.changed_at > self._measure.stale_s
        ]

    def check_call(self, names: Iterable[str]) -> None:
        """Raise `PointFailed` unless the latest call gave a number for each of these that a call gives."""
        for name in (it for it in names if it not in self.typed):
            if name not in self.streamed and not math.isfinite(self.called.get(name, math.nan)):
                hint = "" if name in self.called else f"; {suggestion(name, self.called)}"
                raise PointFailed(f"the bench gave no number for {name}{hint}")

    def check_limits_known(self, now: float) -> None:
        """Raise `BenchFault` unless every limit channel has a fresh and valid value."""
        self.check_call(self.limits.channels)
        for name in self.streamed & self.limits.channels.keys():
            if self.is_silent(name, now) or math.isnan(self.traces[name].value) or name in self.frozen():
                raise BenchFault(f"{name} is stale, frozen or invalid")

    def heard_since_move(self) -> bool:
        return all(self.traces[name].time > self.moved_at for name in self.vital)

    def has_arrived(self) -> bool:
        """Whether every readback has been heard since the last move, and stands at its setpoint."""
        return self.readbacks.have_arrived(self.moved_at)

    def positions(self, now: float) -> dict[str, float]:
        """The readbacks that are fresh and valid."""
        stale_s = self._measure.stale_s
        return {
            name: it.value
            for name, it in self.readbacks.items()
            if now - it.time <= stale_s and self.traces[name].count
        }
