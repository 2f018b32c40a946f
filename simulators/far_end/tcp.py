"""A simulated device's TCP port, on this machine only."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from drivers.bench import BenchFault, SetupError
from drivers.network import Endpoint, reason
from simulators.far_end.wire import Device

HOST = "127.0.0.1"

Receiver = Callable[[bytes], None]
Session = Callable[[Receiver], Receiver]
"""Called for each client with the way to it. It returns what takes the client's bytes, in any pieces."""


def require_loopback(endpoint: Endpoint) -> None:
    """Made-up values must not reach a real cell's network. Raises `SetupError`."""
    if endpoint.host not in (HOST, "localhost"):
        example = f"{endpoint.scheme}://{HOST}:{endpoint.port}"
        raise SetupError("url", f'only this machine can be simulated; write "{example}"')


def through(device: Device, transmit: Receiver) -> Receiver:
    """Send a binary protocol's messages by way of the device's faults, each in two pieces, as TCP may.

    Garbage hits the header too. TCP lets no single wrong byte through, so it stands for a peer that has
    lost its place in the stream, or speaks another protocol.
    """

    def send(message: bytes) -> None:
        def deliver(arrived: bytes) -> None:
            if arrived != message:
                arrived = bytes(byte | 0x80 * (index % 2) for index, byte in enumerate(arrived))
            transmit(arrived[:5])
            transmit(arrived[5:])

        device.send(message, deliver)

    return send


class TcpPort:
    """Leaving `plug` cuts every connection. A receiver cuts its own by raising `ConnectionError`."""

    def __init__(self, endpoint: Endpoint, session: Session, most_clients: int = 100) -> None:
        require_loopback(endpoint)
        self._port = endpoint.port
        self._session = session
        self._most_clients = most_clients
        self._has_listened = False

    @contextlib.asynccontextmanager
    async def plug(self) -> AsyncIterator[None]:
        clients: set[asyncio.Transport] = set()
        is_plugged = True

        def admits() -> bool:
            return is_plugged and len(clients) < self._most_clients

        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Client(self._session, clients, admits), HOST, self._port
            )
        except OSError as error:
            problem = f"cannot listen on port {self._port}: {reason(error)}"
            if self._has_listened:
                raise BenchFault(problem) from error
            raise SetupError("url", f"{problem}; name a free port above 1023") from error
        self._has_listened = True
        try:
            yield
        finally:
            is_plugged = False
            server.close()
            for client in tuple(clients):
                client.abort()
            await asyncio.sleep(0)  # The sockets close in the loop's next round.


class _Client(asyncio.Protocol):
    def __init__(self, session: Session, clients: set[asyncio.Transport], admits: Callable[[], bool]) -> None:
        self._session = session
        self._clients = clients
        self._admits = admits

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        if self._admits():
            self._clients.add(transport)
            self._receive = self._session(self._transmit)
        else:
            transport.abort()

    def data_received(self, data: bytes) -> None:
        try:
            self._receive(data)
        except ConnectionError:
            self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self._transport)

    def _transmit(self, message: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(message)
