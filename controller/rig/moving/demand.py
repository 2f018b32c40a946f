"""Where the actuators have been sent. This is the only code that hands setpoints to a device."""

import asyncio
import contextlib
import math
from collections.abc import Collection, Mapping

import numpy as np

from controller.guard import Guard
from controller.journal.recorder import Recorder
from controller.journal.records import Step
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault, Pace, Sample
from policies.problem import Array, Mask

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
        self.touched = False
        """Whether anything has been sent."""
        self.moved = False
        """Whether anything but the safe point has been sent."""
        self.in_doubt = np.zeros(self.position.shape, dtype=bool)
        """The actuators whose last write failed: they are at `position`, or one step on."""
        self.written: dict[str, float] = {}
        """What the benches were last sent, in the wire's terms, wherever the actuators have gone since."""
        self._guard = plan.guard
        self._watch = watch
        self._recorder = recorder
        self._stale_s = plan.campaign.measure.stale_s
        self._least_patience_s = plan.campaign.measure.recover_s
        self._longest_write_s = 0.0
        called = [it for it in watch.devices if it.station.wiring.pace is Pace.CALL]
        self._meters = [it for it in called if not it.station.writes]
        self._functions = [it for it in called if it.station.writes]
        self._metered = False
        self._sent_at = -math.inf

    @property
    def is_home(self) -> bool:
        return np.array_equal(self.position, self._guard.safe)

    def is_at(self, x: Array) -> bool:
        """As nearly as the readbacks can tell."""
        guard, readbacks = self._guard, self._watch.monitor.readbacks
        here, there = guard.to_wire(self.position), guard.to_wire(x)
        return all(
            abs(here[it] - there[it]) <= (readbacks[it].tolerance if it in readbacks else 0) for it in here
        )

    def unreachable(self) -> Mask:
        """The actuators whose device is down or has been let go, and those in maps that are set aside."""
        down = {name for device in self._watch.devices if device.fault for name in device.station.writes}
        return self._guard.among(down | self._watch.maps.set_aside)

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
        self._watch.takeovers.fallen_back -= positions.keys()
        self.in_doubt |= in_doubt & guard.among(positions)
        if sent != guard.to_wire(self.position):
            self.position = guard.safe if sent == safe else guard.from_wire(sent, self.position)
            monitor.note_move(self.position, now)

    def assume_safe(self, names: Collection[str]) -> None:
        safe = self._guard.to_wire(self._guard.safe)
        self.adopt({name: safe[name] for name in names})
        self.in_doubt &= ~self._guard.among(names)

    def follow_watchdogs(self) -> None:
        """Steps down from the old demand would pull the engine back out. A watchdog moves its whole bench."""
        watch, safe = self._watch, self._guard.to_wire(self._guard.safe)
        for device in watch.devices:
            if fallen := device.station.writes & watch.takeovers.fallen_back:
                unseen = device.station.writes - watch.monitor.readbacks.keys()
                self.adopt({name: safe[name] for name in fallen | unseen})

    def wait_for_rate_s(self, step: Array) -> float:
        """How much longer `max_rate` holds this step back."""
        least_s = float(np.max(np.abs(step - self.position) / self._guard.max_rate))
        return max(self._sent_at + least_s - self._watch.now(), 0.0)

    async def send(self, step: Array, guard: Guard | None = None) -> None:
        """Write to every device that is up. No alarm cuts this short: a half-made write helps nobody.

        `guard` is the campaign's, or what is left of it while some actuators are out of our hands.
        """
        watch = self._watch
        watch.check(Alarms.NOTHING)
        cleared = self._guard.vector((guard or self._guard).clear_step(self.position, step))
        moved = self._guard.moves(self.position, step)
        if moved[self.unreachable()].any():
            raise watch.fault() or BenchFault("an actuator cannot be reached")
        self._recorder.add(Step(self._recorder.now(), self._guard.named(cleared)))
        watch.monitor.note_move(cleared, watch.now())
        self.touched, self._metered = True, False
        self.moved |= not np.array_equal(step, self._guard.safe)
        self.in_doubt |= moved
        try:
            await self._write([it for it in watch.devices if it not in self._meters], cleared)
        finally:
            self._sent_at = watch.now()
        self.assume(step)

    async def read_meters(self, alarms: Alarms = Alarms.ALL) -> None:
        """Call the benches that set nothing, once a step. No retreat waits for them, however slow."""
        if not self._metered:
            for device in self._meters:
                setpoints = self._guard.to_wire(self.position)
                if sample := await self._watch.result(device.write(setpoints), alarms):
                    self._take_call(sample)
            self._metered = True

    async def call_again(self, alarms: Alarms = Alarms.ALL) -> None:
        """Have new values from every bench that measures on call, where the engine stands."""
        if self._functions:
            self._watch.check(alarms)
            cleared = self._guard.vector(self._guard.clear_step(self.position, self.position))
            await self._write(self._functions, cleared)
            self._sent_at = self._watch.now()  # To a function, every call is a demand.
        self._metered = False
        await self.read_meters(alarms)

    def assume(self, step: Array) -> None:
        """Take the bench to be at a step that has been sent."""
        self.position = step
        self.in_doubt &= self.unreachable()
        self.trail.append(step)

    async def _write(self, devices: list[Device], cleared: Array) -> None:
        watch, began = self._watch, self._watch.now()
        devices = [device for device in devices if not device.fault]
        patience_s = max(self._least_patience_s, SLOWEST_CALLS * self._longest_write_s, 1.0)

        maps = {device: asyncio.Event() for device in devices if device.station.wiring.overwrites}

        async def write(device: Device) -> None:
            try:
                if maps and device not in maps:
                    await self._await_maps(device, maps.values())
                if sample := await self._deliver(device, self._guard.to_wire(cleared)):
                    self._take_call(sample)
            except asyncio.CancelledError:
                device.fail(BenchFault("a write did not return in time for the stop"))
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

    async def _deliver(self, device: Device, setpoints: Mapping[str, float]) -> Sample | None:
        """A write that fails may have arrived or not, so it counts only if it leads away from home."""
        safe, own = self._guard.to_wire(self._guard.safe), {it: setpoints[it] for it in device.station.writes}
        self.written |= {name: it for name, it in own.items() if it != safe[name]}
        sample = await device.write(setpoints)
        self.written |= own
        return sample

    async def _await_maps(self, device: Device, maps: Collection[asyncio.Event]) -> None:
        """Otherwise a fast dyno gets to nodes that do not hold the setpoint yet. A retreat does not wait."""
        if self._watch.monitor.limits.tripped:
            return
        began = self._watch.now()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(MAPS_FIRST_S, self._stale_s / 2)):
                for written in maps:
                    await written.wait()
        if (waited_s := self._watch.now() - began) > self._stale_s:  # Its watchdog may have acted since.
            device.fail(BenchFault(f"the controller was held up for {waited_s:.2g} s"))

    def _take_call(self, sample: Sample) -> None:
        self._watch.monitor.called |= self._watch.take(sample).channels
