"""One bench's connection: its samples in, its setpoints and heartbeats out."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from typing import NoReturn, TypeVar

from controller.errors import InputError
from controller.plan import Station
from drivers.bench import (
    Bench,
    BenchFault,
    ByHand,
    Job,
    PointFailed,
    Restoring,
    Sample,
    SetupError,
    TakenOver,
)
from drivers.timer import every

T = TypeVar("T")

MAX_CLOSE_S = 5.0


class Device:
    """Whatever goes wrong in a driver takes its device down, with the reason in `fault`."""

    def __init__(
        self, station: Station, job: Job, on_sample: Callable[[Sample], object], on_change: Callable[[], None]
    ) -> None:
        self.station = station
        self.fault: BenchFault | None = BenchFault(f"bench.{station.name} is not connected")
        self.beat_until = -math.inf
        """Heartbeats stop at this time unless the control loop moves it on."""
        self.beat_at = -math.inf
        """When the latest heartbeat left."""
        self.is_muted = False
        """Whether heartbeats are held back, so that the bench's watchdog acts."""
        self._job = job
        self._on_sample = on_sample
        self._on_change = on_change
        self._has_worked = False
        self._bench: Bench | None = None
        self._serving: asyncio.Task[None] | None = None

    @property
    def is_let_go(self) -> bool:
        """Whether someone else has its actuators. Nothing more is sent to it, but its samples still come."""
        return isinstance(self.fault, TakenOver)

    async def open(self) -> None:
        """Connect anew. Raises `InputError` for a mistake in the campaign file."""
        await self.close()
        opened: asyncio.Future[Bench] = asyncio.get_running_loop().create_future()
        self._serving = asyncio.create_task(self._serve(opened))
        try:
            self._bench = await asyncio.wait_for(opened, self.station.wiring.timeout_s)
        except Exception as error:
            # What has worked once is no mistake: after a replug, the system may hold the port for a moment.
            if isinstance(error, SetupError) and not self._has_worked:
                raise InputError(f"bench.{self.station.name}.{error}") from error
            self.fail(error, "cannot connect: ")
        else:
            self._has_worked = True
            if not self._serving.done() and not self.is_let_go:
                self.fault, self.beat_at = None, asyncio.get_running_loop().time()

    async def close(self) -> None:
        self.fault = self.fault or BenchFault(f"bench.{self.station.name} is not connected")
        if self._serving:
            self._serving.cancel()
            await asyncio.wait([self._serving], timeout=MAX_CLOSE_S)
        self._serving = self._bench = None

    async def write(self, setpoints: Mapping[str, float]) -> Sample | None:
        """Raises `BenchFault`, after which it is unknown whether the setpoints arrived."""
        if self.fault:
            raise self.fault
        assert self._bench is not None
        if self.station.wiring.by_hand:  # A person is shown only what is theirs to set.
            setpoints = {name: it for name, it in setpoints.items() if name in self.station.writes}
        try:
            async with asyncio.timeout(self.station.wiring.timeout_s):
                return await self._bench.write(setpoints)
        except PointFailed:
            raise
        except Exception as error:
            raise self.fail(error) from error

    async def restore(self) -> bool:
        """As `Restoring.restore`. Raises `BenchFault`."""
        if self.fault:
            raise self.fault
        assert isinstance(self._bench, Restoring)
        try:
            async with asyncio.timeout(self.station.wiring.timeout_s):
                return await self._bench.restore()
        except Exception as error:
            raise self.fail(error) from error

    async def ask(self, question: Callable[[ByHand], Awaitable[T]]) -> T:
        """No timeout hurries a person. Raises `BenchFault`."""
        if self.fault:
            raise self.fault
        assert isinstance(self._bench, ByHand)
        try:
            return await question(self._bench)
        except PointFailed:
            raise
        except Exception as error:
            raise self.fail(error) from error

    def fail(self, error: BaseException, doing: str = "") -> BenchFault:
        """Take the device down. Its heartbeat stops, so that its own watchdog can act."""
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if self.fault and self.is_let_go:
            return self.fault
        if isinstance(error, TimeoutError):
            reason = f"no answer within {self.station.wiring.timeout_s:g} s"
        else:
            reason = (
                str(error)
                if isinstance(error, BenchFault | SetupError)
                else f"{type(error).__name__}: {error}"
            )
        kind = TakenOver if isinstance(error, TakenOver) else BenchFault
        self.fault = kind(f"bench.{self.station.name}: {doing}{reason}")
        if self.is_let_go and (let_go := getattr(self._bench, "let_go", None)):
            let_go()
        self._on_change()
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
        try:
            try:
                await self._pass_on(bench)
            except TakenOver as takeover:
                self.fail(takeover)
            await self._pass_on(bench)  # Only the readbacks can still tell whether the engine is safe.
        except Exception as error:
            self.fail(error)  # At once: disconnecting may take a while.
            raise

    async def _pass_on(self, bench: Bench) -> NoReturn:
        async for sample in bench.samples():
            self._on_sample(sample)
        raise BenchFault("the samples have ended")

    async def _beat(self, bench: Bench, period_s: float) -> None:
        loop = asyncio.get_running_loop()
        async for _ in every(period_s):
            if self.fault is None and not self.is_muted and loop.time() < self.beat_until:
                try:
                    async with asyncio.timeout(self.station.wiring.timeout_s):
                        await bench.beat()
                except TakenOver as takeover:
                    self.fail(takeover)
                self.beat_at = loop.time()
