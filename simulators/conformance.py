"""The tests that every driver passes. Subclass one of the two suites in a test module of your own.

They wait on conditions, so they hold on a loaded machine, and need nothing but pytest.
"""

import asyncio
import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from drivers.bench import Bench, BenchFault, Driver, Job, Pace, Sample, SetupError, Span, Wiring
from simulators.far_end.faults import garble
from simulators.far_end.wire import Device, FarEnd

ACTUATORS = {
    "throttle": Span(10, 100, 30),
    "wastegate": Span(0, 100, 100),
    "spark": Span(0, 39, 15),
    "lam": Span(0.78, 1.1, 0.9),
}
CHANNELS = {"t_exh": 850.0, "p_max": 70.0, "bmep": 12.0, "bsfc": 250.0}
"""A driver under test maps any of `ACTUATORS` and of these, with what the far end reports."""
AWAY = {"throttle": 35.0, "wastegate": 95.0, "spark": 16.5, "lam": 0.92}
SAFE = {name: span.safe for name, span in ACTUATORS.items()}
PATIENCE_S = 60.0
QUIET_S = 0.3
"""How long it is watched that something does not happen."""
_TOLERANCE = 0.005

Suite = TypeVar("Suite", bound="DriverConformance")


def _test(check: Callable[[Suite, Job], Coroutine[Any, Any, None]]) -> Callable[[Suite, Path], None]:
    """A plain pytest test, which also fails if the driver leaves a task behind."""

    async def run(suite: Suite, job: Job) -> None:
        async with asyncio.timeout(PATIENCE_S):
            await check(suite, job)
            await _until(lambda: len(asyncio.all_tasks()) == 1)

    def test(self: Suite, tmp_path: Path) -> None:
        # The controller's kind of loop, on Windows too.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(run(self, Job(tmp_path, ACTUATORS, {"t_exh": (-math.inf, 980)}, stale_s=self.stale_s)))

    return test


class DriverConformance(ABC):
    """For any driver, be it a wire, a model or a function."""

    stale_s = 5.0

    @abstractmethod
    def driver(self, folder: Path) -> Driver:
        """A new instance of the table under test. Files that it needs go into `folder`."""

    @contextlib.asynccontextmanager
    async def served(self, job: Job) -> AsyncIterator[Driver]:
        """The driver, while there is something for it to connect to."""
        yield self.driver(job.folder)

    @_test
    async def test_the_wiring_is_known_without_a_bench_and_agrees_with_itself(self, job: Job) -> None:
        wiring = self.driver(job.folder).wiring(job)
        writes = ACTUATORS.keys() if wiring.writes is None else wiring.writes
        assert wiring.summary.isprintable()
        assert wiring.grids.keys() <= writes <= ACTUATORS.keys()
        assert wiring.readbacks <= ACTUATORS.keys()
        assert not ACTUATORS.keys() & (wiring.channels or ())
        assert all(grid.step > 0 for grid in wiring.grids.values())
        assert 0 < wiring.timeout_s < math.inf

    @_test
    async def test_an_unknown_key_is_refused(self, job: Job) -> None:
        with contextlib.suppress(ValidationError):
            driver = self.driver(job.folder)
            type(driver).model_validate(driver.model_dump(exclude_unset=True) | {"no_such_key": 1})
            raise AssertionError("the table took a key that it does not know")

    @_test
    async def test_every_promised_signal_arrives_on_each_new_connection(self, job: Job) -> None:
        async with self.served(job) as driver:
            wiring = driver.wiring(job)
            for setpoints in (AWAY, SAFE):
                async with _connected(driver, job) as heard:
                    if sample := await heard.bench.write(setpoints):
                        heard.samples.append(sample)
                    assert (sample is not None) == (wiring.pace is Pace.CALL)
                    await heard.reports({name: setpoints[name] for name in wiring.readbacks})
                    await heard.reports_numbers(wiring)

    @_test
    async def test_samples_are_stamped_on_the_loops_clock_and_in_order(self, job: Job) -> None:
        now = asyncio.get_running_loop().time
        async with self.served(job) as driver:
            began = now()
            async with _connected(driver, job) as heard:
                for _ in range(3):
                    if sample := await heard.bench.write(SAFE):
                        heard.samples.append(sample)
                await _until(lambda: len(heard.samples) >= 3)
        latest: dict[str, float] = {}
        for sample in heard.samples:
            for name in (*sample.channels, *sample.readbacks):
                assert latest.get(name, began - job.stale_s) <= sample.time <= now()
                latest[name] = sample.time


