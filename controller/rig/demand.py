"""Where the actuators have been sent. This is the only code that hands setpoints to a device."""

import asyncio
from collections.abc import Mapping

import numpy as np

from controller.journal.recorder import Recorder
from controller.journal.records import Step
from controller.plan import Plan
from controller.rig.device import Device
from controller.rig.watch import Alarms, Watch
from drivers.bench import BenchFault, Pace, Sample
from policies.problem import Array, Mask

SLOWEST_CALLS = 3
"""Once a stop is asked for, a write gets this many times the longest so far, and at least `recover_s`."""


class Demand:
    """Sends one step at a time, through the guard."""

    def __init__(self, plan: Plan, watch: Watch, recorder: Recorder) -> None:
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
        self._guard = plan.guard
        self._watch = watch
        self._recorder = recorder
        self._least_patience_s = plan.campaign.measure.recover_s
        self._longest_write_s = 0.0
        self._meters = [
            it for it in watch.devices if it.station.wiring.pace is Pace.CALL and not it.station.writes
        ]
        self._metered = False

    def stuck(self) -> Mask:
        """The actuators whose device is down."""
        down = {name for device in self._watch.devices if device.fault for name in device.station.writes}
        return np.array([name in down for name in self._guard.names])

    def adopt(self, readbacks: Mapping[str, float]) -> None:
        """Go on from where these actuators really are, if that is not where they were sent."""
        tolerances = self._watch.monitor.tolerances
        setpoints = self._guard.named(self.position)
        for name, value in readbacks.items():
            safe = self._guard.named(self._guard.safe)[name]
            if abs(value - setpoints[name]) > tolerances[name]:
                setpoints[name] = safe if abs(value - safe) <= tolerances[name] else value
        if setpoints != self._guard.named(self.position):
            self.position = self._guard.vector(setpoints)
            self._watch.monitor.note_move(setpoints, self._watch.now())

    async def send(self, step: Array) -> None:
        """Write to every device that is up. No alarm cuts this short: a half-made write helps nobody."""
        self._watch.check(Alarms.NOTHING)
        setpoints = self._guard.clear_step(self.position, step)
        stuck = self.stuck()
        devices = [
            device for device in self._watch.devices if not device.fault and device not in self._meters
        ]
        if (step != self.position)[stuck].any():
            raise next(device.fault for device in self._watch.devices if device.fault)
        self._recorder.add(Step(self._recorder.now(), setpoints))
        self._watch.monitor.note_move(setpoints, self._watch.now())
        self.touched, self._metered = True, False
        self.moved |= not np.array_equal(step, self._guard.safe)
        self.in_doubt |= step != self.position
        for outcome in await self._write(devices, setpoints):
            if isinstance(outcome, BaseException):
                raise outcome
        self.assume(step)

    async def read_meters(self, alarms: Alarms = Alarms.ALL, *, again: bool = False) -> None:
        """Call the benches that set nothing, once a step. No retreat waits for them, however slow."""
        if again or not self._metered:
            for device in self._meters:
                setpoints = self._guard.clear_step(self.position, self.position)
                if sample := await self._watch.result(device.write(setpoints), alarms):
                    self._take_call(sample)
            self._metered = True

    def assume(self, step: Array) -> None:
        """Take the bench to be at a step that has been sent."""
        self.position = step
        self.in_doubt &= self.stuck()
        self.trail.append(step)

    async def _write(self, devices: list[Device], setpoints: dict[str, float]) -> list[BaseException | None]:
        watch, began = self._watch, self._watch.now()
        patience_s = max(self._least_patience_s, SLOWEST_CALLS * self._longest_write_s, 1.0)

        async def write(device: Device) -> None:
            try:
                if sample := await device.write(dict(setpoints)):
                    self._take_call(sample)
            except asyncio.CancelledError:
                device.fail(BenchFault("a write did not return in time for the stop"))
                raise

        def overdue() -> bool:
            calling = any(device.station.wiring.pace is Pace.CALL for device in devices)
            return calling and bool(watch.operator.stop_signal) and watch.now() - began > patience_s

        writes = asyncio.gather(*map(write, devices), return_exceptions=True)
        try:
            outcomes = await watch.result(writes, Alarms.NOTHING, give_up=overdue)
        except TimeoutError:
            await asyncio.wait([writes], timeout=1.0)
            return [BenchFault(f"a write did not return within {patience_s:.3g} s of the stop")]
        self._longest_write_s = max(self._longest_write_s, watch.now() - began)
        return outcomes

    def _take_call(self, sample: Sample) -> None:
        self._watch.monitor.called |= sample.channels
        self._watch.take(sample)
