"""FMUs of FMI 2 and 3 that pythonfmu and pythonfmu3 have built."""

import asyncio
import math
import re
import sys
import tomllib
import zipfile

import psutil
import pytest

from controller import launch
from controller.clock import VirtualTimeLoop
from controller.plan import make_plan
from controller.results.run import open_run
from drivers.bench import BenchFault, Grid, Job, SetupError, Span
from drivers.fmu import FmuDriver
from dynotune import templates
from simulators.conformance import DriverConformance
from tests.support.fmus import build_fmu, build_fmu_of_template

MODEL = """
import math, os, time
from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String

class lag(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.u, self.gear, self.on, self.tau = 0.0, 0, False, 1.0
        self.y, self.clock, self.label = 0.0, 0.0, ""
        given, made, fixed = Fmi2Causality.input, Fmi2Causality.output, Fmi2Variability.fixed
        self.register_variable(Real("u", causality=given))
        self.register_variable(Integer("gear", causality=given, variability=Fmi2Variability.discrete))
        self.register_variable(Boolean("on", causality=given, variability=Fmi2Variability.discrete))
        self.register_variable(Real("tau", causality=Fmi2Causality.parameter, variability=fixed))
        self.register_variable(Real("y", causality=made))
        self.register_variable(Real("clock", causality=made))
        self.register_variable(String("label", causality=made, variability=Fmi2Variability.discrete))

    def do_step(self, time_s, step_s):
        print("a model that talks", flush=True)
        if self.gear == 7:
            os.write(2, b"out of memory")
            os._exit(9)
        time.sleep({8: 1000, 6: 0.05}.get(self.gear, 0))
        self.y += (self.u * self.on - self.y) * (1 - math.exp(-step_s / self.tau))
        self.clock = time_s + step_s
        return self.gear != 9
"""
TABLE = """
step_s = 0.05
parameters = { tau = 200, on = true }
write = { spark = { variable = "u", scale = 10 }, gear = "gear" }
read = { y = { variable = "y", offset = 100 }, clock = "clock" }
"""
ACTUATORS = {"spark": Span(0, 40, 0), "gear": Span(0, 9, 1)}


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    third = MODEL.replace("pythonfmu", "pythonfmu3").replace("Fmi2", "Fmi3")
    third = third.replace("Real", "Float64").replace("Integer", "Int32")
    return {
        2: build_fmu(tmp_path_factory.mktemp("two"), "lag", MODEL),
        3: build_fmu(tmp_path_factory.mktemp("three"), "lag", third, "pythonfmu3"),
    }


def driver_of(path, **changes):
    return FmuDriver.model_validate({"file": path.name} | tomllib.loads(TABLE) | changes)


def samples_after(path, setpoints, count, loop=VirtualTimeLoop, stale_s=100, **changes):
    async def run():
        async with driver_of(path, **changes).connect(Job(path.parent, ACTUATORS, stale_s=stale_s)) as bench:
            await bench.write(setpoints)
            samples = bench.samples()
            return [await anext(samples) for _ in range(count)]

    before = psutil.Process().children()
    try:
        with asyncio.Runner(loop_factory=loop) as runner:
            return runner.run(run())
    finally:
        assert set(psutil.Process().children()) <= set(before)


def edited(path, folder, old="", new="", rename=lambda name: name):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(folder / path.name, "w") as copy:
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(rename(name), re.sub(old, new, data.decode()) if name.endswith(".xml") else data)
    return folder / path.name


@pytest.mark.parametrize("version", [2, 3])
def test_a_lag_follows_its_formula_in_virtual_time(fmus, version):
    samples = samples_after(fmus[version], {"spark": 30, "gear": 2}, 21, period_s=10)
    assert samples[0].readbacks == {"spark": 0, "gear": 1}
    assert samples[-1].readbacks == {"spark": 30, "gear": 2}
    assert samples[-1].time == pytest.approx(200)
    assert samples[-1].channels == pytest.approx({"y": 100 + 3 * (1 - 1 / math.e), "clock": 200})


