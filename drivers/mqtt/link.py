"""One connection to a broker, which delivers current messages or fails."""

import asyncio
import contextlib
import logging
import math
import socket
from collections.abc import AsyncIterator, Awaitable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import aiomqtt
from paho.mqtt.client import MQTTMessage

from drivers.backlog import Backlog
from drivers.bench import BenchFault, Sample
from drivers.mqtt.broker import Access
from drivers.mqtt.client import Client
from drivers.mqtt.rivals import OwnTopics
from drivers.rivals import Lookout
from drivers.suspension import Suspension

MAX_WAITING = 10_000
KEEPALIVE_S = 10
PROBES_PER_STALE = 4
PROBE_TOPIC = "dynotune/probe"

# Every failure is raised, and the libraries' own lines would only repeat it with a traceback.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


class Subscriber(Protocol):
    """What a link listens to, and what it makes of a message."""

    @property
    def topics(self) -> Sequence[str]: ...

    def decode(self, time: float, topic: str, payload: bytes) -> Sample: ...


@dataclass(frozen=True)
class Terms:
    """How a link behaves."""

    client_id: str
    will: aiomqtt.Will | None
    timeout_s: float
    """For connecting and for disconnecting."""
    stale_s: float
    """No message is delivered that may have waited longer than this since it reached the broker."""