class ScriptedDevice:
    """A `Device` that reports what a test tells it to, and keeps what it is sent."""

    def __init__(self) -> None:
        self.channels = dict(CHANNELS)
        self.positions = dict(SAFE)
        self.demands: list[Mapping[str, float]] = []
        self.beats = 0
        self.spoil: Callable[[bytes], bytes] = bytes

    def read(self) -> Sample:
        return Sample(asyncio.get_running_loop().time(), dict(self.channels), dict(self.positions))

    def demand(self, setpoints: Mapping[str, float]) -> None:
        self.demands.append(setpoints)
        self.positions |= setpoints

    def beat(self) -> None:
        self.beats += 1

    def send(self, message: bytes, transmit: Callable[[bytes], None]) -> None:
        if spoiled := self.spoil(message):
            transmit(spoiled)


class WireConformance(DriverConformance):
    """For a driver of `Pace.WIRE`, which writes an actuator and reads a channel, each to within 0.5 %."""

    @abstractmethod
    def far_end(self, driver: Any, job: Job, device: Device) -> FarEnd:
        """The other end of the driver's wire. `simulators.far_end.wire` says what it does."""

    @contextlib.asynccontextmanager
    async def served(self, job: Job, device: Device | None = None) -> AsyncIterator[Driver]:
        driver = self.driver(job.folder)
        async with plugged(self.far_end(driver, job, device or ScriptedDevice())):
            yield driver

    @_test
    async def test_values_cross_the_wire_both_ways_in_the_campaigns_units(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            wiring = driver.wiring(job)
            assert wiring.writes
            await heard.bench.write(AWAY)
            await _until(
                lambda: _agree(device.positions, SAFE | {it: AWAY[it] for it in wiring.writes or ()})
            )
            await heard.reports(_channels(wiring))

    @_test
    async def test_neither_connecting_nor_a_heartbeat_nor_leaving_sends_a_setpoint(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver:
            async with _connected(driver, job) as heard:
                await heard.reports(_channels(driver.wiring(job)))
                await heard.bench.beat()
            await asyncio.sleep(QUIET_S)
        assert not device.demands

    @_test
    async def test_a_probe_hears_the_channels_and_sends_no_setpoint(self, job: Job) -> None:
        probing = replace(job, overhear=lambda source, content: None)
        async with self.served(job, device := ScriptedDevice()) as driver:
            async with _connected(driver, probing) as heard:
                await heard.reports(_channels(driver.wiring(job)))
            await asyncio.sleep(QUIET_S)
        assert not device.demands

    @_test
    async def test_the_last_write_arrives_although_the_connection_ends_at_once(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver:
            async with driver.connect(job) as bench:
                await bench.write(AWAY)
            writes = driver.wiring(job).writes or ()
            await _until(lambda: _agree(device.positions, {name: AWAY[name] for name in writes}))

    @_test
    async def test_a_heartbeat_goes_out_when_it_is_asked_for_and_not_by_itself(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            if period_s := driver.wiring(job).beat_period_s:
                await heard.bench.write(SAFE)
                await _until_steady(lambda: device.beats, QUIET_S + 3 * period_s)
                before = device.beats
                await heard.bench.beat()
                await _until(lambda: device.beats > before)

    @_test
    async def test_a_value_that_is_flagged_invalid_is_nan_or_a_fault(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            await heard.reports(true := _channels(driver.wiring(job)))
            device.channels = dict.fromkeys(CHANNELS, math.nan)
            await _until(lambda: heard.fault or all(math.isnan(heard.latest()[name]) for name in true))
        heard.assert_only(CHANNELS | SAFE)

    @_test
    async def test_garbage_never_becomes_a_value(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            await heard.reports(_channels(driver.wiring(job)))
            device.spoil = garble
            await asyncio.sleep(QUIET_S)
            device.spoil = bytes
            await asyncio.sleep(QUIET_S)
        heard.assert_only(CHANNELS | SAFE)

    @_test
    async def test_silence_is_not_filled_with_old_values(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            await heard.reports(_channels(driver.wiring(job)))
            device.spoil = lambda message: b""
            await _until_steady(lambda: len(heard.numbers()), QUIET_S)

    @_test
    async def test_after_an_unplug_a_new_connection_brings_only_new_values(self, job: Job) -> None:
        driver, device = self.driver(job.folder), ScriptedDevice()
        far_end, channels = self.far_end(driver, job, device), _channels(driver.wiring(job))
        async with contextlib.AsyncExitStack() as plug:
            await plug.enter_async_context(plugged(far_end))
            async with _connected(driver, job) as heard:
                await heard.reports(channels)
                await heard.bench.write(AWAY)
                await plug.aclose()
                await _until_steady(lambda: len(heard.numbers()), QUIET_S)
                with contextlib.suppress(BenchFault):
                    await heard.bench.write(AWAY)
        device.channels, device.positions = {name: it / 2 for name, it in CHANNELS.items()}, dict(SAFE)
        async with plugged(far_end), _connected(driver, job) as heard:
            await heard.reports({name: device.channels[name] for name in channels})
        heard.assert_only(device.channels | SAFE)
        assert device.positions == SAFE, "a write from before the unplug was sent again"

    @_test
    async def test_a_second_controller_is_refused_and_the_first_goes_on(self, job: Job) -> None:
        async with self.served(job, device := ScriptedDevice()) as driver, _connected(driver, job) as heard:
            with contextlib.suppress(SetupError):
                async with self.driver(job.folder).connect(job):
                    raise AssertionError("two controllers are connected; see drivers.ports.claim")
            device.channels = {name: it / 2 for name, it in CHANNELS.items()}
            await heard.reports({name: device.channels[name] for name in _channels(driver.wiring(job))})


class _Heard:
    """All that has come over one connection."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.samples: list[Sample] = []
        self.fault: BenchFault | None = None

    async def listen(self) -> None:
        try:
            async for sample in self.bench.samples():
                self.samples.append(sample)
            raise AssertionError("the samples ended without a BenchFault")
        except BenchFault as fault:
            self.fault = fault

    def values(self) -> list[tuple[str, float]]:
        return [pair for it in self.samples for pair in (*it.channels.items(), *it.readbacks.items())]

    def numbers(self) -> list[tuple[str, float]]:
        return [(name, value) for name, value in self.values() if not math.isnan(value)]

    def latest(self) -> dict[str, float]:
        return dict(self.values())

    async def reports(self, expected: Mapping[str, float]) -> None:
        await _until(lambda: self.fault or _agree(self.latest(), expected))
        assert not self.fault, self.fault

    async def reports_numbers(self, wiring: Wiring) -> None:
        await _until(lambda: self.numbers() and dict(self.numbers()).keys() >= (wiring.channels or set()))

    def assert_only(self, true: Mapping[str, float]) -> None:
        false = [(name, value) for name, value in self.numbers() if not _agree(true, {name: value})]
        assert not false, f"these values were never sent: {false[:5]}"


@contextlib.asynccontextmanager
async def _connected(driver: Driver, job: Job) -> AsyncIterator[_Heard]:
    async with driver.connect(job) as bench, _running((heard := _Heard(bench)).listen()):
        yield heard


@contextlib.asynccontextmanager
async def plugged(far_end: FarEnd) -> AsyncIterator[None]:
    """Serve a far end, which sends what it sends unasked 50 times a second."""

    async def tick() -> None:
        while True:
            far_end.tick()
            await asyncio.sleep(0.02)

    async with far_end.plug(), _running(tick()):
        yield


@contextlib.asynccontextmanager
async def _running(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(work)
        yield
        task.cancel()


def _channels(wiring: Wiring) -> dict[str, float]:
    assert wiring.channels
    return {name: CHANNELS[name] for name in wiring.channels}


def _agree(values: Mapping[str, float], expected: Mapping[str, float]) -> bool:
    return all(
        math.isclose(values.get(name, math.nan), it, rel_tol=_TOLERANCE) for name, it in expected.items()
    )


async def _until(condition: Callable[[], object]) -> None:
    while not condition():  # noqa: ASYNC110 - the driver under test gives no sign.
        await asyncio.sleep(0.005)


async def _until_steady(count: Callable[[], int], span_s: float) -> None:
    """What was under way may yet arrive, but then the count has to stop."""
    before = None
    while before != (before := count()):  # noqa: ASYNC110
        await asyncio.sleep(span_s)
