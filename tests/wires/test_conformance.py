"""Every driver of ours passes the suite, and drivers with known flaws do not."""

import contextlib
import tomllib
from dataclasses import replace

import pytest

from controller.plan import load_plan
from drivers.mqtt import MqttDriver
from drivers.python import PythonDriver
from simulators import conformance
from simulators.conformance import DriverConformance, WireConformance
from simulators.driver import SimulatorDriver
from simulators.far_end.serving import far_end_of
from tests.support.cell import WIRES, bench_tables, write_campaign


class OurWire(WireConformance):
    wire = ""
    port = 0

    def driver(self, folder):
        return load_plan(write_campaign(folder, self.wire, self.port)).stations[0].driver

    def far_end(self, driver, job, device):
        return far_end_of(self.wire, driver, replace(job, stale_s=0.05), device)


@pytest.mark.parametrize("wire", [it for it in WIRES if it != "mqtt"])
class TestWire(OurWire):
    @pytest.fixture(autouse=True)
    def _wire(self, wire):
        self.wire = wire


class TestMqtt(OurWire):
    wire = "mqtt"

    @pytest.fixture(autouse=True)
    def _broker(self, broker):
        self.port = broker.port


class TestPython(DriverConformance):
    def driver(self, folder):
        (folder / "model.py").write_text("def evaluate(it): return {'bsfc': 300 - it['spark']}")
        return PythonDriver(target="model.py:evaluate")


class TestSimulator(DriverConformance):
    def driver(self, folder):
        return SimulatorDriver(lag=0, rate_hz=100)


class Eager(MqttDriver):
    @contextlib.asynccontextmanager
    async def connect(self, job):
        async with super().connect(job) as bench:
            await bench.write(conformance.SAFE)
            yield bench


class Forgiving(MqttDriver):
    @contextlib.asynccontextmanager
    async def connect(self, job):
        async def with_zero_for_nan(samples):
            async for it in samples:
                yield replace(it, channels={name: x if x == x else 0.0 for name, x in it.channels.items()})

        async with super().connect(job) as bench:
            samples = bench.link.samples()
            bench.link.samples = lambda: with_zero_for_nan(samples)
            yield bench


@pytest.mark.parametrize(
    ("flawed", "test"),
    [
        (Eager, "test_neither_connecting_nor_a_heartbeat_nor_leaving_sends_a_setpoint"),
        (Forgiving, "test_garbage_never_becomes_a_value"),
    ],
)
def test_a_flawed_driver_fails(tmp_path, broker, flawed, test):
    table = tomllib.loads(bench_tables("mqtt", tmp_path, broker.port))["bench"]["dyno"]
    del table["driver"]
    suite = TestMqtt()
    suite.driver = lambda folder: flawed.model_validate(table)
    with pytest.raises(AssertionError):
        getattr(suite, test)(tmp_path)
