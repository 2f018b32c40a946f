"""Notices that someone else has the engine, and lets go of it."""

import logging
import math
from collections.abc import Mapping, Sequence

from controller.campaign.expressions import Rule
from controller.journal.ecu_log import EcuLog
from controller.journal.recorder import Recorder
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.links import Change, Link
from controller.rig.watching.monitor import Monitor
from controller.rig.watching.readbacks import Approach
from drivers.bench import BenchFault, TakenOver

URGENT_DIP_S = 0.3
"""With a limit crossed, there is no time to wait longer for a readback that is far off to come back."""
CELL_STOP_S = 0.6
"""Time until an apparent emergency stop counts as a takeover. After its reset, cyclic frames would act."""
STAY_S = 0.3
"""An engine that coasts to a halt passes through its safe speed. One that is there stays this long."""
MAX_LAPSE_S = 1.0
"""A silence of ours this long, or of `stale_s`, may trip a watchdog. That shows within as long again."""


class Permits:
    """The rules on the cell's own signals, without which nothing is sent."""

    def __init__(self, rules: Sequence[Rule], streamed: frozenset[str]) -> None:
        self.is_granted = not rules
        """Whether all of them have held at once, as far as they can be known without a setpoint."""
        self.refusal: str | None = None
        self._rules = rules
        self._values = {name: math.nan for rule in rules for name in rule.names}
        self.names = tuple(self._values)
        self._awaited = streamed & self._values.keys()
        self._judge()

    def feed(self, channels: Mapping[str, float]) -> None:
        """An invalid sample leaves the last valid one standing. It is a fault, and no verdict."""
        news = {
            name: value
            for name, known in self._values.items()
            if math.isfinite(value := channels.get(name, known)) and value != known
        }
        if news:
            self._values |= news
            self._judge()

    def _judge(self) -> None:
        known = {name: value for name, value in self._values.items() if math.isfinite(value)}
        self.refusal = None
        for rule in self._rules:
            if known.keys() >= {*rule.names} and not rule.holds(known):
                readings = "".join(f", {name} = {known[name]:g}" for name in rule.names)
                self.refusal = f'{rule.key} does not hold: "{rule.text}"{readings}'
        self.is_granted |= self.refusal is None and self._awaited <= known.keys()


