"""Whole campaigns over Modbus and ASAP3, and with an FMU beside them."""

import asyncio

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import load_plan
from controller.results.run import open_run
from simulators.engine import Engine
from tests.support.cell import (
    ALL_FAULTS,
    free_port,
    watched_cell,
    with_local_policy,
)
from tests.support.cli import PATIENCE_S, in_process, start_dynotune, wait_until
from tests.support.fmus import build_fmu

CELL = """
budget = 3
policy.name = "lhs"
policy.screen = false
objectives.bsfc = "minimize"
limits.t_exh.max = 980
measure = {{ dwell_s = 0.02, settle_s = 0.05, average_s = 0.3, lookahead_s = 0, stale_s = 10, retries = 0 }}

[actuators]
throttle = {{ min = 30, max = 42, safe = 30, max_step = 2 }}
spark = {{ min = 15, max = 24, safe = 15, max_step = 1.5, resolution = 0.75 }}

[bench.tool]
driver = "asap3"
url = "tcp://127.0.0.1:{}"
description = "engine.a2l"
binary = "engine.hex"
period_s = 0.02
fastest_axis = "y"
write.spark = {{ name = "KFZW", axes = ["throttle", 2500] }}
readback.spark = "Spark"
read.t_exh = "TExh"

[bench.dyno]
driver = "modbus"
url = "tcp://127.0.0.1:{}"
period_s = 0.02
write.throttle = {{ holding = 0, scale = 0.01 }}
readback.throttle = {{ input = 0, scale = 0.01 }}
read.bsfc = {{ input = 1, scale = 0.01 }}
heartbeat = {{ coil = 0, period_s = 0.1 }}
"""
COOLING = """
import os
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class cooling(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.t_water = 363.0
        self.register_variable(Real("t_water", causality=Fmi2Causality.output))

    def do_step(self, time_s, step_s):
        if os.path.exists("crash"):
            os._exit(9)
        return True
"""
FMU = """
[bench.cooling]
driver = "fmu"
file = "cooling.fmu"
step_s = 0.05
read.t_water = { variable = "t_water", offset = -273 }

[constraints]
t_water.max = 100
"""


def write_cell(folder, more=""):
    (folder / "cell.toml").write_text(CELL.format(free_port(), free_port()) + more)
    return folder / "cell.toml"


def values_of(tool, plan):
    (pulled,) = asyncio.run(tool.pull(plan.job, ["KFZW"]))
    return set(pulled.values)


def is_home(watched):
    return watched.is_safe("throttle", "spark")


def test_a_crash_of_a_model_sends_the_engine_home_and_the_run_resumes(tmp_path):
    build_fmu(tmp_path, "cooling", COOLING)
    plan = with_local_policy(load_plan(write_cell(tmp_path, FMU)))

    def crash_once_away(progress):
        if progress.demand["throttle"] > 31:
            (tmp_path / "crash").touch()

    with watched_cell(plan) as watched:
        ending = launch.start(plan, tmp_path / "run", observer=crash_once_away)
        assert ending.exit_code == 3
        assert "bench.cooling: the model crashed with exit code 9" in ending.reason
        assert is_home(watched)

        (tmp_path / "crash").unlink()
        assert launch.resume(plan, tmp_path / "run").exit_code == 0
        assert is_home(watched)
        assert watched.jumps == []
    measured = [it for it in open_run(tmp_path / "run").points if it.status is Status.OK]
    assert len(measured) >= 3
    for point in measured:
        assert point.measured["t_water"] == 90
        assert point.measured["t_exh"] == pytest.approx(Engine().steady(point.setpoints)["t_exh"], rel=0.006)


@pytest.mark.parametrize("is_killed", [False, True] if ALL_FAULTS else [True])
def test_a_map_behind_asap3_is_left_as_it_was_found(tmp_path, is_killed):
    plan = load_plan(campaign := write_cell(tmp_path))
    tool = plan.stations[0].driver
    with (
        watched_cell(plan, watchdog_s=600) as watched,
        start_dynotune("run", campaign, "--out", tmp_path / "run", "--yes") as controller,
    ):
        if is_killed:
            wait_until(lambda: watched.cell.demand["spark"] > 16)
            controller.kill()
        controller.communicate(timeout=PATIENCE_S)
        if is_killed:
            assert values_of(tool, plan) != {15}
            parking = in_process("park", tmp_path / "run", "--yes")
            assert parking.returncode == 0, parking.stderr
        else:
            assert controller.returncode == 0
        assert values_of(tool, plan) == {15}
        assert is_home(watched)
        assert watched.jumps == []
