"""What a trip does to the ways after it."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from controller import launch
from controller.plan import make_plan
from controller.results.maps import CellState
from controller.results.run import open_run
from tests.support.fake_bench import CAMPAIGN, Cell, calibrate, rows

JUMPING = {name: {"min": 0, "max": 10, "safe": 2} for name in "ab"}


@pytest.mark.parametrize("actuators", [JUMPING, CAMPAIGN["actuators"]], ids=["jumping", "stepping"])
@pytest.mark.parametrize("steepness", [3, 6])
def test_after_a_sudden_trip_the_point_is_approached_in_shorter_steps(tmp_path, actuators, steepness):
    """Knock lies flat, and rises within the last step."""
    steps = []
    rate = steepness / (1 if "max_step" in actuators["a"] else 4)
    cell = Cell(heat=lambda it: steps.append(it.a) or 10 + 390 * math.exp(rate * (it.a - 6)))
    _, run = calibrate(tmp_path, cell, [[6, 2]], actuators=actuators)
    assert [it.breach.proven for it in run.points if it.breach] == [False, True]
    assert cell.path().count(6) == 1
    assert max(it for it in steps if it < 6) < 6 + math.log(90 / 390) / rate
    assert run.crossings()["heat"].times == 1


def test_a_way_leads_round_a_place_that_has_tripped(tmp_path):
    cell = Cell(heat=lambda it: 150.0 if max(abs(it.a - 5), abs(it.b - 5)) < 0.4 else 50.0)
    _, run = calibrate(tmp_path, cell, [[5, 5], [8, 8], [3, 3]], measure={"confirm": 0})
    assert rows(run) == ["search ok", *["search limit"] * 2, *["search ok"] * 2]
    assert run.crossings()["heat"].times == 2


SPEEDS, LOADS = [1500, 2500, 3500, 4500], [30, 60, 90]
BENCH = """
from pathlib import Path
from scipy.interpolate import RegularGridInterpolator

BAD = RegularGridInterpolator({axes}, {bad})


def evaluate(sent):
    knock = 0.2 + 2 * float(BAD((sent["speed"], sent["load"]))) + 0.02 * (sent["spark"] - 20)
    with Path(__file__).with_name("knock").open("a") as log:
        print(knock, file=log)
    return {{"fuel": 200 + 0.1 * (sent["spark"] - 22) ** 2, "knock": knock}}
"""
MAP = """
budget = 48
base.file = "base.csv"
conditions.speed = { values = [1500, 2500, 3500, 4500], safe = 1500, max_step = 250 }
conditions.load = { values = [30, 60, 90], safe = 30, max_step = 10 }
actuators.spark = { base = "spark", around = [-4, 4], min = 0, max = 45, max_step = 4 }
objectives.fuel = "minimize"
limits.knock = { max = 1 }
bench.engine = { driver = "python", target = "bench.py:evaluate" }
"""


@pytest.mark.parametrize(("node", "advance"), [((1, 1), 12), ((2, 0), 12), ((2, 1), 0), ((3, 1), 12)])
def test_one_node_of_the_base_that_knocks_is_avoided_and_the_other_cells_are_calibrated(
    tmp_path, node, advance
):
    bad = np.zeros((4, 3))
    bad[node] = 1
    lines = [
        f"{s},{load},{20 + advance * bad[i, j]}" for i, s in enumerate(SPEEDS) for j, load in enumerate(LOADS)
    ]
    (tmp_path / "base.csv").write_text("\n".join(["speed,load,spark", *lines]))
    (tmp_path / "bench.py").write_text(BENCH.format(axes=(SPEEDS, LOADS), bad=bad.tolist()))
    ending = launch.start(make_plan(MAP, tmp_path), tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert ending.state == "finished", ending.reason
    open_cells = [it.conditions for it in run.map() if it.state is not CellState.CONFIRMED]
    assert open_cells == [{"speed": SPEEDS[node[0]], "load": LOADS[node[1]]}]
    assert sum(it.status == "limit" for it in run.points) <= 2
    assert np.loadtxt(tmp_path / "knock").max() < 1.1


def test_the_rise_of_a_change_of_load_is_not_expected_of_the_next_step_in_timing(tmp_path):
    shutil.copytree(Path(__file__).with_name("false_trip"), tmp_path, dirs_exist_ok=True)
    ending = launch.start(make_plan((tmp_path / "campaign.toml").read_text(), tmp_path), tmp_path / "run")
    assert (ending.exit_code, {it.status for it in open_run(tmp_path / "run").points}) == (0, {"ok"})
