"""Keeps each far end plugged in and ticking, for as long as its device is not to be unplugged."""

import asyncio
import contextlib
import importlib
from collections.abc import AsyncIterator, Mapping
from typing import NoReturn

from drivers.bench import BenchFault, Driver, Job, SetupError
from simulators.far_end.cell import Cell, CellDevice
from simulators.far_end.wire import Device, FarEnd

RATE_HZ = 50
_RETRY_S = 0.2


def far_end_of(wire: str, driver: Driver, job: Job, device: Device) -> FarEnd:
    """The far end for a driver of `WIRES`. Raises `SetupError`."""
    end: FarEnd = importlib.import_module(f"simulators.far_end.{wire}").far_end(driver, job, device)
    return end


@contextlib.asynccontextmanager
async def serving(cell: Cell, ends: Mapping[CellDevice, FarEnd]) -> AsyncIterator[None]:
    """Enter once every wire is served. Raises `SetupError`, whose key begins with the bench's name."""
    period_s = min(1 / RATE_HZ, cell.job.stale_s / 4)
    try:
        async with asyncio.TaskGroup() as tasks:
            ready = {device: asyncio.Event() for device in ends}
            work = [tasks.create_task(_run(cell, period_s))]
            work += [tasks.create_task(_attend(cell, it, ends[it], period_s, ready[it])) for it in ends]
            for event in ready.values():
                await event.wait()
            yield
            for task in work:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


async def _run(cell: Cell, period_s: float) -> NoReturn:
    while True:
        cell.advance()
        await asyncio.sleep(period_s)


async def _attend(
    cell: Cell, device: CellDevice, end: FarEnd, period_s: float, ready: asyncio.Event
) -> NoReturn:
    complaint = None
    while True:
        try:
            if not device.is_unplugged:
                async with end.plug():
                    if complaint:
                        cell.say(f"bench.{device.name}: connected")
                    complaint = None
                    ready.set()
                    while not device.is_unplugged:
                        end.tick()
                        await asyncio.sleep(period_s)
            ready.set()
        except SetupError as error:
            raise SetupError(f"bench.{device.name}.{error.key}", error.problem) from None
        except BenchFault as fault:
            if complaint != (complaint := str(fault)):
                cell.say(f"bench.{device.name}: {fault}; trying again")
        await asyncio.sleep(_RETRY_S)
