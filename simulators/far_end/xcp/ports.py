"""The ECU's UDP or TCP port, or its node on a CAN bus."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any

import can

from drivers.bench import BenchFault, Job, SetupError
from drivers.can.adapter import Adapter
from drivers.files.a2l.interface import CanLayer
from drivers.files.a2l.transports import CanId
from drivers.network import Endpoint, reason
from drivers.xcp.ethernet import HEADER, frames
from drivers.xcp.on_can import frame_of
from simulators.far_end.can_bus import CanNode
from simulators.far_end.tcp import HOST, Receiver, TcpPort, require_loopback, through
from simulators.far_end.wire import Device
from simulators.far_end.xcp.slave import Slave

MAX_DATAGRAM = 1400


class EthernetPort(asyncio.DatagramProtocol):
    """Packets are filled to whole words, and as many as fit share a datagram."""

    def __init__(self, endpoint: Endpoint, slave: Slave, device: Device) -> None:
        require_loopback(endpoint)
        self._port, self._slave, self._device = endpoint.port, slave, device
        self._tcp = TcpPort(endpoint, self._session) if endpoint.scheme == "tcp" else None
        self._udp: asyncio.DatagramTransport | None = None
        self._counters = itertools.cycle(range(2**16))
        self._to_master: Receiver = lambda message: None

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._tcp.plug() if self._tcp else self._bound()

    def send_daq(self, packets: Sequence[tuple[int, bytes]]) -> None:
        self._send([packet for _, packet in packets])

    def _send(self, packets: Sequence[bytes]) -> None:
        messages = [b""]
        for packet in packets:
            filled = packet + b"\xaa" * (-len(packet) % 4)
            if len(messages[-1]) + len(filled) > MAX_DATAGRAM:
                messages.append(b"")
            messages[-1] += HEADER.pack(len(filled), next(self._counters)) + filled
        for message in filter(None, messages):
            self._to_master(message)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        def transmit(message: bytes) -> None:
            def deliver(arrived: bytes) -> None:
                if self._udp:  # UDP's checksum lets no wrong byte through, so garbage is not a frame at all.
                    self._udp.sendto(arrived if arrived == message else b"\xff\xff" + arrived, addr)

            self._device.send(message, deliver)

        with contextlib.suppress(BenchFault):
            self._take(bytearray(data), addr, transmit)

    def _session(self, transmit: Receiver) -> Receiver:
        stream = bytearray()

        def receive(data: bytes) -> None:
            stream.extend(data)
            try:
                self._take(stream, transmit, through(self._device, transmit))
            except BenchFault as fault:
                raise ConnectionError from fault

        return receive

    def _take(self, buffer: bytearray, sender: object, transmit: Receiver) -> None:
        for _, packet in frames(buffer):
            if answer := self._slave.answer(packet, sender):
                self._to_master = transmit
                self._send([answer])

    @contextlib.asynccontextmanager
    async def _bound(self) -> AsyncIterator[None]:
        loop, has_listened = asyncio.get_running_loop(), self._slave.master is not None
        try:
            self._udp, _ = await loop.create_datagram_endpoint(lambda: self, (HOST, self._port))
        except OSError as error:
            problem = f"cannot listen on port {self._port}: {reason(error)}"
            if has_listened:
                raise BenchFault(problem) from error
            raise SetupError("url", f"{problem}; name a free port above 1023") from error
        try:
            yield
        finally:
            self._udp.abort()
            self._udp = None
            await asyncio.sleep(0)  # The socket closes in the loop's next round.


class CanPort:
    """It ignores a command in a frame that is too short, or of the wrong kind."""

    def __init__(self, adapter: Adapter, layer: CanLayer, slave: Slave, device: Device, job: Job) -> None:
        self._layer, self._slave = layer, slave
        self._node = CanNode(adapter, job, device, self._receive)

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._node.plug()

    def send_daq(self, packets: Sequence[tuple[int, bytes]]) -> None:
        """An event that has ids of its own uses them in turn."""
        for number, (event, packet) in enumerate(packets):
            ids = self._layer.events.get(event)
            self._send(packet, ids[number % len(ids)] if ids else self._layer.slave)

    def _send(self, packet: bytes, identity: CanId | None) -> None:
        assert identity
        self._node.send(frame_of(packet, identity, self._layer, least=1))

    def _receive(self, frame: can.Message) -> None:
        layer, data = self._layer, bytes(frame.data)
        ours = (frame.arbitration_id, frame.is_extended_id) == layer.master and frame.is_fd == layer.fd
        if ours and len(data) >= layer.least_length and (answer := self._slave.answer(data, "CAN")):
            self._send(answer, layer.slave)
