import itertools
import json
import signal

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Kind
from controller.plan import make_plan
from controller.results.maps import CellState
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.replaying import replay
from policies.auto import Auto
from policies.problem import CellChoice
from tests.support.cli import in_process, start_dynotune, wait_until
from tests.support.maps import calibrate_map, write_map


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return calibrate_map(tmp_path_factory.mktemp("map"))


def calls(run):
    return [json.loads(line) for line in (run.folder.parent / "calls.jsonl").read_text().splitlines()]


def sparks(run):
    found = (it for it in run.map() if it.calibration)
    return {tuple(it.conditions.values()): it.calibration.setpoints["spark"] for it in found}


def test_each_cell_gets_its_own_optimum_and_is_measured_again(run):
    reached = [it for it in run.map() if it.calibration]
    assert len(reached) == 5
    for cell in reached:
        assert cell.state is CellState.CONFIRMED
        assert cell.calibration.setpoints["spark"] == pytest.approx(cell.conditions["speed"] / 100, abs=1.5)
        assert cell.calibration.measured["torque"] == pytest.approx(cell.conditions["load"], abs=3)
        confirming = [it for it in run.points if it.kind is Kind.CONFIRM and it.conditions == cell.conditions]
        assert confirming[-1].setpoints == {"speed": cell.conditions["speed"], **cell.calibration.setpoints}


def test_a_cell_that_cannot_be_reached_is_marked_and_left_empty(run):
    (missed,) = [it for it in run.map() if not it.calibration]
    assert (missed.conditions, missed.state) == ({"speed": 1000, "load": 70}, CellState.UNREACHED)
    assert missed.reason


def test_a_condition_is_stepped_like_an_actuator_and_ends_at_its_safe_value(run):
    speeds = [it["speed"] for it in calls(run)]
    assert max(np.abs(np.diff(speeds))) <= 500
    assert (min(speeds), max(speeds)) == (1000, 3000)
    assert calls(run)[0] == calls(run)[-1] == {"speed": 1000, "pedal": 20, "spark": 10}


def test_the_speed_changes_once_a_line_and_not_once_a_point(run):
    stays = [speed for speed, _ in itertools.groupby(it.setpoints["speed"] for it in run.points)]
    assert stays[:3] == [1000, 2000, 3000]
    assert len(stays) <= 1 + 2 * 4  # Three passes and the confirmation.


def test_a_map_replays_identically(run):
    replayed = replay(run.folder)
    assert replayed.identical
    assert replayed.checked["proposals"] == 36


@pytest.mark.parametrize("resolution", ["", ", resolution = 0.625"])
def test_smoothing_keeps_max_gradient_and_states_its_cost(tmp_path, resolution):
    run = calibrate_map(tmp_path, spark=f", max_gradient = 4{resolution}")
    spark = sparks(run)
    assert len(spark) == 5
    for (speed, load), value in spark.items():
        for beside in spark.keys() & {(speed + 1000, load), (speed, load + 40)}:
            assert abs(spark[beside] - value) <= 4 + 1e-9
    # The optima are 10, 20, 30 at one load and 20, 30 at the other. The least squares within 4 of each
    # other are 16, 20, 24 and 23, 27, which cost 9.
    cost = sum(0.1 * (value - speed / 100) ** 2 for (speed, _), value in spark.items())
    assert 9 <= cost < 11
    assert sum(it.smoothing_loss for it in run.map()) == pytest.approx(cost, rel=0.25)


def test_a_cell_that_is_feasible_only_beyond_max_gradient_is_given_up_with_that_reason(tmp_path):
    path = write_map(tmp_path)
    text = path.read_text().replace("max_step = 20", "max_step = 20, max_gradient = 25")
    launch.start(make_plan(text.replace("[1000, 2000, 3000]", "[2000]"), tmp_path), tmp_path / "run")
    cells = open_run(tmp_path / "run").map()  # 30 and 70 need pedals that are at least 34 apart.
    assert sorted(it.state for it in cells) == [CellState.CONFIRMED, CellState.UNREACHED]
    assert any("max_gradient" in it.reason for it in cells)


def test_an_interlock_on_a_condition_holds_on_the_way_between_cells(tmp_path):
    run = calibrate_map(tmp_path, more='[interlocks]\nknock = "spark <= speed / 125 + 4"\n')
    assert all(it["spark"] <= it["speed"] / 125 + 4 for it in calls(run))
    assert sparks(run)[3000, 30] == pytest.approx(28, abs=1)


def recommending(monkeypatch, *rounds):
    """Each round is {cell: (pedal, spark)}. The last is repeated."""
    heard = []

    def recommend_map(self, settled):
        heard.append(set(settled))
        chosen = rounds[min(len(heard), len(rounds)) - 1]
        return [CellChoice(np.array([0.0, *chosen[it]]) if it in chosen else None) for it in range(6)]

    monkeypatch.setattr(Auto, "recommend_map", recommend_map)
    return heard


