"""Listens to a campaign's benches. Nothing here can send a setpoint or a heartbeat."""

import asyncio
import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.clock import loop_for
from controller.plan import Plan, Station
from controller.rig.device import Device
from controller.rig.links import Change
from controller.rig.moving.connections import FIRST_SAMPLE_S
from drivers.bench import Pace, Sample

MAX_SOURCES = 1000
MAX_CONTENT = 200


@dataclass
class SignalSummary:
    """What one bench said."""

    station: Station
    ended_s: float = 0.0
    fault: str | None = None
    samples: defaultdict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    """By signal: the time, and the value."""
    others: Counter[str] = field(default_factory=Counter)
    """How many messages from each source gave no value."""
    latest: dict[str, str] = field(default_factory=dict)

    def overhear(self, source: str, content: str) -> None:
        if source in self.others or len(self.others) < MAX_SOURCES:
            self.others[source] += 1
            self.latest[source] = content[:MAX_CONTENT]


def listen(plan: Plan, seconds: float) -> list[SignalSummary]:
    """Hear every bench that streams, all at once. Raises `InputError`."""

    async def hear_all() -> list[SignalSummary]:
        streaming = [station for station in plan.stations if station.wiring.pace is not Pace.CALL]
        return await asyncio.gather(*(_hear(plan, station, seconds) for station in streaming))

    with asyncio.Runner(loop_factory=loop_for(virtual=plan.virtual)) as runner:
        return runner.run(hear_all())


def formulas_of(plan: Plan, hearings: Sequence[SignalSummary]) -> dict[str, list[tuple[float, float]]]:
    """The samples of each formula whose inputs were heard. A setting counts as its readback, or as safe."""
    campaign, guard = plan.campaign, plan.guard
    heard = {name: np.array(it).T for hearing in hearings for name, it in hearing.samples.items() if it}
    readbacks = {name: float(np.median(heard[name][1])) for name in heard.keys() & campaign.sent.keys()}
    settings = {name: it.home for name, it in campaign.conditions.items()}
    settings |= guard.named(guard.from_wire(readbacks, guard.safe))
    signals = {name: (times, values) for name, (times, values) in heard.items()}
    now = np.array([max((it.ended_s for it in hearings), default=0.0)])
    signals |= {name: (now, np.array([value])) for name, value in settings.items()}
    return {
        name: list(zip(times.tolist(), values.tolist(), strict=True))
        for name, (times, values) in campaign.formulas.over_time(signals).items()
    }


async def _hear(plan: Plan, station: Station, seconds: float) -> SignalSummary:
    loop, hearing, over = asyncio.get_running_loop(), SignalSummary(station), asyncio.Event()
    spoken = asyncio.Event()

    def take(sample: Sample) -> None:
        spoken.set()
        failed = plan.campaign.failed_sensors(sample.channels)
        for name, value in (*sample.channels.items(), *sample.readbacks.items()):
            hearing.samples[name].append((sample.time, math.nan if name in failed else value))

    def note_change() -> None:
        if device.fault:
            over.set()

    device = Device(station, replace(plan.job, overhear=hearing.overhear), take, note_change, lambda: False)
    try:
        await device.open()
        device.note(Change.LOCATED)
        if not device.fault:  # A driver may need a while to get in step with its device.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(spoken.wait(), FIRST_SAMPLE_S)
        loop.call_later(seconds, over.set)
        await over.wait()
        hearing.ended_s = loop.time()
        hearing.fault = str(device.fault) if device.fault else None
    finally:
        await device.close()
    return hearing
