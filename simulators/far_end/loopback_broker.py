"""A small MQTT 3.1.1 broker for a simulated cell. It admits anyone, so it listens on loopback only.

It takes messages at any QoS and delivers them at QoS 0, which the standard allows a broker to grant.
It keeps retained messages, but no session beyond its connection.
"""

import asyncio
import contextlib
import io
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from enum import IntEnum

from paho.mqtt.client import topic_matches_sub

from drivers.bench import SetupError
from simulators.far_end.tcp import HOST

MAX_PACKET_BYTES = 1 << 20
MAX_UNSENT_BYTES = 16 << 20
"""A client that is further behind is cut off, since a silently dropped message could hide a limit."""
_CONNECT_S = 10.0


class _Kind(IntEnum):
    CONNECT = 1
    CONNACK = 2
    PUBLISH = 3
    PUBACK = 4
    PUBREC = 5
    PUBREL = 6
    PUBCOMP = 7
    SUBSCRIBE = 8
    SUBACK = 9
    UNSUBSCRIBE = 10
    UNSUBACK = 11
    PINGREQ = 12
    PINGRESP = 13
    DISCONNECT = 14


@dataclass(frozen=True)
class _Message:
    topic: str
    payload: bytes
    retain: bool


class _Body(io.BytesIO):
    """A packet's fields, in order. Raises `ValueError` if they are cut short."""

    def take(self, count: int) -> bytes:
        if len(data := self.read(count)) < count:
            raise ValueError("the packet is too short")
        return data

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def text(self) -> str:
        return self.take(self.number(2)).decode()

    def has_more(self) -> bool:
        return self.tell() < len(self.getvalue())


@dataclass(eq=False)
class _Client:
    transport: asyncio.WriteTransport
    name: str = ""
    will: _Message | None = None
    silence_s: float | None = _CONNECT_S
    filters: set[str] = field(default_factory=set)
    unreleased: set[bytes] = field(default_factory=set)
    """The ids of its messages at QoS 2 that have been passed on, and may come again."""

    def send(self, kind: _Kind, body: bytes = b"", flags: int = 0) -> None:
        header, length = bytearray([kind << 4 | flags]), len(body)
        while length > 0x7F:
            header.append(length & 0x7F | 0x80)
            length >>= 7
        if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.transport.abort()
        if not self.transport.is_closing():
            self.transport.write(bytes([*header, length]) + body)

    def deliver(self, message: _Message, *, retained: bool = False) -> None:
        topic = message.topic.encode()
        self.send(_Kind.PUBLISH, len(topic).to_bytes(2) + topic + message.payload, int(retained))


class _Broker:
    def __init__(self) -> None:
        self.clients: set[_Client] = set()
        self._retained: dict[str, _Message] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients.add(client := _Client(writer.transport))
        try:
            with contextlib.suppress(OSError, EOFError, ValueError):
                kind, _, body = await _packet(reader, client.silence_s)
                if kind is _Kind.CONNECT and self._admit(client, body):
                    while (packet := await _packet(reader, client.silence_s))[0] is not _Kind.DISCONNECT:
                        if client not in self.clients:  # Its successor must not see what it left unread.
                            break
                        self._answer(client, *packet)
                    client.will = None
        finally:
            self._dismiss(client)

    def _admit(self, client: _Client, body: _Body) -> bool:
        if (body.text(), body.number(1)) != ("MQTT", 4):
            client.send(_Kind.CONNACK, b"\x00\x01")
            return False
        flags, keepalive_s, name = body.number(1), body.number(2), body.text()
        if flags & 0x04:
            client.will = _Message(body.text(), body.take(body.number(2)), retain=bool(flags & 0x20))
        for earlier in [it for it in self.clients if name and it.name == name]:
            self._dismiss(earlier)
        client.name, client.silence_s = name, 1.5 * keepalive_s or None
        client.send(_Kind.CONNACK, b"\x00\x00")
        return True

    def _dismiss(self, client: _Client) -> None:
        self.clients.discard(client)
        client.transport.abort()
        will, client.will = client.will, None
        if will:
            self._publish(will)

    def _answer(self, client: _Client, kind: _Kind, flags: int, body: _Body) -> None:
        match kind:
            case _Kind.PUBLISH:
                self._receive(client, flags, body)
            case _Kind.PUBREL:
                client.unreleased.discard(packet_id := body.take(2))
                client.send(_Kind.PUBCOMP, packet_id)
            case _Kind.SUBSCRIBE:
                self._subscribe(client, body)
            case _Kind.UNSUBSCRIBE:
                packet_id = body.take(2)
                while body.has_more():
                    client.filters.discard(body.text())
                client.send(_Kind.UNSUBACK, packet_id)
            case _Kind.PINGREQ:
                client.send(_Kind.PINGRESP)
            case _:
                raise ValueError(f"{kind.name} is out of place")

    def _receive(self, client: _Client, flags: int, body: _Body) -> None:
        qos, topic = flags >> 1 & 3, body.text()
        packet_id = body.take(2 if qos else 0)
        if packet_id not in client.unreleased:
            self._publish(_Message(topic, body.read(), retain=bool(flags & 1)))
        if qos == 2:
            client.unreleased.add(packet_id)
        if qos:
            client.send(_Kind.PUBREC if qos == 2 else _Kind.PUBACK, packet_id)

    def _subscribe(self, client: _Client, body: _Body) -> None:
        packet_id, filters = body.take(2), []
        while body.has_more():
            filters.append(body.text())
            body.take(1)  # The QoS that it asks for.
        client.filters.update(filters)
        client.send(_Kind.SUBACK, packet_id + bytes(len(filters)))
        for message in self._retained.values():
            if message.payload and any(topic_matches_sub(it, message.topic) for it in filters):
                client.deliver(message, retained=True)

    def _publish(self, message: _Message) -> None:
        if message.retain:
            self._retained[message.topic] = message
        for client in self.clients:
            if any(topic_matches_sub(it, message.topic) for it in client.filters):
                client.deliver(message)


async def _packet(reader: asyncio.StreamReader, within_s: float | None) -> tuple[_Kind, int, _Body]:
    """The next packet's kind, flags and body."""
    async with asyncio.timeout(within_s):
        (first,), length = await reader.readexactly(1), 0
        for shift in (0, 7, 14, 21):
            (digit,) = await reader.readexactly(1)
            length |= (digit & 0x7F) << shift
            if digit < 0x80:
                break
        if length > MAX_PACKET_BYTES:
            raise ValueError("the packet is too long")
        return _Kind(first >> 4), first & 0x0F, _Body(await reader.readexactly(length))


@contextlib.asynccontextmanager
async def loopback_broker(port: int) -> AsyncIterator[None]:
    """Serve within the context. Leaving it cuts every connection. Raises `SetupError`."""
    broker, sessions = _Broker(), set[asyncio.Task[None]]()

    def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        sessions.add(session := asyncio.create_task(broker.serve(reader, writer)))
        session.add_done_callback(sessions.discard)
        session.add_done_callback(lambda _: writer.transport.abort())  # Also if it never began.

    try:
        server = await asyncio.start_server(welcome, HOST, port)
    except OSError:
        raise SetupError("url", f"cannot start a broker on port {port}; name another port") from None
    try:
        yield
    finally:
        server.close()
        for session in sessions:
            session.cancel()
        await asyncio.gather(*sessions, return_exceptions=True)
