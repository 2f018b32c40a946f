"""`auto` with a smoke meter that is fired only at promising points. The truth is the diesel's equations."""

import pytest

from controller import launch
from controller.journal.records import Kind, Status
from controller.plan import make_plan
from controller.results.run import open_run
from simulators.families import FAMILIES
from simulators.optimum import true_optimum

BOX = {"soi": (-4, 16), "egr": (0, 100), "rail": (500, 1800)}
CAMPAIGN = """
seed = 1
budget = {budget}
objectives.bsfc = "minimize"
constraints = {{ nox = {{ max = 2.5 }}, smoke = {{ max = 0.7 }} }}
limits.p_max = {{ max = 140 }}
channels.smoke.when = "promising"
{conditions}
[actuators]
soi = {{ min = -4, max = 16, safe = 4, max_step = 2 }}
egr = {{ min = 0, max = 100, safe = 20, max_step = 10 }}
rail = {{ min = 500, max = 1800, safe = 1000, max_step = 200 }}
[bench.engine]
driver = "simulator"
model = "diesel"
trigger.meter = {{ channels = ["smoke"], wait_s = 30 }}
"""


def calibrated(folder, budget, conditions=""):
    plan = make_plan(CAMPAIGN.format(budget=budget, conditions=conditions), folder)
    ending, run = launch.start(plan, folder / "run"), open_run(folder / "run")
    measured = [it for it in run.points if it.status is Status.OK]
    assert ending.exit_code == 0
    assert sum("smoke" in it.measured for it in measured) <= len(measured) / 2
    assert all("smoke" in it.measured for it in measured if it.kind is Kind.CONFIRM)
    return run


def assert_good(result, **cell):
    engine, bounds = FAMILIES["diesel"](0), {"nox": (0, 2.5), "smoke": (0, 0.7), "p_max": (0, 140)}
    truth, best = engine.steady(result.setpoints | cell), true_optimum(engine, "bsfc", BOX, bounds, cell)
    assert result.confirmed
    assert truth["nox"] <= 2.5
    assert truth["smoke"] <= 0.7
    assert truth["bsfc"] == pytest.approx(best.outputs["bsfc"], rel=0.01)


def test_the_best_point_is_found_with_smoke_at_half_of_the_points(tmp_path):
    assert_good(calibrated(tmp_path, 30).best())


def test_so_is_each_cell_of_a_map(tmp_path):
    run = calibrated(tmp_path, 54, "conditions.load = { values = [5, 7, 9], safe = 5, max_step = 1 }")
    assert len(run.map()) == 3
    for cell in run.map():
        assert_good(cell.calibration, **cell.conditions)
