"""What a trip teaches, whom it blames, and when the campaign ends for it."""

from collections import deque
from itertools import pairwise

import pytest

from controller.results.maps import CellState
from dynotune.presenting import exports
from policies.problem import Outcome
from tests.support.fake_bench import CAMPAIGN, MAP, SAFE, Cell, calibrate, carry_on, reasons, rows
from tests.support.scripted_policy import Scripted

BRISK = {"dwell_s": 0.2, "settle_s": 0, "average_s": 0.2}


def pulse(start_s, duration_s, value=150.0):
    return lambda cell: value if start_s <= cell.now < start_s + duration_s else 50 + cell.random.gauss(0, 1)


def taught():
    return [seen.outcome for seen in Scripted.heard]


@pytest.mark.parametrize("at_s", [2, 6.5, 10], ids=["at the safe point", "on the way", "at the point"])
def test_one_wild_sample_is_retreated_from_and_teaches_nothing(tmp_path, at_s):
    cell = Cell(heat=pulse(at_s - 0.05, 0.1))
    ending, run = calibrate(tmp_path, cell, [[6, 2]])
    assert (ending.exit_code, rows(run).count("search limit"), run.evaluations) == (0, 1, 2)
    assert Outcome.LIMIT not in taught()
    assert (run.best().setpoints, run.best().confirmed) == ({"a": 6, "b": 2}, True)


def test_a_cliff_is_taught_at_the_second_try_and_known_after_that(tmp_path):
    cell = Cell(heat=lambda cell: 120.0 if cell.a > 6.5 else 50.0)
    _, run = calibrate(tmp_path, cell, [[9, 2], [3, 2], [8, 3]])
    assert [it.breach.proven for it in run.points if it.breach] == [False, True, True]
    assert taught().count(Outcome.LIMIT) == 2


def test_a_trip_that_the_trend_backs_is_not_tried_again(tmp_path):
    cell = Cell(slew=0.3, heat=lambda cell: 65 + 12 * cell.a)
    _, run = calibrate(tmp_path, cell, [[3, 2]], measure=BRISK)
    assert rows(run)[:3] == ["search ok", "search limit", "confirm ok"]


@pytest.mark.parametrize(("duration_s", "trips"), [(0.3, 0), (0.7, 1)])
def test_persist_s_lets_a_shorter_pulse_pass(tmp_path, duration_s, trips):
    limits = {"heat": {"max": 100, "persist_s": 0.5}}
    _, run = calibrate(tmp_path, Cell(heat=pulse(7, duration_s)), [[6, 2]], limits=limits)
    assert rows(run).count("search limit") == trips


def test_a_channel_that_chatters_beyond_its_limit_trips_despite_persist_s(tmp_path):
    cell = Cell(heat=lambda cell: 150.0 if cell.a > 3 and round(cell.now * 10) % 5 else 50.0)
    _, run = calibrate(tmp_path, cell, [[4, 2]], limits={"heat": {"max": 100, "persist_s": 0.5}})
    assert "search limit" in rows(run)


def test_a_limit_whose_action_is_stop_ends_the_campaign_and_blames_no_setting(tmp_path):
    cell = Cell(heat=pulse(9, 0.5))
    ending, run = calibrate(tmp_path, cell, [[6, 2], [7, 2]], limits={"heat": {"max": 100, "action": "stop"}})
    assert (ending.exit_code, rows(run), cell.position) == (3, ["search ok", "search limit"], SAFE)
    cell.channels["heat"] = lambda cell: 50.0
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, run.points[2].setpoints, taught().count(Outcome.LIMIT)) == (
        0,
        {"a": 6, "b": 2},
        0,
    )


@pytest.mark.parametrize(("stop", "trips"), [({}, 5), ({"max_trips": 2}, 2)])
def test_a_damaged_engine_is_not_tripped_over_and_over(tmp_path, stop, trips):
    cell = Cell(heat=lambda cell: 50.0 if cell.position == SAFE else 150.0)
    points = [[3 + it % 7, it % 10] for it in range(38)]
    ending, run = calibrate(tmp_path, cell, points, stop=stop, measure=BRISK | {"reference_every": 1})
    assert (ending.exit_code, rows(run).count("search limit"), cell.position) == (3, trips, SAFE)
    assert "max_trips" in ending.reason


def test_a_delayed_channel_is_waited_for_and_the_right_setting_is_blamed(tmp_path):
    line = deque([50.0] * 100, maxlen=100)  # Ten dwells.

    def heat(cell):
        line.append(50.0 if cell.a < 4.5 else 100 * (cell.a - 3.8))
        return line[0]

    cell = Cell(heat=heat)
    _, run = calibrate(tmp_path, cell, [[10, 2], [4, 2]], channels={"heat": {"delay_s": 10}})
    assert max(cell.path()) == 5
    assert [it.breach.at["a"] for it in run.points if it.breach] == [5, 4.625]  # It is 100 at 4.8.
    assert run.best().setpoints == {"a": 4, "b": 2}


def test_a_delayed_objective_is_averaged_only_once_it_has_come(tmp_path):
    line = deque([0.0] * 80, maxlen=80)
    cell = Cell(cost=lambda cell: (line.append(20 - cell.a), line[0])[1])
    _, run = calibrate(tmp_path, cell, [[4, 2]], channels={"cost": {"delay_s": 8}})
    assert [it.measured["cost"] for it in run.points] == [18, 16, 16]


