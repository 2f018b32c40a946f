"""XCP over UDP and TCP: each packet follows its length and a counter."""

import asyncio
import contextlib
import itertools
import socket
import struct
from collections import deque
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Any

from drivers.bench import BenchFault, TakenOver
from drivers.network import Endpoint, reason
from drivers.xcp.master import PAUSE_S, QUIET_S, SESSION_LOST, Master
from drivers.xcp.protocol import ERROR, SERVICE, Command

HEADER = struct.Struct("<HH")
MAX_PACKET = 16_384
MAX_BEHIND = 100
"""A counter that falls back by more than this has started again."""
RECEIVE_BUFFER = 2_000_000


@dataclass
class Session:
    """What outlasts a connection."""

    port: int = 0
    """Over UDP an ECU knows its master by the port that it sends from. 0 if no session was left open."""
    is_lost: bool = False
    """Over TCP: the ECU has ignored or closed the last connection, while it answered a new one."""


def frames(buffer: bytearray) -> Iterator[tuple[int, bytes]]:
    """Take each whole frame out of the buffer, and give its counter and its packet. Raises `BenchFault`."""
    while len(buffer) >= HEADER.size:
        length, counter = HEADER.unpack_from(buffer)
        if not 0 < length <= MAX_PACKET:
            raise BenchFault(f"what arrives is not XCP: it begins {buffer[:8].hex(' ')}")
        if len(buffer) < HEADER.size + length:
            return
        packet = bytes(buffer[HEADER.size : HEADER.size + length])
        del buffer[: HEADER.size + length]
        yield counter, packet


class Repeats:
    """Finds what UDP has repeated, and DAQ packets that it has delayed beyond newer ones.

    ECUs count in many ways: all packets together, answers apart, or not at all. So a counter is believed
    only once it has been seen to move, and a gap in it means nothing.
    """

    def __init__(self) -> None:
        self._answers: deque[tuple[int, bytes]] = deque(maxlen=8)
        self._newest: int | None = None
        self._moves = 0

    def is_new(self, counter: int, packet: bytes) -> bool:
        if packet[0] >= ERROR:
            counts = len({it for it, _ in self._answers}) == self._answers.maxlen
            if counts and (counter, packet) in self._answers:
                return False
            self._answers.append((counter, packet))
        elif packet[0] < SERVICE:
            if self._moves > 1 and ((self._newest or 0) - counter) % 2**16 < MAX_BEHIND:
                return False
            self._moves += counter != self._newest
            self._newest = counter
        return True


class _Receiver(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, endpoint: Endpoint, master: Master, session: Session) -> None:
        self._endpoint, self._master, self._session = endpoint, master, session
        self._now = asyncio.get_running_loop().time
        self.heard = 0
        self._stream = bytearray()
        self._repeats = Repeats()

    def data_received(self, data: bytes) -> None:
        self.heard += 1
        self._stream += data
        try:
            for _, packet in frames(self._stream):
                self._master.receive(packet, self._now())
        except BenchFault as fault:
            self._stream.clear()
            self._master.fail(fault)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        """What is no XCP is as good as lost."""
        with contextlib.suppress(BenchFault):
            for counter, packet in frames(bytearray(data)):
                if self._repeats.is_new(counter, packet):
                    self._master.receive(packet, self._now())

    def error_received(self, exc: Exception) -> None:
        if isinstance(exc, ConnectionError):  # Nothing listens there, so there is no session either.
            self._session.port = 0
        self._master.fail(BenchFault(f"{self._endpoint}: {reason(exc) if isinstance(exc, OSError) else exc}"))

    def connection_lost(self, exc: Exception | None) -> None:
        self._master.fail(BenchFault("the ECU has hung up: it is off, or another master has it"))


@contextlib.asynccontextmanager
async def over_ethernet(endpoint: Endpoint, master: Master, session: Session) -> AsyncIterator[None]:
    """Connect the master. Raises `BenchFault`, and `SetupError` if another dynotune has the ECU."""
    counters, receiver = itertools.cycle(range(2**16)), _Receiver(endpoint, master, session)
    if session.is_lost:
        session.is_lost = False
        raise TakenOver(SESSION_LOST)
    async with endpoint.claimed():
        transport = await _open(endpoint, receiver, session)
        transmit = transport.write if endpoint.scheme == "tcp" else transport.sendto

        async def send(packet: bytes) -> None:
            transmit(HEADER.pack(len(packet), next(counters)) + packet)
            if packet[0] == Command.DISCONNECT:  # Whether or not its answer comes.
                session.port = 0

        master.send = send
        try:
            await master.connect(after_silence=bool(session.port))
            if endpoint.scheme == "udp":
                session.port = transport.get_extra_info("sockname")[1]
            try:
                yield
            finally:
                if endpoint.scheme == "tcp" and master.fault:
                    session.is_lost = await (
                        _serves_others(endpoint, master.timeout_s)
                        if transport.is_closing()
                        else _is_ignored(endpoint, transport, receiver, master.timeout_s)
                    )
        finally:
            transport.abort()
            await asyncio.sleep(0)  # The socket closes in the loop's next round.


async def _serves_others(endpoint: Endpoint, timeout_s: float) -> bool:
    """Whether an ECU that has hung up on us answers a new connection at once. One that is off does not."""
    with contextlib.suppress(OSError, EOFError), contextlib.ExitStack() as stack:
        async with asyncio.timeout(timeout_s):
            reader, new = await asyncio.open_connection(endpoint.host, endpoint.port)
            stack.callback(new.close)
            await _knock(reader, new)
            return True
    return False


async def _knock(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Returns once CONNECT has been answered."""
    writer.write(HEADER.pack(2, 0) + bytes([Command.CONNECT, 0]))
    await reader.readexactly(HEADER.size)
    writer.write(HEADER.pack(1, 1) + bytes([Command.DISCONNECT]))


async def _is_ignored(
    endpoint: Endpoint, old: asyncio.Transport, receiver: _Receiver, timeout_s: float
) -> bool:
    """Whether the ECU serves a new connection and no longer ours. A dead link serves neither."""
    heard = receiver.heard

    async def is_silent() -> bool:
        old.write(HEADER.pack(1, 0) + bytes([Command.SYNCH]))
        await asyncio.sleep(2 * QUIET_S)
        return receiver.heard == heard and not old.is_closing()

    with contextlib.suppress(OSError, EOFError), contextlib.ExitStack() as stack:
        async with asyncio.timeout(timeout_s + 4 * QUIET_S):
            if await is_silent():
                reader, new = await asyncio.open_connection(endpoint.host, endpoint.port)
                stack.callback(new.close)
                old.write(HEADER.pack(1, 0) + bytes([Command.SYNCH]))
                await asyncio.sleep(PAUSE_S)
                await _knock(reader, new)
                return await is_silent()
    return False


async def _open(endpoint: Endpoint, receiver: _Receiver, session: Session) -> Any:
    loop = asyncio.get_running_loop()
    try:
        if endpoint.scheme == "tcp":
            return (await loop.create_connection(lambda: receiver, endpoint.host, endpoint.port))[0]
        found = await loop.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM)
        family, *_, address = min(found, key=lambda it: it[0] != socket.AF_INET)
        with contextlib.ExitStack() as undo:
            udp = undo.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            try:
                udp.bind(("", session.port))
            except OSError:
                session.port = 0
            udp.connect(address)  # From now on, only the ECU is heard.
            transport, _ = await loop.create_datagram_endpoint(lambda: receiver, sock=udp)
            undo.pop_all()
            return transport
    except OSError as error:
        raise BenchFault(f"{endpoint}: {reason(error)}") from error
