"""Listens to a campaign's benches. Nothing here can send a setpoint or a heartbeat."""

import asyncio
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from controller.clock import loop_for
from controller.device import Device
from controller.plan import Plan, Station
from drivers.bench import Pace, Sample

MAX_SOURCES = 1000
MAX_CONTENT = 200


@dataclass
class Hearing:
    """What one bench said."""

    station: Station
    seconds: float
    fault: str | None = None
    samples: defaultdict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    """By signal: the seconds since connecting, and the value."""
    others: Counter[str] = field(default_factory=Counter)
    """How many messages from each source gave no value."""
    latest: dict[str, str] = field(default_factory=dict)

    def overhear(self, source: str, content: str) -> None:
        if source in self.others or len(self.others) < MAX_SOURCES:
            self.others[source] += 1
            self.latest[source] = content[:MAX_CONTENT]


def listen(plan: Plan, seconds: float) -> list[Hearing]:
    """Hear every bench that streams, all at once. Raises `InputError`."""

    async def hear_all() -> list[Hearing]:
        streaming = [station for station in plan.stations if station.wiring.pace is not Pace.CALL]
        return await asyncio.gather(*(_hear(plan, station, seconds) for station in streaming))

    with asyncio.Runner(loop_factory=loop_for(virtual=plan.virtual)) as runner:
        return runner.run(hear_all())


async def _hear(plan: Plan, station: Station, seconds: float) -> Hearing:
    loop, hearing, over = asyncio.get_running_loop(), Hearing(station, seconds), asyncio.Event()
    began = loop.time()

    def take(sample: Sample) -> None:
        for name, value in (*sample.channels.items(), *sample.readbacks.items()):
            hearing.samples[name].append((sample.time - began, value))

    device = Device(station, replace(plan.job, overhear=hearing.overhear), take, over.set)
    try:
        await device.open()
        began = loop.time()
        loop.call_later(seconds, over.set)
        await over.wait()
        hearing.seconds = loop.time() - began
        hearing.fault = str(device.fault) if device.fault else None
    finally:
        await device.close()
    return hearing