class Takeovers:
    """Gives the verdict on each readback that has left its setpoint, and on the permits.

    After a silence of our own, a readback that heads for its safe value shows the bench's watchdog at work.
    Whatever else moves an actuator has the last word.
    """

    def __init__(
        self,
        plan: BenchPlan,
        monitor: Monitor,
        devices: Sequence[Device],
        ecu_log: EcuLog,
        recorder: Recorder,
    ) -> None:
        measure = plan.campaign.measure
        self.permits = Permits(plan.campaign.permit_rules, monitor.streamed)
        self.left_to_ecu: set[str] = set()
        """The actuators in maps that got no setpoint with the last step. Their readbacks say nothing."""
        self._monitor = monitor
        self._devices = devices
        self._ecu_log = ecu_log
        self._recorder = recorder
        self._writers = {name: device for device in devices for name in device.station.writes}
        self._in_maps = {name for device in devices for name in device.station.wiring.overwrites}
        self._safe = plan.guard.to_wire(plan.guard.safe)
        self._spans = plan.job.actuators
        self._dip_s = min(measure.dip_s, measure.follow_s)
        self._stay_s = min(STAY_S, measure.follow_s / 2)
        self._lapse_s = min(measure.stale_s, MAX_LAPSE_S)
        self._lapsed_at = dict.fromkeys(devices, -math.inf)
        self._to_safe = Approach(self._safe, measure.follow_s)
        self._reported: set[Device] = set()

    def feed(self, channels: Mapping[str, float]) -> bool:
        """Say whether a permit has fallen."""
        permits = self.permits
        permits.feed(channels)
        if fallen := permits.refusal if permits.is_granted else None:
            for device in self._devices:
                device.note(Change.TAKEN_OVER, fallen)
        return bool(fallen)

    def judge(self, now: float, away_s: float) -> None:
        """`away_s` is how long it has been since the last call."""
        readbacks = self._monitor.readbacks
        for device in self._devices:
            if away_s > self._lapse_s or self._has_lapsed(device, now):
                self._lapsed_at[device] = now
        dip_s = min(self._dip_s, URGENT_DIP_S) if self._monitor.limits.tripped else self._dip_s
        far = [name for name, it in readbacks.items() if it.stays_far and name not in self._in_maps]
        if len(far) > 1 or any(map(self._is_stopped, far)):
            dip_s = min(dip_s, CELL_STOP_S)
        unjudged = self._unjudged(now)
        # With the engine on other nodes of a map, the verdict is on whoever took it there.
        is_moved = not self._in_maps.issuperset(readbacks.left)
        for name, readback in readbacks.items():
            if name in unjudged:
                readback.start_from(readback.value, now)
            elif readback.left_at is None or (name in self._in_maps and is_moved):
                self._to_safe.forget(name)
            elif not self._is_watchdogs_doing(name, readback.left_at, now) and readback.is_gone(now, dip_s):
                about = f"{name} was set to {readback.setpoint:g}, and went to {readback.value:.5g} unasked"
                hint = "" if readback.is_far else "; if that is its usual error, raise its readback_tolerance"
                self._writers[name].note(Change.TAKEN_OVER, about + hint)
        for device in self._devices:
            if device.link is Link.FALLING_BACK and device.station.writes.isdisjoint(readbacks.left):
                device.note(Change.ONLY_DIPPED)
            if device.link is Link.LET_GO and device not in self._reported:
                self._reported.add(device)
                self._recorder.event("letting go", logging.ERROR, reason=str(device.fault))
                self._recorder.flush()

    def are_pending(self) -> bool:
        """Whether a readback has gone far, with no verdict yet on who did that."""
        readbacks = self._monitor.readbacks.items()
        return any(
            it.is_far and it.awaits_verdict and self._writers[n].link is not Link.LET_GO
            for n, it in readbacks
        )

    def alarm(self) -> BenchFault | None:
        for device in (it for it in self._devices if it.link is Link.LET_GO):
            return TakenOver(f"someone else has the engine, and dynotune has let go: {device.fault}")
        return None

    def expect_watchdogs_at(self, safe: Mapping[str, float]) -> None:
        self._safe.update(safe)

    def forget_lapses(self) -> None:
        """The bench is sound, and the engine is on its way out. Nothing from here on is our doing."""
        self._lapsed_at = dict.fromkeys(self._devices, -math.inf)

    def _unjudged(self, now: float) -> set[str]:
        """Until the permits hold, the engine is the cell's to move. A map must be ours, and be located."""
        monitor = self._monitor
        if not self.permits.is_granted:
            return {*monitor.readbacks}
        if not self._in_maps:
            return set()
        others = (it for it in self._devices if it.station.writes and not it.station.wiring.overwrites)
        is_blind = monitor.readbacks.keys() - self._in_maps - monitor.positions(now).keys()
        is_unsure = is_blind or self._ecu_log.foreign or any(it.link is not Link.LIVE for it in others)
        return self._in_maps if is_unsure else self.left_to_ecu

    def _is_stopped(self, name: str) -> bool:
        """Whether it is where only the cell's protection takes it: out of range, or at its safe value."""
        readback, span = self._monitor.readbacks[name], self._spans[name]
        in_range = min(max(readback.value, span.min), span.max)
        return readback.is_at(self._safe[name]) or not readback.is_at(in_range)

    def _has_lapsed(self, device: Device, now: float) -> bool:
        """Whether the device may not be hearing from us."""
        readbacks, period_s = self._monitor.readbacks, device.station.wiring.beat_period_s
        return (
            device.link not in (Link.OPEN, Link.LIVE)
            or bool(period_s and now - device.beat_at > period_s + self._lapse_s)
            or any(self._monitor.is_silent(name, now) for name in device.station.writes if name in readbacks)
        )

    def _is_watchdogs_doing(self, name: str, left_at: float, now: float) -> bool:
        """Whether it may be. If so, the link follows what the watchdog does."""
        readback, safe, device = self._monitor.readbacks[name], self._safe[name], self._writers[name]
        if device.link is Link.LET_GO or left_at > self._lapsed_at[device] + self._lapse_s:
            return False
        goes_on = self._to_safe.goes_on(name, readback, now, self._stay_s)
        if readback.is_at(safe) and not goes_on:
            readback.has_fallen_back = True
            reason = f"{name} has gone to its safe value: the bench's watchdog missed our heartbeats"
            device.note(Change.WATCHDOG_ENDED, reason)
        elif not (goes_on and readback.is_between_here_and(safe)):
            return False
        elif readback.is_far or self._monitor.moved_at < self._lapsed_at[device]:  # It is no overshoot.
            device.note(Change.WATCHDOG_BEGAN)
        return True
