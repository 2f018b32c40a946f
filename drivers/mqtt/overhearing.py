"""For `probe`: what else is said on the broker."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass

from drivers.bench import BenchFault, Sample
from drivers.mqtt.broker import Access
from drivers.mqtt.link import Link, Terms
from drivers.mqtt.messages import Decoder

_SHOWN_BYTES = 200


@dataclass(frozen=True)
class _Overhearer:
    mapped: Decoder
    overhear: Callable[[str, str], None]
    topics: Sequence[str] = ("#",)

    def decode(self, time: float, topic: str, payload: bytes) -> Sample:
        if topic not in self.mapped.topics or not self.mapped.fills(topic, payload):
            self.overhear(topic, payload[:_SHOWN_BYTES].decode(errors="backslashreplace"))
        return Sample(time, {})


@contextlib.asynccontextmanager
async def overhearing(
    access: Access, terms: Terms, mapped: Decoder, overhear: Callable[[str, str], None]
) -> AsyncIterator[None]:
    """Listen to every topic over a link of its own, which may be refused or flooded without harm."""

    async def listen() -> None:
        link = Link(access, terms, _Overhearer(mapped, overhear))
        with contextlib.suppress(BenchFault):
            async with link.open():
                async for _ in link.samples():
                    pass

    listening = asyncio.create_task(listen())
    try:
        yield
    finally:
        listening.cancel()
        await asyncio.wait([listening])