class Link:
    """Used once: a client that is entered again sends what it had left over from before.

    A message does not say how long it has waited in the broker and in the socket. But the broker
    answers in order, so whatever comes after the answer to a probe is newer than that probe.
    """

    def __init__(
        self, access: Access, terms: Terms, decoder: Subscriber, own: OwnTopics | None = None
    ) -> None:
        """With `own`, it looks out for another controller on those topics."""
        self.lookout = Lookout("url")
        self.will_stands = False
        """Whether closing has the broker publish the last will. A connection that breaks always does."""
        self._own = own
        self._suspension: Suspension | None = None
        self._access = access
        self._address = access.address
        self._terms = terms
        self._decoder = decoder
        self._loop = asyncio.get_running_loop()
        self._backlog = Backlog[Sample](MAX_WAITING, "messages", self._lose)
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._current_until = math.inf
        self.read_back_at = self._loop.time()
        self._client = Client(
            access.address.host,
            access.address.port,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            identifier=terms.client_id,
            will=terms.will,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            timeout=terms.timeout_s,
            logger=_SILENT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.take = self._take
        self._client.may_write = self._is_awake

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Connect and subscribe. Raises `BenchFault`."""
        await self._connect()
        self._suspension = Suspension(self._terms.stale_s)
        watchers = [asyncio.create_task(self._await_hang_up()), asyncio.create_task(self._keep_probing())]
        try:
            await self._unless_lost(self._subscribe(self._decoder.topics))
            yield
        finally:
            # A proper goodbye cancels the will, which must not stop another controller's engine.
            will_stands = self._terms.will and self.will_stands and not self.lookout.sign
            orderly = not self._lost.done() and not will_stands
            self._lose("the connection is closed")
            for watcher in watchers:
                watcher.cancel()
            await self._disconnect(orderly=orderly)

    def samples(self) -> AsyncIterator[Sample]:
        """Yield the samples, oldest first, and raise `BenchFault` when the link is lost."""
        return self._backlog.drain(self.lookout.while_reading, self._check)

    def _check(self) -> None:
        if self._lost.done():
            raise BenchFault(self._lost.result())

    async def deliver(self, payloads: Mapping[str, str], qos: int) -> None:
        """Return once the broker has the messages. After a `BenchFault` they may yet arrive."""
        self._before_sending()
        sends = [self._publish(topic, payload, qos) for topic, payload in payloads.items()]
        await self._unless_lost(*sends, *([self._probe()] if qos == 0 else []))

    async def mention(self, topic: str, payload: str | bytes) -> None:
        """Send a message that is worth nothing if it comes late, so that nobody keeps it for later."""
        self._before_sending()
        await self._unless_lost(self._publish(topic, payload, qos=0))

    def _before_sending(self) -> None:
        self.lookout.before_sending()
        self.will_stands = True

    def _is_awake(self) -> bool:
        if reason := self._suspension and self._suspension.noticed():
            self._lose(f"{reason}, and so is behind by more than stale_s = {self._terms.stale_s:g}")
        return not reason

    def _take(self, message: MQTTMessage) -> None:
        now = self._loop.time()
        if now > self._current_until:
            self._fall_behind()
        if self._lost.done() or message.retain:
            return
        topic, payload = message.topic, bytes(message.payload)
        if self._own and topic in self._own.topics:
            self._own.judge(topic, payload, self.lookout.notice)
        if not self._own or topic in self._decoder.topics:
            self._backlog.put(sample := self._decoder.decode(now, topic, payload))
            if sample.readbacks:
                self.read_back_at = now
        self._backlog.news.set()

    async def _publish(self, topic: str, payload: str | bytes, qos: int) -> None:
        if self._own and topic in self._own.topics:
            self._own.note(topic, payload.encode() if isinstance(payload, str) else payload)
        await self._client.publish(topic, payload, qos, retain=False)

    async def _subscribe(self, topics: Sequence[str]) -> None:
        """Our own topics come last, and a broker may refuse those."""
        if wanted := dict.fromkeys((*topics, *(self._own.topics if self._own else ()))):
            # At QoS 0 the broker neither repeats a sample nor holds one back for an acknowledgement.
            codes = await self._client.subscribe([(topic, 0) for topic in wanted])
            for topic, code in zip(topics, codes, strict=False):
                if code != 0:
                    raise BenchFault(f"{self._address} refuses a subscription to {topic}; check its rights")

    async def _probe(self) -> None:
        """A round trip that changes nothing and needs no right to any topic."""
        await self._client.unsubscribe(PROBE_TOPIC)

    async def _keep_probing(self) -> None:
        stale_s = self._terms.stale_s
        self._current_until = self._loop.time() + stale_s
        try:
            while True:
                asked_at = self._loop.time()
                async with asyncio.timeout_at(self._current_until):
                    await self._probe()
                self._current_until = asked_at + stale_s
                await asyncio.sleep(asked_at + stale_s / PROBES_PER_STALE - self._loop.time())
        except TimeoutError:
            self._fall_behind()
        except aiomqtt.MqttError:
            self._hung_up()

    async def _await_hang_up(self) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)
        self._hung_up()

    def _hung_up(self) -> None:
        self._lose(f"the connection to {self._address} is lost")

    def _fall_behind(self) -> None:
        self._lose(f"{self._address} is silent or behind by more than stale_s = {self._terms.stale_s:g}")

    def _lose(self, reason: str) -> None:
        if not self._lost.done():
            self._lost.set_result(reason)
            self._backlog.news.set()

    async def _unless_lost(self, *work: Awaitable[None]) -> None:
        """The client would wait on for an answer that can no longer come, and hold up the other benches."""
        together: asyncio.Future[Any] = asyncio.gather(*work, return_exceptions=True)
        try:
            if not self._lost.done():
                await asyncio.wait([together, self._lost], return_when=asyncio.FIRST_COMPLETED)
        finally:
            if together.cancel():
                together.add_done_callback(_dismiss)
        if not together.done():
            self._fail()
        for error in filter(None, together.result()):
            if isinstance(error, aiomqtt.MqttError):
                self._fail()
            raise error

    def _fail(self) -> NoReturn:
        self._hung_up()
        raise BenchFault(self._lost.result())

    async def _connect(self) -> None:
        # The client connects in a thread, which cannot be cancelled and may yet leave a socket behind.
        connecting = asyncio.ensure_future(self._client.__aenter__())
        try:
            async with asyncio.timeout(self._terms.timeout_s):
                await asyncio.shield(connecting)
        except BaseException as error:
            connecting.add_done_callback(_dismiss)
            connecting.add_done_callback(lambda _: self._client.drop())
            if isinstance(error, TimeoutError):
                raise BenchFault(
                    f"{self._address} does not answer; check its port, and whether it wants mqtts:// "
                    "or a client certificate"
                ) from None
            if isinstance(error, aiomqtt.MqttError):
                raise BenchFault(self._access.explain(error)) from None
            raise
        # The client's timeouts are `asyncio.wait_for`, which in Python 3.11 can swallow a cancellation.
        self._client.timeout = math.inf

    async def _disconnect(self, *, orderly: bool) -> None:
        try:
            if orderly:
                with contextlib.suppress(aiomqtt.MqttError, OSError):
                    async with asyncio.timeout(self._terms.timeout_s):
                        await self._client.__aexit__(None, None, None)
        finally:
            self._client.drop()


def _dismiss(abandoned: asyncio.Future[Any]) -> None:
    """Keep asyncio from reporting the failure of work that nobody waits for."""
    if not abandoned.cancelled():
        abandoned.exception()
