"""Takes the snapshots of the ways back."""

import math

from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.links import Link
from controller.rig.moving.demand import Demand
from controller.rig.moving.snapshot import ActuatorState, Alarm, Motion, Snapshot, Source
from controller.rig.watching.readbacks import Approach, Readback
from controller.rig.watching.takeover import STAY_S
from controller.rig.watching.watch import Watch
from drivers.bench import ByHand, Ecu, Return
from policies.problem import Array


class Survey:
    """It remembers what one moment cannot show: what is getting nearer, and what is getting worse."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand) -> None:
        self._plan, self._guard, self._measure = plan, plan.guard, plan.campaign.measure
        self._watch, self._monitor, self._demand = watch, watch.monitor, demand
        self._margins: dict[str, float] = {}
        """Of the limits that were crossed when the speed was last lowered, on this way or one before."""
        self.begin()

    def begin(self) -> None:
        """Call this at the start of each way."""
        self._safe = self._guard.to_wire(self._guard.safe)
        self._approach = Approach(self._safe, self._measure.follow_s)
        self._began, self._stepped_at = self._watch.now(), -math.inf

    def note_step(self, before: Array, after: Array) -> None:
        self._stepped_at = self._watch.now()
        if (after < before)[self._guard.is_speed].any():
            self._margins = self._monitor.crossed(self._stepped_at)

    def snapshot(self) -> Snapshot:
        watch, demand, now = self._watch, self._demand, self._watch.now()
        sent, blind, crossed = self._guard.to_wire(demand.position), watch.blind(), self._monitor.crossed(now)
        self._margins = self._margins if crossed else {}
        alarm = Alarm.CROSSED if crossed else Alarm.TRIPPED if self._monitor.limits.tripped else Alarm.NONE
        returns: dict[str, Return] = {}
        for bench in (it.bench for it in watch.devices if it.station.wiring.overwrites):
            returns |= bench.returns() if isinstance(bench, Ecu) else {}
        return Snapshot(
            self._guard,
            demand.ground,
            demand.position,
            {it: self._state(it, device, sent[it], it in blind) for it, device in watch.writers.items()},
            demand.trail,
            returns,
            Alarm.WORSE
            if self._margins and any(it <= self._margins.get(name, 0) for name, it in crossed.items())
            else alarm,
            is_driven=demand.touched,
            is_permitted=watch.takeovers.permits.is_granted,
            dwell_s=self._measure.dwell_s * self._plan.streams,
            since_step_s=now - max(self._stepped_at, demand.sent_at if self._has_stepped else -math.inf),
            since_write_s=now - demand.sent_at,
            until_load_off_s=demand.load_off_at - now,
            progress=self._approach.advances,
        )

    @property
    def _has_stepped(self) -> bool:
        return self._stepped_at >= self._began

    def _state(self, name: str, device: Device, sent: float, is_blind: bool) -> ActuatorState:
        station, readback, now = device.station, self._monitor.readbacks.get(name), self._watch.now()
        # A device with a frozen channel may show an old position, but not the safe one that was just sent.
        is_home = (
            readback
            and name in self._monitor.positions(now)
            and readback.is_at(sent)
            and sent == self._safe[name]
        )
        seen = readback if is_home or not is_blind else None
        source = Source.READBACK if seen else Source.SILENT if readback else Source.SETPOINT
        if not seen and name in self._demand.in_doubt:
            source = Source.IN_DOUBT
        if station.wiring.by_hand and (not isinstance(device.bench, ByHand) or device.bench.is_behind):
            source = Source.PERSON
        is_nearing = False
        if seen and device.link is not Link.LIVE and name not in station.wiring.overwrites:
            is_nearing = self._approach.goes_on(name, seen, now, STAY_S)
        return ActuatorState(
            station.name,
            device.link,
            seen.value if seen else sent,
            source,
            self._motion(readback, device, is_seen=seen is not None) if readback else Motion.THERE,
            readback.tolerance if readback else 0.0,
            may_echo=bool(readback and not readback.shows_lag),
            is_nearing=is_nearing,
            is_left_on=bool(self._demand.standing(device)),
            is_by_hand=station.wiring.by_hand,
            is_in_map=name in station.wiring.overwrites,
            is_overwritten=station.wiring.overwrites.get(name)
            in self._watch.ecu_log.of(station.name).originals,
        )

    def _motion(self, readback: Readback, device: Device, *, is_seen: bool) -> Motion:
        now = self._watch.now()
        if readback.awaits_verdict and (readback.is_far or is_seen):
            return Motion.GONE_FAR if readback.is_far else Motion.DIPPED
        # One that has stalled on the way out gets one step back, which it may well follow.
        is_tried = (
            self._has_stepped or device.link is not Link.LIVE or now - self._began > self._measure.stale_s
        )
        if is_seen and is_tried and readback.has_stalled:
            return Motion.STALLED
        if readback.time <= max(self._began, self._monitor.moved_at):
            return Motion.UNHEARD
        return Motion.MOVING if readback.is_astray and not readback.hunts else Motion.THERE
