import itertools

import pytest

from controller.journal import read_journal
from controller.results.run import open_run
from simulators.engine import Engine
from tests.support.cell import simulator_process, write_campaign
from tests.support.cli import dynotune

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
        result = dynotune("run", campaign, "--out", tmp_path / "run", "--yes")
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
