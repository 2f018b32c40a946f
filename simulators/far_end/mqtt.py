"""The far end of an MQTT bench: a second client of the campaign's broker."""

import asyncio
import contextlib
import json
import math
import secrets
from collections.abc import AsyncIterator, Mapping
from functools import partial

from drivers.bench import Job, SetupError
from drivers.mqtt import MqttDriver
from drivers.mqtt.fields import FieldPath, compose
from drivers.mqtt.link import Link, Terms
from drivers.mqtt.messages import Decoder, Place
from simulators.far_end.wire import Device, FarEnd

_PATIENCE_S = 30.0
_LONGEST_LISTEN_S = 1.0


def far_end(driver: MqttDriver, job: Job, device: Device) -> FarEnd:
    return _MqttFarEnd(driver, job, device)


class _MqttFarEnd:
    def __init__(self, driver: MqttDriver, job: Job, device: Device) -> None:
        self._driver = driver
        self._job = job
        self._device = device
        self._places = {**driver.read, **driver.readback}
        self._outbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._is_alone = False

    @contextlib.asynccontextmanager
    async def plug(self) -> AsyncIterator[None]:
        driver = self._driver
        if not self._is_alone:
            await self._refuse_to_rival()
            self._is_alone = True
        beat = {"beat": Place(topic=driver.heartbeat.topic)} if driver.heartbeat else {}
        link = self._link(Decoder(driver.write, beat))
        self._outbox = asyncio.Queue()
        try:
            async with link.open(), asyncio.TaskGroup() as tasks:
                work = [tasks.create_task(self._listen(link)), tasks.create_task(self._publish(link))]
                yield
                for task in work:
                    task.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    def tick(self) -> None:
        sample = self._device.read()
        values = {**sample.channels, **sample.readbacks}
        documents: dict[str, dict[FieldPath, object]] = {}
        for name, place in self._places.items():
            raw = place.to_wire(values[name])
            documents.setdefault(place.topic, {})[place.path] = raw if math.isfinite(raw) else None
        for topic, document in documents.items():
            payload = json.dumps(compose(_without_gaps(document))).encode()
            self._device.send(payload, partial(self._post, topic))

    def _post(self, topic: str, payload: bytes) -> None:
        self._outbox.put_nowait((topic, payload))

    def _link(self, decoder: Decoder) -> Link:
        terms = Terms(f"dynosim{secrets.token_hex(6)}", None, self._driver.timeout_s, _PATIENCE_S)
        return Link(self._driver.access(self._job.folder), terms, decoder)

    async def _refuse_to_rival(self) -> None:
        """Made-up values among a real bench's could hide a broken limit from its controller."""
        link = self._link(Decoder(self._driver.read, self._driver.readback))
        async with link.open():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(self._job.stale_s, _LONGEST_LISTEN_S)):
                    await anext(link.samples())
                raise SetupError("url", "a bench is sending on these topics already; name another broker")

    async def _listen(self, link: Link) -> None:
        async for message in link.samples():
            if message.readbacks:
                self._device.beat()
            else:
                self._device.demand(message.channels)

    async def _publish(self, link: Link) -> None:
        while True:
            await link.mention(*await self._outbox.get())


def _without_gaps(document: Mapping[FieldPath, object]) -> dict[FieldPath, object]:
    """Put null in those places of a list that the campaign does not read."""
    taken = {path[:depth] for path in document for depth in range(1, len(path) + 1)}
    before = {(*path[:-1], n) for path in taken if isinstance(path[-1], int) for n in range(path[-1])}
    return {**document, **dict.fromkeys(before - taken)}
