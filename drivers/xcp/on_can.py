"""XCP over CAN and CAN FD: each packet is the data of one frame."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import can
from can.util import dlc2len, len2dlc

from drivers.bench import BenchFault, Job
from drivers.can.adapter import Adapter, Tap, Use
from drivers.files.a2l.interface import CanLayer
from drivers.xcp.master import Master

OPENING_S = 5.0


def use_of(layer: CanLayer) -> Use:
    assert layer.master
    heard = layer.heard
    return Use({layer.master}, lambda *identity: identity in heard, layer.fd, layer.fast_data, asks=True)


def frame_of(packet: bytes, identity: tuple[int, bool], layer: CanLayer, least: int) -> can.Message:
    """Many ECUs ignore a frame of under 8 bytes, and none minds the filling."""
    return can.Message(
        arbitration_id=identity[0],
        is_extended_id=identity[1],
        is_fd=layer.fd,
        bitrate_switch=layer.fast_data,
        data=packet.ljust(dlc2len(len2dlc(max(len(packet), least))), b"\0"),
    )


@contextlib.asynccontextmanager
async def over_can(adapter: Adapter, layer: CanLayer, master: Master, job: Job) -> AsyncIterator[None]:
    """Connect the master. Raises `BenchFault`, and `SetupError` if another master is at work."""
    async with adapter.attach(job, use_of(layer), OPENING_S) as tap:

        async def send(packet: bytes) -> None:
            assert layer.master
            await tap.send([frame_of(packet, layer.master, layer, layer.least_length)])

        master.send = send
        listening = asyncio.create_task(_listen(tap, master))
        try:
            await master.connect()
            master.max_cto = min(master.max_cto, 64 if layer.fd else 8)
            yield
        finally:
            listening.cancel()
            await asyncio.wait([listening])


async def _listen(tap: Tap, master: Master) -> None:
    try:
        async for frame, _, time in tap.arrivals():
            if frame:
                master.receive(bytes(frame.data), time)
    except BenchFault as fault:
        master.fail(fault)
