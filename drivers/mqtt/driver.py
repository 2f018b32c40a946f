"""The `[bench.NAME]` table of an MQTT bench, and the bench that it connects to."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import replace
from typing import Any

import aiomqtt
from pydantic import Field, PrivateAttr

from drivers.bench import Bench, BenchFault, Driver, Job, Pace, Sample, SetupError, Table, Trigger, Wiring
from drivers.mqtt.broker import Access, Broker
from drivers.mqtt.link import Link, Terms
from drivers.mqtt.messages import MAX_FIELDS, Decoder, Encoder, Heartbeat, Place, Target, Topic
from drivers.mqtt.overhearing import overhearing
from drivers.mqtt.rivals import OwnTopics
from drivers.ports import endpoints, hold
from drivers.rivals import listening_s


class Message(Table):
    """A fixed text to a topic."""

    topic: Topic
    payload: str = Field(max_length=10_000)


class MqttTrigger(Trigger):
    start: Message
    end: Message | None = None


class MqttDriver(Broker, Driver):
    """`constants` holds, for a topic of `write`, the fields that never change."""

    write: dict[str, Target] = Field(default_factory=dict, max_length=MAX_FIELDS)
    readback: dict[str, Place] = Field(default_factory=dict, max_length=MAX_FIELDS)
    read: dict[str, Place] = Field(default_factory=dict, max_length=MAX_FIELDS)
    constants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    heartbeat: Heartbeat | None = None
    last_will: Message | None = None
    """What the broker publishes when the connection ends, for whatever reason."""
    trigger: dict[str, MqttTrigger] = Field(default_factory=dict, max_length=MAX_FIELDS)
    qos: int = Field(default=1, ge=0, le=2)
    client_id: str | None = Field(default=None, pattern=r"^[!-~]{1,128}$")
    timeout_s: float = Field(default=5.0, gt=0, le=3600)

    # The same at every reconnect, so that the broker drops the old connection and what it still holds.
    _own_id: str = PrivateAttr(default_factory=lambda: f"dynotune{secrets.token_hex(6)}")
    _beats: Iterator[int] = PrivateAttr(default_factory=lambda: itertools.count(1))
    _held: contextlib.ExitStack = PrivateAttr(default_factory=contextlib.ExitStack)
    _own: OwnTopics | None = PrivateAttr(None)

    def wiring(self, job: Job) -> Wiring:
        self.check_access(job.folder)
        self._check_topics()
        self._check_ranges(job)
        Encoder(self.write, self.constants)
        Decoder(self.read, self.readback)
        self._beaters(job).add(frozenset((*self.write, *self.read, *self.readback)))
        return Wiring(
            summary=f"MQTT broker {self.address()}",
            pace=Pace.WIRE,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset(self.readback),
            grids={name: it.grid(it.resolution) for name, it in self.write.items() if it.resolution},
            beat_period_s=self.heartbeat.period_s if self.heartbeat else None,
            triggers=self.trigger,
            # Ours runs out first, since it can say more about the cause.
            timeout_s=self.timeout_s + (2 if self.client_id else 1) * self._listening_s + 1,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        access = await asyncio.to_thread(self.access, job.folder)
        last_will = None if job.overhear else self.last_will  # A probe's end must not stop a running engine.
        will = aiomqtt.Will(last_will.topic, last_will.payload, qos=1) if last_will else None
        terms = Terms(self.client_id or self._own_id, will, self.timeout_s, job.stale_s)
        decoder = Decoder(self.read, self.readback)
        own = None if job.overhear else self._own_topics(job)
        link = Link(access, terms, decoder, own)
        names = await asyncio.to_thread(endpoints, access.address.host, access.address.port)
        async with contextlib.AsyncExitStack() as stack:
            self._held.close()  # Our own last connection may still be saying goodbye.
            self._held = stack.enter_context(contextlib.ExitStack())
            for part, key in self._claims(job).items():
                label = f"{part} at {access.address}"
                self._held.enter_context(hold([f"{name} {part}" for name in names], label, key))
            if own and own.topics and self.client_id:
                await self._listen_as_guest(access, terms, own)
            await stack.enter_async_context(link.open())
            if own and own.topics:
                await link.lookout.listen(self._listening_s, touched=own.has_sent)
            if job.overhear:
                aside = replace(terms, client_id=f"{self._own_id}all")
                await stack.enter_async_context(overhearing(access, aside, decoder, job.overhear))
            yield _MqttBench(self, link, self._beats, job.stale_s)

    @property
    def _listening_s(self) -> float:
        return listening_s(self.heartbeat.period_s if self.heartbeat else None)

    async def _listen_as_guest(self, access: Access, terms: Terms, own: OwnTopics) -> None:
        """Under `client_id` we would throw out the controller that we look for, and set off its last will."""
        guest = Link(access, replace(terms, client_id=self._own_id, will=None), Decoder({}, {}), own)
        async with contextlib.AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(guest.open())
            except BenchFault:  # The broker may let in no other id.
                return
            await guest.lookout.listen(self._listening_s, touched=own.has_sent)

    def _own_topics(self, job: Job) -> OwnTopics:
        if self._own is None:
            heartbeat = self.heartbeat if len(self._beaters(job)) <= 1 else None
            self._own = OwnTopics(self.write, heartbeat, self.last_will.payload if self.last_will else None)
        return self._own

    def _beaters(self, job: Job) -> set[frozenset[str]]:
        """The benches of this campaign with this one's heartbeat topic, each by its signals."""
        beaters = job.shared.setdefault(("mqtt", self.heartbeat.topic if self.heartbeat else None), set())
        assert isinstance(beaters, set)
        return beaters

    def _claims(self, job: Job) -> dict[str, str]:
        """What no second controller on this machine may use at this broker, and the key that names it."""
        claims = {f"the client id {self.client_id}": "client_id"} if self.client_id else {}
        if not job.overhear:
            claims |= {f"the topic {it.topic}": f"write.{name}.topic" for name, it in self.write.items()}
        return claims

    def _check_topics(self) -> None:
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a topic")
        sent = {target.topic: f"write.{name}" for name, target in self.write.items()}
        for key, sign in (("heartbeat", self.heartbeat), ("last_will", self.last_will)):
            if sign and sent.setdefault(sign.topic, key).startswith("write."):
                raise SetupError(f"{key}.topic", f"{sent[sign.topic]} uses it too; give it its own topic")
        for name, trigger in self.trigger.items():
            for key, message in (("start", trigger.start), ("end", trigger.end)):
                if message and not (user := sent.setdefault(message.topic, f"trigger.{name}")).startswith(
                    "trigger."
                ):
                    raise SetupError(
                        f"trigger.{name}.{key}.topic", f"{user} uses it too; give it its own topic"
                    )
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