def test_only_the_cell_that_failed_its_confirmation_is_measured_anew(tmp_path, monkeypatch):
    heard = recommending(monkeypatch, {2: (30, 20), 3: (50, 20)}, {2: (31, 21), 3: (70, 20)})
    run = calibrate_map(tmp_path, budget=2)
    assert [it.setpoints["pedal"] for it in run.points if it.kind is Kind.CONFIRM] == [30, 50, 70]
    assert heard[:2] == [set(), {2}]
    assert sparks(run) == {(2000, 30): 20, (2000, 70): 20}


def test_a_policys_map_that_breaks_max_gradient_is_not_confirmed(tmp_path, monkeypatch):
    recommending(monkeypatch, {2: (30, 20), 3: (70, 25)})
    text = write_map(tmp_path, budget=2, spark=", max_gradient = 4").read_text()
    ending = launch.start(make_plan(text, tmp_path), tmp_path / "run")
    assert (ending.exit_code, "max_gradient of spark" in ending.reason) == (3, True)
    assert not any(it.kind is Kind.CONFIRM for it in open_run(tmp_path / "run").points)


def test_a_map_killed_in_the_search_and_in_the_confirmation_ends_as_an_unbroken_one(run, tmp_path):
    arguments = ["run", write_map(tmp_path), "--out", tmp_path / "run"]
    hold = tmp_path / "hold"
    with (tmp_path / "bench.py").open("a") as bench:
        bench.write(
            "\nplain = evaluate\ndef evaluate(setpoints):\n"
            "    from time import sleep\n    from controller.results.run import open_run\n"
            "    most = int(LOG.with_name('hold').read_text())\n"
            "    while len(open_run(LOG.with_name('run')).points) >= most:\n"
            "        LOG.with_name('held').touch()\n        sleep(0.05)\n    return plain(setpoints)\n"
        )
    for count in (15, 39):
        hold.write_text(str(count))
        with start_dynotune(*arguments, stderr=None) as process:
            wait_until((tmp_path / "held").exists)
            process.send_signal(signal.SIGKILL)
        (tmp_path / "held").unlink()
        arguments = ["resume", tmp_path / "run"]
    assert open_run(tmp_path / "run").points[-1].kind is Kind.CONFIRM
    hold.write_text("999")
    assert in_process(*arguments).returncode == 5  # One cell cannot be reached.
    resumed = open_run(tmp_path / "run")
    assert [it.settings for it in resumed.points if it.is_result] == [it.settings for it in run.points]
    assert resumed.map() == run.map()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('near = "load", within = 3', "min = 0", "conditions.load: nothing would bring the engine there"),
        ("[30, 70]", "[30, 30]", "conditions.load.values: 30 is given twice"),
        ("[30, 70]", f"{[*range(33)]}", "conditions.load.values:"),
        ("[30, 70]", "[30, 70], max_step = 5", "conditions.load: only a condition that is sent"),
        ("max_step = 500", "max_step = 1e-9", "conditions.speed: its values are over 100000 steps apart"),
        ("pedal = {", "speed = {", "actuators.speed: it is a condition too"),
        (
            "[constraints]",
            'heat = "minimize"\nnox = "minimize"\n[constraints]',
            "objectives: a map has one or two",
        ),
        (
            "[limits]",
            "[measure]\nconfirm = 0\n[limits]",
            "measure.confirm: a smoothed map has to be measured",
        ),
        ("safe = 10,", 'safe = 10, label = "spark map",', "actuators.spark.label: an ECU label has"),
        (
            "safe = 10,",
            "safe = 10, resolution = 2, max_gradient = 1,",
            "actuators.spark: max_gradient = 1 is",
        ),
        ("[limits]", '[interlocks]\nx = "load < 50"\n[limits]', "interlocks.x:"),
    ],
)
def test_a_map_that_cannot_work_is_refused_by_its_key(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        make_plan(write_map(tmp_path).read_text().replace(old, new), tmp_path)
    assert str(caught.value).startswith(message)


@pytest.mark.parametrize(
    ("old", "new", "reached"),
    [
        ("[1000, 2000, 3000], safe = 1000", "[2000], safe = 2000", 2),
        ("[1000, 2000, 3000], safe = 1000", "[3000, 2000], safe = 500", 4),
        ("load = { values = [30, 70] }", "oil = { values = [60, 90], safe = 90 }", 6),
        ("load = { values = [30, 70] }", "", 3),
    ],
    ids=["one speed", "idle is no cell", "both are sent", "a curve"],
)
def test_other_shapes_of_map_are_calibrated(tmp_path, old, new, reached):
    text = write_map(tmp_path, budget=24).read_text().replace(old, new)
    if "load = {" not in text:
        text = text.replace('near = "load", within = 3', "min = 25")
    launch.start(make_plan(text, tmp_path), tmp_path / "run")
    found = [it for it in open_run(tmp_path / "run").map() if it.state is CellState.CONFIRMED]
    assert len(found) == reached
    assert all(abs(it.calibration.setpoints["spark"] - it.conditions["speed"] / 100) < 3 for it in found)


def test_a_cell_that_cannot_be_reached_does_not_keep_the_search_going(tmp_path):
    run = calibrate_map(tmp_path, budget=100, more="[stop]\nwithin = 0.01\n")
    assert run.evaluations <= 61
    assert [it.state for it in run.map()].count(CellState.CONFIRMED) == 5
