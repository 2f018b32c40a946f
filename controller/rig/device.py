"""One bench's connection: its samples in, its setpoints and heartbeats out."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from typing import NoReturn, TypeVar

from controller.plan import Station
from controller.rig.links import DUTIES, TRANSITIONS, Change, Link
from drivers.bench import (
    Bench,
    BenchFault,
    Job,
    PointFailed,
    ReadingsLost,
    Sample,
    SetupError,
    Stepped,
    TakenOver,
)
from drivers.files.errors import InputError
from drivers.timer import every

T = TypeVar("T")

MAX_CLOSE_S = 5.0


class Device:
    """Whatever goes wrong in a driver changes the `link`. Heartbeats go only while the loop `is_awake`."""

    def __init__(
        self,
        station: Station,
        job: Job,
        on_sample: Callable[[Sample], object],
        on_change: Callable[[], None],
        is_awake: Callable[[], bool],
    ) -> None:
        self.station = station
        self.link = Link.DOWN
        self.fault: BenchFault | None = BenchFault(f"bench.{station.name} is not connected")
        """Why the link is not sound."""
        self.bench: Bench | None = None
        self.beat_at = -math.inf
        """When the latest heartbeat left."""
        self._job = job
        self._on_sample = on_sample
        self._on_change = on_change
        self._is_awake = is_awake
        self._has_worked = False
        self._serving: asyncio.Task[None] | None = None

    def note(self, change: Change, reason: str = "") -> None:
        """The one way in which the link changes."""
        if (link := TRANSITIONS[self.link].get(change)) is None:
            return
        self.link = link
        if reason:
            self.fault = (TakenOver if link is Link.LET_GO else BenchFault)(
                f"bench.{self.station.name}: {reason}"
            )
        elif link in (Link.OPEN, Link.LIVE):
            self.fault = None
        # A bench need not inherit from `Bench`, and then it may lack this method.
        if link is Link.LET_GO and self.bench and hasattr(self.bench, "let_go"):
            self.bench.let_go()
        self._on_change()

    async def open(self) -> None:
        """Connect anew. Raises `InputError` for a mistake in the campaign file."""
        await self.close()
        opened: asyncio.Future[Bench] = asyncio.get_running_loop().create_future()
        self._serving = asyncio.create_task(self._serve(opened))
        try:
            self.bench = await asyncio.wait_for(opened, self.station.wiring.timeout_s)
        except Exception as error:
            # What has worked once is no mistake: after a replug, the system may hold the port for a moment.
            if isinstance(error, SetupError) and not self._has_worked:
                raise InputError(f"bench.{self.station.name}.{error}") from error
            self.fail(error, "cannot connect: ")
        else:
            self._has_worked, self.beat_at = True, asyncio.get_running_loop().time()
            if not self._serving.done():
                self.note(Change.CONNECTED)

    async def close(self) -> None:
        if self._serving:
            self.note(Change.FAILED, "" if self.fault else "it is not connected")
            self._serving.cancel()
            await asyncio.wait([self._serving], timeout=MAX_CLOSE_S)
        self._serving = self.bench = None

    async def write(self, setpoints: Mapping[str, float]) -> Sample | None:
        """Raises `BenchFault`, after which it is unknown whether the setpoints arrived."""
        if not DUTIES[self.link].writes or self.bench is None:
            raise self.fault or BenchFault(f"bench.{self.station.name} takes no setpoint just now")
        if self.station.wiring.by_hand:  # A person is shown only what is theirs to set.
            setpoints = {name: it for name, it in setpoints.items() if name in self.station.writes}
        sample = await self.call(self.bench.write(setpoints))
        self.note(Change.WRITTEN)
        return sample

    async def measure(self, setpoints: Mapping[str, float]) -> Sample | None:
        """For a bench that measures on call, where the engine stands. Raises `BenchFault`."""
        if isinstance(self.bench, Stepped) and DUTIES[self.link].writes:
            return await self.call(self.bench.measure(setpoints))
        return await self.write(setpoints)

    async def call(self, work: Awaitable[T]) -> T:
        """Await a method of the `bench`. No timeout hurries a person. Raises `BenchFault`."""
        wiring = self.station.wiring
        try:
            async with asyncio.timeout(None if wiring.by_hand else wiring.timeout_s):
                return await work
        except PointFailed:
            raise
        except Exception as error:
            raise self.fail(error) from error

    def fail(self, error: BaseException, doing: str = "") -> BenchFault:
        """Take the device down, or let go of it. Its heartbeat stops, so that its own watchdog can act."""
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        reason = (
            str(error) if isinstance(error, BenchFault | SetupError) else f"{type(error).__name__}: {error}"
        )
        if isinstance(error, TimeoutError):
            reason = f"no answer within {self.station.wiring.timeout_s:g} s"
        self.note(Change.TAKEN_OVER if isinstance(error, TakenOver) else Change.FAILED, doing + reason)
        assert self.fault is not None
        return self.fault

    async def _serve(self, opened: asyncio.Future[Bench]) -> None:
        try:
            async with self.station.driver.connect(self._job) as bench, asyncio.TaskGroup() as tasks:
                opened.set_result(bench)
                tasks.create_task(self._listen(bench))
                if period_s := self.station.wiring.beat_period_s:
                    tasks.create_task(self._beat(bench, period_s))
        except Exception as error:
            if not opened.done():
                opened.set_exception(error)
            elif self._serving is asyncio.current_task():
                self.fail(error)

    async def _listen(self, bench: Bench) -> NoReturn:
        """It goes on after a takeover: only the readbacks can still tell whether the engine is safe."""
        was_told = False
        while True:
            try:
                async for sample in bench.samples():
                    self._on_sample(sample)
                raise BenchFault("the samples have ended")
            except ReadingsLost as loss:
                self.note(Change.FELL_SILENT, str(loss))
            except Exception as error:
                self.fail(error)  # At once: disconnecting may take a while.
                if was_told or not (was_told := isinstance(error, TakenOver)):
                    raise

    async def _beat(self, bench: Bench, period_s: float) -> None:
        async for _ in every(period_s):
            if DUTIES[self.link].beats and self._is_awake():
                try:
                    async with asyncio.timeout(self.station.wiring.timeout_s):
                        await bench.beat()
                except TakenOver as takeover:
                    self.fail(takeover)
                self.beat_at = asyncio.get_running_loop().time()
