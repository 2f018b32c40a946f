"""Instruments that measure on a command, such as a smoke meter: start one, and fetch its result."""

import math
from collections.abc import Collection, Sequence

from controller.journal.records import Point
from controller.rig.device import Device
from controller.rig.links import DUTIES
from controller.rig.moving.pause import Pause
from controller.rig.watching.watch import Watch
from drivers.bench import BenchFault, PointFailed, Sample, Trigger, Triggered

RECENT = 100
"""So many of the latest points tell how long a measurement takes."""


class Fetch:
    """Picks one measurement's result out of what its instrument says. Whatever came before it is old."""

    def __init__(self, trigger: Trigger, started_at: float) -> None:
        self.values: dict[str, float] = {}
        self._trigger = trigger
        self._started_at = started_at
        self._flags: dict[str, float] = {}
        self._was_busy = trigger.wait_s > 0
        """Right after the start, `ready` may still be that of the last measurement."""
        self._ready_at = math.inf if trigger.ready else started_at + trigger.wait_s

    def hear(self, sample: Sample) -> None:
        trigger, channels = self._trigger, sample.channels
        if sample.time < self._started_at + trigger.wait_s - 1e-6:
            return
        flags = {
            name: channels[name] for name in trigger.ready if math.isfinite(channels.get(name, math.nan))
        }
        self._flags |= flags
        self._was_busy |= any(value != trigger.ready[name] for name, value in flags.items())
        if flags and self._was_busy and self._flags == trigger.ready:
            self._ready_at = min(self._ready_at, sample.time)
        if sample.time >= self._ready_at - 1e-6:
            fresh = (it for it in trigger.channels if math.isfinite(channels.get(it, math.nan)))
            self.values = {name: channels[name] for name in fresh} | self.values

    @property
    def lack(self) -> str | None:
        """What is still awaited."""
        if math.isinf(self._ready_at):
            return "it was not ready" if self._was_busy else "its ready never went off; give wait_s"
        return next((f"no valid {it} came" for it in self._trigger.channels if it not in self.values), None)


class Instruments:
    """Those of all benches. The engine stands still while they measure, and its limits are watched."""

    def __init__(self, watch: Watch, pause: Pause) -> None:
        self._watch = watch
        self._until = pause.read_until
        self._triggers = {
            (device, name): it
            for device in watch.devices
            for name, it in device.station.wiring.triggers.items()
        }
        self._unended = dict.fromkeys(self._triggers, watch.now())
        """Those whose last measurement may not have got its `end`, each with the latest time of its start."""

    def due(self, skipped: Collection[str]) -> dict[tuple[Device, str], Trigger]:
        """Those with a channel that is neither read yet nor `skipped`."""
        called = self._watch.monitor.called
        return {key: it for key, it in self._triggers.items() if set(it.channels).difference(called, skipped)}

    async def outwait_aborted(self, skipped: Collection[str], earlier: Sequence[Point]) -> None:
        """One that is still busy may ignore a start, and then give the result of other setpoints."""
        for key, trigger in self.due(skipped).items():
            if key in self._unended:
                taken_s = max((it.durations_s.get("instruments", 0.0) for it in earlier[-RECENT:]), default=0)
                free_at = self._unended[key] + min(taken_s, trigger.wait_s + trigger.timeout_s)
                await self._until(lambda: False, free_at - self._watch.now())

    async def measure(self, skipped: Collection[str]) -> None:
        """Start all that are due, and take in their results."""
        watch, due = self._watch, self.due(skipped)
        fetches: dict[tuple[Device, str], Fetch] = {}
        deadlines: dict[tuple[Device, str], float] = {}

        def hear(sample: Sample) -> None:
            for fetch in fetches.values():
                fetch.hear(sample)

        watch.on_instrument = hear
        try:
            for key, trigger in due.items():
                if key in self._unended:
                    await self._command(*key, start=False)
                self._unended[key] = watch.now()
                # A quick result may overtake the acknowledgement of its start.
                fetches[key] = Fetch(trigger, watch.now())
                deadlines[key] = watch.now() + trigger.wait_s + trigger.timeout_s
                await self._command(*key, start=True)
            for (device, name), fetch in fetches.items():
                await self._await(
                    fetch, deadlines[device, name], f"bench.{device.station.name}.trigger.{name}"
                )
                await self._command(device, name, start=False)
                del self._unended[device, name]
        finally:
            watch.on_instrument = lambda _: None

    async def _await(self, fetch: Fetch, deadline: float, key: str) -> None:
        watch = self._watch
        if not await self._until(lambda: not fetch.lack, deadline - watch.now()):
            raise PointFailed(f"{key} gave no result within timeout_s: {fetch.lack}")
        watch.monitor.called |= watch.take(Sample(watch.now(), fetch.values)).channels

    async def _command(self, device: Device, name: str, *, start: bool) -> None:
        self._watch.check()
        if not DUTIES[device.link].writes or not isinstance(device.bench, Triggered):
            raise device.fault or BenchFault(f"bench.{device.station.name} takes no command just now")
        await self._watch.result(device.call(device.bench.trigger(name, start=start)))