@pytest.mark.parametrize(
    ("version", "gear", "changes", "message"),
    [
        (2, 9, {}, "the model failed at 0 s: fmi2DoStep"),
        (3, 9, {}, "the model failed at 0 s"),
        (2, 7, {}, "crashed with exit code 9. .*out of memory"),
        (2, 8, {"timeout_s": 2}, "did not answer in timeout_s = 2"),
        (2, 6, {"loop": asyncio.SelectorEventLoop, "stale_s": 0.2, "step_s": 0.01}, "slower than real time"),
    ],
)
def test_a_model_that_fails_crashes_hangs_or_lags_is_a_fault(fmus, version, gear, changes, message):
    with pytest.raises(BenchFault, match=message):
        samples_after(fmus[version], {"spark": 0, "gear": gear}, 5, **changes)


def test_the_wiring_has_the_models_units_steps_and_whole_numbers(fmus, tmp_path):
    path = edited(fmus[2], tmp_path, r'(?s)(name="clock".*?<Real)', r'\1 unit="s"')
    wiring = driver_of(path).wiring(Job(tmp_path, ACTUATORS))
    assert (wiring.units["clock"], wiring.grids) == ("s", {"gear": Grid(0, 1)})


@pytest.mark.parametrize(
    ("changes", "edit", "message"),
    [
        ({"file": "other.fmu"}, {}, "file: cannot read"),
        ({"file": __file__}, {}, "not a ZIP archive"),
        ({}, {"rename": lambda it: f"lag/{it}"}, "no modelDescription.xml at its top"),
        ({}, {"rename": lambda it: re.sub("binaries/[^/]+", r"\g<0>x", it)}, "was built for"),
        ({}, {"old": "</fmiModelDescription>"}, "is broken"),
        ({}, {"old": "CoSimulation", "new": "ModelExchange"}, "not for co-simulation"),
        ({}, {"old": r'(?s)(name="u".*?<Real)', "new": r'\1 max="3"'}, "from -inf to 3, and so not 4"),
        ({"step_s": None}, {}, "step_s: required"),
        ({"step_s": 2}, {}, "step_s: values would go stale"),
        ({"read": {"y": "Clock"}}, {}, 'read.y: the model has no "Clock"; did you mean "clock"?'),
        ({"read": {"y": "label"}}, {}, "label is of type String"),
        ({"write": {"spark": "y"}}, {}, "output variable; name an input"),
        ({"write": {"spark": "tau"}, "parameters": {}}, {}, "fixed parameter variable"),
        ({"write": {"spark": "on"}, "parameters": {}}, {}, "from 0 to 1, and so not 40"),
        ({"parameters": {"u": 1}}, {}, "parameters.u sets u already"),
    ],
)
def test_a_mistake_is_named_without_running_the_model(fmus, tmp_path, changes, edit, message):
    with pytest.raises(SetupError, match=re.escape(message)):
        driver_of(edited(fmus[2], tmp_path, **edit), **changes).wiring(Job(tmp_path, ACTUATORS))


def test_without_fmpy_the_extra_is_named(fmus, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(SetupError, match=r"dynotune\[fmu\]: .* pip install fmpy"):
        driver_of(fmus[2]).wiring(Job(fmus[2].parent, ACTUATORS))


def test_the_template_runs_on_the_model_in_its_comments(tmp_path):
    build_fmu_of_template(tmp_path)
    text = templates.read("fmu").replace("budget = 60", 'budget = 4\npolicy.name = "lhs"')
    assert launch.start(make_plan(text.replace("0.01", "0.1"), tmp_path), tmp_path / "run").exit_code == 0
    points = open_run(tmp_path / "run").points
    assert len({point.measured["bsfc"] for point in points}) == 4
    for point in points:
        spark, throttle = point.setpoints["spark"], point.setpoints["throttle"] / 100
        true = 235 + 0.2 * (spark - 24) ** 2 + 180 * (throttle - 0.7) ** 2
        assert point.measured["bsfc"] == pytest.approx(true)


class TestConformance(DriverConformance):
    @pytest.fixture(autouse=True)
    def _model(self, fmus):
        self.file = str(fmus[3])

    def driver(self, folder):
        return FmuDriver(file=self.file, step_s=0.01, write={"spark": "u"}, read={"bsfc": "y"})
