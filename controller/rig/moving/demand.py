"""Where the actuators have been sent. This is the only code that hands setpoints to a device."""

import asyncio
import contextlib
import math
from collections.abc import Collection, Mapping

import numpy as np

from controller.guard import Guard
from controller.guard.ground import UNTRIPPED
from controller.guard.quantisation import SLACK
from controller.journal.recorder import Recorder
from controller.journal.records import Step
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.links import DUTIES, Change, Link
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault, Ecu, Pace, PointFailed, Sample, Stepped
from policies.problem import Array

SLOWEST_CALLS = 3
"""Once a stop is asked for, a write gets this many times the longest so far, and at least `recover_s`."""
MAPS_FIRST_S = 0.25
"""The longest that a step of the other benches waits for an ECU's maps to cover it."""


class Demand:
    """Sends one step at a time, through the guard."""

    def __init__(self, plan: BenchPlan, watch: Watch, recorder: Recorder) -> None:
        self.position: Array = plan.guard.safe
        """What the next step is measured from."""
        self.trail: list[Array] = []
        """The steps that led here from a point with a known way to the safe point."""
        self.ground = UNTRIPPED
        self.touched = False
        """Whether anything has been sent."""
        self.moved = False
        """Whether anything but the safe point has been sent."""
        self.driven: set[str] = set()
        """The actuators to which this session has sent something."""
        self.in_doubt: set[str] = set()
        """Those whose last write failed: they are at `position`, or one step on."""
        self.sent_at = self.load_off_at = -math.inf
        self.written: dict[str, float] = {}
        """What the benches were last sent, in the wire's terms, wherever the actuators have gone since."""
        self._guard = plan.guard
        self._watch = watch
        self._recorder = recorder
        self._stale_s = plan.campaign.measure.stale_s
        self._least_patience_s = plan.campaign.measure.recover_s
        self._longest_write_s = self._longest_measure_s = 0.0
        called = [it for it in watch.devices if it.station.wiring.pace is Pace.CALL]
        self._meters = [it for it in called if not it.station.writes]
        self._functions = [it for it in called if it.station.writes]
        self._gives: dict[Device, set[str]] = {}
        """The channels that each has given when it was asked to measure."""
        self._metered: set[Device] = set()
        """Those that have measured since the last step."""
        self._with_parts = plan.campaign.formulas.with_parts
        ready = plan.campaign.ready_rule
        self._watched = (*plan.campaign.protecting_channels, *(ready.names if ready else ()))
        self._dwell_s = plan.campaign.measure.dwell_s * plan.streams
        let_go = recorder.earlier.get("let_go", ())
        unattended = (it for it in plan.stations if not it.wiring.beat_period_s and it.name not in let_go)
        self._stay_put = {name for it in unattended for name in it.writes & plan.unseen}
        """The actuators that have no readback, and that no watchdog or person has taken home."""
        watch.monitor.left_at = lambda: {
            name: it
            for name, it in self.written.items()
            if name in self._stay_put and name not in self.driven
        }

    @property
    def is_home(self) -> bool:
        return np.array_equal(self.position, self._guard.safe)

    @property
    def longest_call_s(self) -> float:
        """What `call_again` may take, for the limits and the rules."""
        return self._longest_write_s + self._longest_measure_s

    def is_at(self, x: Array) -> bool:
        """As nearly as the readbacks can tell."""
        guard, readbacks = self._guard, self._watch.monitor.readbacks
        here, there = guard.to_wire(self.position), guard.to_wire(x)
        return all(
            abs(here[it] - there[it]) <= (readbacks[it].tolerance if it in readbacks else 0) for it in here
        )

    def standing(self, device: Device) -> dict[str, float]:
        """Its demands that were not taken back to their safe values. Those in maps are put back instead."""
        safe = self._guard.to_wire(self._guard.safe)
        names = device.station.writes.difference(device.station.wiring.overwrites)
        return {name: it for name, it in self.written.items() if name in names and it != safe[name]}

    def adopt(self, positions: Mapping[str, float], *, in_doubt: bool = False) -> None:
        """Go on from where these actuators are, in the wire's terms. `in_doubt`: or one step further."""
        guard, monitor, now = self._guard, self._watch.monitor, self._watch.now()
        sent, safe = guard.to_wire(self.position), guard.to_wire(guard.safe)
        for name, value in positions.items():
            readback = monitor.readbacks.get(name)
            tolerance = readback.tolerance if readback else 0.0
            if abs(value - sent[name]) > tolerance:
                sent[name] = safe[name] if abs(value - safe[name]) <= tolerance else value
            if readback:
                readback.start_from(sent[name], now)
        self.in_doubt = self.in_doubt | positions.keys() if in_doubt else self.in_doubt - positions.keys()
        if sent != guard.to_wire(self.position):
            self.position = guard.safe if sent == safe else guard.from_wire(sent, self.position)
            monitor.note_move(self.position, now)

    def follow_watchdogs(self) -> None:
        """Steps down from the old demand would pull the engine back out. A watchdog moves its whole bench."""
        watch, readbacks = self._watch, self._watch.monitor.readbacks
        for name in [name for name, it in readbacks.items() if it.has_fallen_back]:
            if watch.writers[name].link is not Link.LET_GO:
                safe, unseen = (
                    self._guard.to_wire(self._guard.safe),
                    watch.writers[name].station.writes - {*readbacks},
                )
                in_maps = {it: readbacks[it].value for it in watch.in_maps - watch.blind()}
                self.adopt({it: safe[it] for it in {name, *unseen}} | in_maps)

    def wait_for_rate_s(self, step: Array) -> float:
        """How much longer `max_rate` holds this step back."""
        least_s = float(np.max(np.abs(step - self.position) / self._guard.max_rate))
        return max(self.sent_at + least_s - self._watch.now(), 0.0)

    async def send(self, step: Array, guard: Guard | None = None, unsent: Collection[str] = ()) -> None:
        """Write to every device that is up. No alarm cuts this short: a half-made write helps nobody.

        `guard` is the campaign's, or what is left of it while some actuators are out of our hands.
        """
        watch, before = self._watch, self.position
        watch.check(Alarms.NOTHING)
        cleared = self._guard.vector((guard or self._guard).clear_step(before, step))
        cleared = np.where(self._guard.among(unsent), step, cleared)
        moved = self._guard.names_in(self._guard.moves(before, step))
        if any(not DUTIES[watch.writers[it].link].writes for it in moved & watch.writers.keys() - {*unsent}):
            raise watch.fault() or BenchFault("an actuator cannot be reached")
        standing = {
            name: it for name, it in self.written.items() if name in unsent and name not in watch.in_maps
        }
        self._note_step(cleared, self._guard.named(self._guard.from_wire(standing, cleared)), unsent)
        self.moved |= not np.array_equal(step, self._guard.safe)
        setpoints = self._guard.to_wire(cleared)
        devices = [it for it in watch.devices if it not in self._meters and DUTIES[it.link].writes]
        devices = [it for it in devices if not it.station.writes or it.station.writes.difference(unsent)]
        delivered: set[str] = set()
        for device in devices:
            watch.ecu_log.of(device.station.name).may_release = guard is None
        try:
            await self._write(devices, setpoints, unsent, delivered)
        finally:
            self.sent_at, missed = watch.now(), moved & setpoints.keys() - delivered - {*unsent}
            wire = self._guard.to_wire(before)
            self.position = self._guard.from_wire({it: wire[it] for it in missed}, step)
            self.trail += [] if missed else [step]

    async def put_back(self, bench: str, before: Array, after: Array, *, is_at_rest: bool) -> None:
        """One step of a bench's maps toward the ECU's own values, which moves the engine to `after`."""
        watch, guard = self._watch, self._guard
        device = next(it for it in watch.devices if it.station.name == bench)
        assert isinstance(device.bench, Ecu)
        cleared = guard.clear_return(before, after, is_at_rest=is_at_rest)
        values = {it: guard.to_wire(guard.vector(cleared))[it] for it in device.station.wiring.overwrites}
        self.position, labels = guard.from_wire(values, self.position), watch.ecu_log.labels[bench]
        self._note_step(
            self.position, guard.named(guard.from_wire(self.written | values, self.position)), watch.in_maps
        )
        try:
            if await watch.result(device.call(device.bench.restore()), Alarms.NOTHING):
                self._recorder.event("put back", bench=bench, labels=labels)
        finally:
            self.sent_at = watch.now()

    async def read_meters(
        self, alarms: Alarms = Alarms.ALL, names: Collection[str] | None = None, skipped: Collection[str] = ()
    ) -> None:
        """Call the benches that set nothing, or that tell a measurement from a step; each once a step.

        They may be slow, so no retreat waits for them. With `names`, one is called only for such a channel
        that is still missing. Nor is one called whose only use is a `skipped` channel.
        """
        watch, monitor = self._watch, self._watch.monitor
        for device in (*self._meters, *(it for it in self._functions if isinstance(it.bench, Stepped))):
            gives, setpoints = self._gives.get(device), self._guard.to_wire(self.position)
            if names is not None:
                missing = set(self._with_parts(names)).difference(
                    monitor.called, monitor.streamed, monitor.typed
                )
                is_due = bool(missing if gives is None else missing & gives)
            else:
                is_due = (
                    not gives
                    or gives.isdisjoint(skipped)
                    or not gives.difference(skipped).isdisjoint(monitor.needed)
                )
            if is_due and device not in self._metered:
                began = watch.now()
                if sample := await watch.result(device.measure(setpoints), alarms):
                    self._gives.setdefault(device, set()).update(sample.channels)
                    self._take_call(sample)
                self._metered.add(device)
                if not self._gives.get(device, set()).isdisjoint(self._with_parts(self._watched)):
                    self._longest_measure_s = max(self._longest_measure_s, watch.now() - began)

    async def call_again(self, alarms: Alarms = Alarms.ALL, names: Collection[str] | None = None) -> None:
        """Have new values where the engine stands: of these channels, or else of the limits and the rules."""
        monitor, names = self._watch.monitor, self._with_parts(self._watched if names is None else names)
        monitor.called = {
            name: it for name, it in monitor.called.items() if name not in names or name in monitor.typed
        }
        if self._functions:
            self._watch.check(alarms)
            # What a map has been put back to is the ECU's own, and is only told to a function.
            is_own = self._guard.among(self._watch.takeovers.left_to_ecu)
            ours = np.where(is_own, self._guard.safe, self.position)
            cleared = np.where(is_own, self.position, self._guard.vector(self._guard.clear_step(ours, ours)))
            await self._write(self._functions, self._guard.to_wire(cleared), (), set())
            self.sent_at = self._watch.now()  # To a function, every call is a demand.
        self._metered = {it for it in self._metered if self._gives.get(it, set()).isdisjoint(names)}
        await self.read_meters(alarms, names)

    def _note_step(self, step: Array, sent: Mapping[str, float], unsent: Collection[str]) -> None:
        watch, readbacks, now = self._watch, self._watch.monitor.readbacks, self._watch.now()
        guard, blind = self._guard, watch.blind()
        # An unseen load that an earlier session left on is sent home in one move.
        left_on = {
            name: it for name, it in self.written.items() if name not in readbacks and name not in self.driven
        }
        falls = (np.maximum(self.position, guard.from_wire(left_on, self.position)) - step) * guard.is_load
        unseen = {
            it
            for it in guard.names_in(falls > 0)
            if it not in readbacks or not readbacks[it].shows_lag or it in blind
        }
        if unseen := unseen - {*unsent}:
            steps = np.ceil((falls / guard.max_step)[guard.among(unseen)].max() - SLACK)
            self.load_off_at = max(self.load_off_at, now) + self._dwell_s * max(float(steps), 1.0)
        self._recorder.add(Step(self._recorder.now(), sent))
        watch.monitor.note_move(step, now)
        watch.takeovers.left_to_ecu = watch.in_maps.intersection(unsent)
        self.touched, self._metered = True, set()

    async def _write(
        self,
        devices: list[Device],
        setpoints: Mapping[str, float],
        unsent: Collection[str],
        delivered: set[str],
    ) -> None:
        """`delivered` gains the actuators that have got their setpoints, even if this raises."""
        watch, began = self._watch, self._watch.now()
        patience_s = max(self._least_patience_s, SLOWEST_CALLS * self._longest_write_s, 1.0)
        maps = {device: asyncio.Event() for device in devices if device.station.wiring.overwrites}

        async def write(device: Device) -> None:
            try:
                if maps and device not in maps:
                    await self._await_maps(device, maps)
                skipped = device.station.writes.intersection(unsent)
                await self._deliver(
                    device, {name: it for name, it in setpoints.items() if name not in skipped}, delivered
                )
            except asyncio.CancelledError:
                device.note(Change.FAILED, "a write did not return in time for the stop")
                raise
            finally:
                if device in maps:
                    maps[device].set()

        def overdue() -> bool:
            calling = any(device.station.wiring.pace is Pace.CALL for device in devices)
            return calling and bool(watch.operator.stop_signal) and watch.now() - began > patience_s

        writes = asyncio.gather(*map(write, devices), return_exceptions=True)
        try:
            outcomes = await watch.result(writes, Alarms.NOTHING, give_up=overdue)
        except TimeoutError:
            with contextlib.suppress(TimeoutError, asyncio.CancelledError):  # It has been cancelled.
                await asyncio.wait_for(writes, 1.0)
            raise BenchFault(f"a write did not return within {patience_s:.3g} s of the stop") from None
        self._longest_write_s = max(self._longest_write_s, watch.now() - began)
        for outcome in filter(None, outcomes):
            raise outcome

    async def _deliver(self, device: Device, setpoints: Mapping[str, float], delivered: set[str]) -> None:
        """A write that fails may have arrived or not, so it counts only if it leads away from home."""
        safe, sent = self._guard.to_wire(self._guard.safe), self._guard.to_wire(self.position)
        own = {it: setpoints[it] for it in device.station.writes & setpoints.keys()}
        self.written |= {name: it for name, it in own.items() if it != safe[name]}
        self.in_doubt |= {name for name, it in own.items() if it != sent[name]}
        self.driven |= own.keys()
        self._watch.ecu_log.driven.add(device.station.name)
        try:
            sample = await device.write(setpoints)
        except PointFailed:  # It was called, and only failed to measure.
            delivered.update(own)
            raise
        delivered.update(own)
        self.written |= own
        self.in_doubt -= own.keys()
        if sample:
            self._take_call(sample)

    async def _await_maps(self, device: Device, maps: Mapping[Device, asyncio.Event]) -> None:
        """Otherwise a fast dyno gets to nodes that do not hold the setpoint yet. A retreat does not wait."""
        if self._watch.monitor.limits.tripped:
            return
        began = self._watch.now()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(MAPS_FIRST_S, self._stale_s / 2)):
                for written in maps.values():
                    await written.wait()
        for fault in (it.fault for it in maps if it.fault and not DUTIES[it.link].writes):
            raise fault
        if (waited_s := self._watch.now() - began) > self._stale_s:  # Its watchdog may have acted since.
            device.note(Change.FAILED, f"the controller was held up for {waited_s:.2g} s")

    def _take_call(self, sample: Sample) -> None:
        self._watch.monitor.called |= self._watch.take(sample).channels
