import itertools
import re

import pytest

from controller.journal import read_journal
from controller.results.run import open_run
from simulators.engine import Engine
from tests.support.cell import simulator_process, write_campaign
from tests.support.cli import in_process

SPEED = """
write.speed = { topic = "cell/dyno", field = "rpm", scale = 7, resolution = 1 }
readback.speed = { topic = "cell/data", field = "actual.rpm" }

[conditions]
speed = { values = [3000, 3500], safe = 3500, max_step = 250 }
"""


def test_a_map_runs_over_a_wire_that_rounds_its_condition(tmp_path, broker):
    campaign = write_campaign(tmp_path, "mqtt", broker.port, budget=6, policy="auto", confirm=1)
    campaign.write_text(campaign.read_text() + SPEED)
    with simulator_process(campaign, "--lag", 0) as said:
        result = in_process("run", campaign, "--out", tmp_path / "run", "--yes")
    assert result.returncode == 0, result.stderr
    assert "ending with speed = 3500, throttle = 30" in said()
    for cell, speed in zip(open_run(tmp_path / "run").map(), [3000, 3500], strict=True):
        assert (cell.conditions, cell.state) == ({"speed": speed}, "confirmed")
        truth = Engine().steady({"speed": speed, **cell.calibration.setpoints})
        assert cell.calibration.measured["bmep"] == pytest.approx(truth["bmep"], rel=0.05)
    with read_journal(tmp_path / "run") as journal:
        speeds = [step.setpoints["speed"] for step in journal.steps()]
    assert min(speeds) == 3003  # The lowest multiple of 7 in range.
    assert all(abs(one - other) <= 250 for one, other in itertools.pairwise(speeds))


DYNO_MESSAGES = """
BO_ 272 DynoDemand: 4 Controller
 SG_ Speed : 0|16@1+ (0.25,0) [0|8000] "rpm" Ecu
 SG_ Load : 16|16@1+ (0.01,0) [0|30] "bar" Ecu

BO_ 528 DynoActual: 4 Ecu
 SG_ Speed : 0|16@1+ (0.25,0) [0|8000] "rpm" Controller
 SG_ Load : 16|16@1+ (0.01,0) [0|30] "bar" Controller

"""
TORQUE_MODE = """
write.speed = "DynoDemand.Speed"
write.load = "DynoDemand.Load"
readback.speed = "DynoActual.Speed"
readback.load = "DynoActual.Load"

[conditions]
speed = { values = [3000, 3500], safe = 3500, max_step = 250 }
load = { values = [5, 7], safe = 5, max_step = 2 }
"""


def test_a_map_runs_over_can_with_the_dyno_in_torque_mode(tmp_path):
    campaign = write_campaign(tmp_path, "can", 0, budget=8, policy="auto", confirm=1)
    text = re.sub(r"(?m)^(\w+\.)?(throttle|wastegate) .*\n|^bmep .*\n", "", campaign.read_text())
    held = 'constants = { "Demand.Throttle" = 0, "Demand.Wastegate" = 0,'
    campaign.write_text(text.replace("constants = {", held) + TORQUE_MODE)
    dbc = tmp_path / "cell.dbc"
    dbc.write_text(dbc.read_text().replace("\nBA_DEF_ ", DYNO_MESSAGES + "BA_DEF_ ", 1))
    with simulator_process(campaign, "--lag", 0):
        result = in_process("run", campaign, "--out", tmp_path / "run", "--yes")
    assert result.returncode == 0, result.stderr
    cells = open_run(tmp_path / "run").map()
    assert [it.state for it in cells] == ["confirmed"] * 4
    assert [it.calibration.measured["bmep"] for it in cells] == pytest.approx([5, 7, 5, 7], abs=0.25)
