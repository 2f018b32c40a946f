"""The `[bench.NAME]` table of an MQTT bench, and the bench that it connects to."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import aiomqtt
from pydantic import Field, PrivateAttr

from drivers.bench import Bench, Driver, Job, Pace, Sample, SetupError, Table, Wiring
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link, Terms
from drivers.mqtt.messages import MAX_FIELDS, Decoder, Encoder, Heartbeat, Place, Target, Topic
from drivers.mqtt.overhearing import overhearing
from drivers.ports import claim


class LastWill(Table):
    """What the broker publishes when the connection ends, for whatever reason."""

    topic: Topic
    payload: str = Field(max_length=10_000)


class MqttDriver(Broker, Driver):
    """`constants` holds, for a topic of `write`, the fields that never change."""

    write: dict[str, Target] = Field(default_factory=dict, max_length=MAX_FIELDS)
    readback: dict[str, Place] = Field(default_factory=dict, max_length=MAX_FIELDS)
    read: dict[str, Place] = Field(default_factory=dict, max_length=MAX_FIELDS)
    constants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    heartbeat: Heartbeat | None = None
    last_will: LastWill | None = None
    qos: int = Field(default=1, ge=0, le=2)
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,128}$")
    timeout_s: float = Field(default=5.0, gt=0, le=3600)

    # The same at every reconnect, so that the broker drops the old connection and what it still holds.
    _own_id: str = PrivateAttr(default_factory=lambda: f"dynotune{secrets.token_hex(6)}")
    _beats: Iterator[int] = PrivateAttr(default_factory=lambda: itertools.count(1))
    _held: contextlib.ExitStack = PrivateAttr(default_factory=contextlib.ExitStack)

    def wiring(self, job: Job) -> Wiring:
        self.check_access(job.folder)
        self._check_topics()
        self._check_ranges(job)
        Encoder(self.write, self.constants)
        Decoder(self.read, self.readback)
        return Wiring(
            summary=f"MQTT broker {self.address()}",
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset(self.readback),
            grids={name: it.grid(it.resolution) for name, it in self.write.items() if it.resolution},
            beat_period_s=self.heartbeat.period_s if self.heartbeat else None,
            timeout_s=self.timeout_s + 1,  # Ours runs out first, since it can say more about the cause.
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        access = await asyncio.to_thread(self.access, job.folder)
        last_will = None if job.overhear else self.last_will  # A probe's end must not stop a running engine.
        will = aiomqtt.Will(last_will.topic, last_will.payload, qos=1) if last_will else None
        terms = Terms(self.client_id or self._own_id, will, self.timeout_s, job.stale_s)
        decoder = Decoder(self.read, self.readback)
        link = Link(access, terms, decoder)
        async with contextlib.AsyncExitStack() as stack:
            self._held.close()  # Our own last connection may still be saying goodbye.
            self._held = stack.enter_context(contextlib.ExitStack())
            for name, key in self._claims(job).items():
                self._held.enter_context(claim(name, key))
            await stack.enter_async_context(link.open())
            if job.overhear:
                aside = replace(terms, client_id=f"{self._own_id}all")
                await stack.enter_async_context(overhearing(access, aside, decoder, job.overhear))
            yield _MqttBench(link, Encoder(self.write, self.constants), self.qos, self.heartbeat, self._beats)

    def _claims(self, job: Job) -> dict[str, str]:
        """What no second controller on this machine may use, and the key that names it."""
        broker = self.address()
        claims = {f"the client id {self.client_id} at {broker}": "client_id"} if self.client_id else {}
        if not job.overhear:
            claims |= {f"{broker}/{it.topic}": f"write.{name}.topic" for name, it in self.write.items()}
        return claims

    def _check_topics(self) -> None:
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a topic")
        sent = {target.topic: f"write.{name}" for name, target in self.write.items()}
        for key, sign in (("heartbeat", self.heartbeat), ("last_will", self.last_will)):
            if sign and sent.setdefault(sign.topic, key).startswith("write."):
                raise SetupError(f"{key}.topic", f"{sent[sign.topic]} uses it too; give it its own topic")
        for table, places in (("read", self.read), ("readback", self.readback)):
            for name, place in places.items():
                if place.topic in sent:
                    raise SetupError(
                        f"{table}.{name}.topic",
                        f"{sent[place.topic]} sends there, so dynotune would hear itself; "
                        "name a topic that only the bench sends to",
                    )

    def _check_ranges(self, job: Job) -> None:
        for name, target in self.write.items():
            span = job.actuators.get(name)
            if span and not (target.carries(span.min) and target.carries(span.max)):
                raise SetupError(f"write.{name}.scale", "the actuator's range overflows with it; correct it")


@dataclass(frozen=True)
class _MqttBench:
    link: Link
    encoder: Encoder
    qos: int
    heartbeat: Heartbeat | None
    beats: Iterator[int]

    async def write(self, setpoints: Mapping[str, float]) -> None:
        if payloads := self.encoder.encode(setpoints):
            await self.link.deliver(payloads, self.qos)

    def samples(self) -> AsyncIterator[Sample]:
        return self.link.samples()

    async def beat(self) -> None:
        if self.heartbeat:
            await self.link.mention(self.heartbeat.topic, self.heartbeat.text(next(self.beats)))