@pytest.mark.parametrize("failed", [-999.0, 3276.7])
def test_a_value_that_is_not_valid_is_a_fault_and_no_trip(tmp_path, failed):
    cell = Cell(heat=pulse(8, 0.3, failed))
    ending, run = calibrate(tmp_path, cell, [[6, 2]], channels={"heat": {"valid": [-40, 1200]}})
    assert (ending.exit_code, run.crossings()) == (0, {})
    assert "heat is invalid" in reasons(run, "fault")[0]


def test_a_logged_channel_that_freezes_is_left_out_of_the_point(tmp_path):
    cell = Cell(oil=lambda cell: cell.random.gauss(4, 0.1) if cell.a == 2 else 4.1)
    bench = {"cell": {"driver": "fake", "reads": ["cost", "heat", "oil"]}}
    _, run = calibrate(tmp_path, cell, [[3, 2]], bench=bench, measure={"average_s": 3})
    assert ["oil" in it.measured for it in run.points[:2]] == [True, False]
    assert run.points[1].note == "frozen, and left out: oil"


def map_on(folder, cell, points, maps):
    policy = {"maps": maps, "labels": {}}
    return calibrate(folder, cell, points, policy=policy, measure=BRISK, **MAP)


SMOOTH = [[2, 3], [4, 4], [6, 5]]


def test_a_map_that_is_stopped_after_a_trip_offers_the_setting_nowhere(tmp_path):
    def heat(cell):
        if cell.position == {"a": 6, "b": 5} and cell.path("b").count(3) > 1:
            cell.operator.stop()
            return 150.0
        return 50.0

    _, run = map_on(tmp_path, Cell(heat=heat), [[6, 5], [2, 1]], [SMOOTH])
    assert "confirm limit" in rows(run)
    assert (run.map()[2].state, run.map()[2].calibration) == (CellState.OPEN, None)
    assert exports.as_dcm(run).text.splitlines()[-2].split() == ["WERT", "3.0", "4.0", "2.0"]


def test_a_trip_between_cells_does_not_count_against_the_cell(tmp_path):
    cell = Cell(heat=lambda cell: 150.0 if cell.a == 5 and cell.b == 4.5 else 50.0)
    _, run = map_on(tmp_path, cell, [[2, 1]], [SMOOTH])
    assert [it.state for it in run.map()] == [CellState.CONFIRMED] * 3


def test_a_confirmed_map_stays_the_result_when_an_extension_is_stopped(tmp_path):
    cell = Cell()
    _, finished = map_on(tmp_path, cell, [[4, 4], [6, 6]], [SMOOTH])
    cell.script = lambda cell: len(Scripted.heard) > 7 and cell.operator.stop()
    ending, run = carry_on(tmp_path, cell, budget=30)
    assert (ending.exit_code, run.evaluations > finished.evaluations) == (130, True)
    assert run.map() == finished.map()
    assert {it.state for it in run.map()} == {CellState.CONFIRMED}


@pytest.mark.parametrize(("drift", "best"), [(0, 8), (10, 4)])
def test_a_confirmed_point_stays_until_a_better_one_is_confirmed(tmp_path, drift, best):
    cell = Cell()
    calibrate(tmp_path, cell, [[4, 2], [8, 2]], budget=2, measure=BRISK)
    cell.channels["cost"] = lambda cell: 20 - cell.a - cell.b + drift * (cell.a > 5)
    _, run = carry_on(tmp_path, cell, budget=3)
    assert (run.best().setpoints["a"], run.best().confirmed) == (best, True)


FUNCTION = """
import pathlib, time
calls = []
def evaluate(setpoints):
    calls.append(setpoints["a"])
    with pathlib.Path(__file__).with_name("calls").open("a") as file:
        print(time.monotonic(), setpoints["a"], file=file)
    return {"cost": 1, "heat": 150 if setpoints["a"] == 3 and calls.count(3) <= HOT_CALLS else 50}
"""


def call(folder, hot_calls, **tables):
    """Returns the run, and the time and setpoint of each call."""
    (folder / "model.py").write_text(FUNCTION.replace("HOT_CALLS", str(hot_calls)))
    bench = {"model": {"driver": "python", "target": "model.py:evaluate"}}
    _, run = calibrate(folder, Cell(), [[3, 2]], bench=bench, measure={"confirm": 0}, **tables)
    return run, [tuple(map(float, it.split())) for it in (folder / "calls").read_text().splitlines()]


@pytest.mark.parametrize(("hot_calls", "row"), [(1, "search ok"), (2, "search limit")])
def test_a_function_is_called_again_after_persist_s_before_its_limit_trips(tmp_path, hot_calls, row):
    run, calls = call(tmp_path, hot_calls, limits={"heat": {"max": 100, "persist_s": 0.05}})
    first, second = (time for time, a in calls if a == 3)
    assert rows(run) == ["search ok", row]
    assert second - first >= 0.05
    assert run.crossings()["heat"].worst == 150


def test_max_rate_counts_from_a_functions_latest_call_though_that_moved_nothing(tmp_path):
    actuators = CAMPAIGN["actuators"] | {"a": CAMPAIGN["actuators"]["a"] | {"max_rate": 20}}
    _, calls = call(tmp_path, 0, actuators=actuators, channels={"heat": {"delay_s": 0.06}})
    assert all(
        abs(after[1] - before[1]) <= 20.1 * (after[0] - before[0]) for before, after in pairwise(calls)
    )