class _MqttBench(Bench):
    def __init__(self, driver: MqttDriver, link: Link, beats: Iterator[int], stale_s: float) -> None:
        self.link = link
        self._driver = driver
        self._encoder = Encoder(driver.write, driver.constants)
        self._beats = beats
        self._stale_s = stale_s
        self._has_written_unheard = False

    async def write(self, setpoints: Mapping[str, float]) -> None:
        if payloads := self._encoder.encode(setpoints):
            self._check_no_step_was_missed()
            await self.link.deliver(payloads, self._driver.qos)

    def samples(self) -> AsyncIterator[Sample]:
        return self.link.samples()

    async def beat(self) -> None:
        if heartbeat := self._driver.heartbeat:
            await self.link.mention(heartbeat.topic, heartbeat.text(next(self._beats)))

    async def trigger(self, name: str, *, start: bool) -> None:
        trigger = self._driver.trigger[name]
        if message := trigger.start if start else trigger.end:
            await self.link.deliver({message.topic: message.payload}, self._driver.qos)

    def let_go(self) -> None:
        self.link.will_stands = False

    def _check_no_step_was_missed(self) -> None:
        """A broker acknowledges steps for a bench that is away, which would get the next as one move."""
        silent_s = asyncio.get_running_loop().time() - self.link.read_back_at
        if self._driver.readback and silent_s > self._stale_s:
            self._has_written_unheard = True
        elif self._has_written_unheard:
            raise BenchFault("the bench is back after a silence, and may have missed the steps meanwhile")
