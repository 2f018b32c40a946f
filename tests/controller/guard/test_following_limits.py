"""A limit that follows a condition holds wherever the engine is, between the cells too."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.journal.records import Kind, Status
from tests.controller.launch.test_amending import crash_at
from tests.controller.rig.test_settling import AUTO, PERIOD_S, Sensor
from tests.support.fake_bench import CAMPAIGN, SAFE, Cell, Lag, calibrate, carry_on

AT = [2, 4, 6, 8]
TABLES = {
    "conditions": {"a": {"values": [2, 8], "safe": 2, "max_step": 1}},
    "actuators": {"b": {"min": 0, "max": 10, "safe": 2, "max_step": 1}},
    "measure": {"settle_s": 0, "average_s": 0},
    "stop": {"max_trips": 100},
    "policy": {"maps": [[[2, 2], [8, 2]]]},
}


def visit(bounds, heat, points, slew=np.inf, readback=True):
    """Returns the run, and by how much each sample was beyond the bound of the place where it was taken."""
    excesses = []

    def note(cell):
        excesses.append((len(cell.received), heat(cell) - np.interp(cell.a, AT, bounds)))

    cell = Cell(heat=heat, slew=slew, script=note)
    limits = {"heat": {"max": {"over": "a", "at": AT, "values": bounds}}}
    bench = {"cell": {"driver": "fake", "readback": readback}}
    with tempfile.TemporaryDirectory() as folder:
        ending, run = calibrate(Path(folder), cell, points, limits=limits, bench=bench, **TABLES)
    assert cell.demand == SAFE
    assert "bug" not in ending.reason
    return run, cell, excesses


@settings(max_examples=30)
@given(
    bounds=st.lists(st.integers(55, 130), min_size=3, max_size=3).map(lambda it: [100, *it]),
    slopes=st.tuples(st.integers(0, 8), st.integers(0, 5)),
    points=st.lists(st.tuples(st.sampled_from([2, 8]), st.integers(0, 10)).map(list), min_size=1, max_size=3),
    slew=st.sampled_from([np.inf, 2.0]),
)
def test_no_step_goes_on_from_a_place_that_is_beyond_its_own_bound(bounds, slopes, points, slew):
    def heat(cell):
        return 60.25 + slopes[0] * (cell.a - 2) + slopes[1] * (cell.b - 2)

    run, cell, excesses = visit(bounds, heat, points, slew)
    for point in (it for it in run.points if it.kind is Kind.SEARCH and it.status is Status.OK):
        writes = [n for n, at in enumerate(cell.received_at, 1) if point.started_s < at <= point.finished_s]
        assert all(excess <= 0 for write, excess in excesses if write in writes)
    assert bool(run.crossings()) == any(excess > 0 for _, excess in excesses)


def test_a_dip_of_the_bound_between_two_cells_bars_the_way():
    run, cell, excesses = visit([100, 100, 50, 100], lambda cell: 60.0, [[8, 2]])
    assert (run.points[1].status, run.points[1].breach.bound) == (Status.LIMIT, 50)
    assert max(cell.path()) == 5
    assert max(it for _, it in excesses) < 0


def test_a_value_that_only_another_cell_forbids_does_not_trip_on_the_way_there_or_back():
    for slew, readback in ((2.0, True), (np.inf, False)):
        run, *_ = visit([70, 90, 110, 130], lambda cell: 45 + 10 * cell.a, [[8, 2], [2, 3]], slew, readback)
        assert [it.status for it in run.points[:3]] == [Status.OK] * 3
        assert not run.crossings()


@pytest.mark.parametrize(("tau_s", "noise"), [(4, 0.0), (15, 0.3), (40, 0.1)])
def test_a_temperature_that_lags_has_time_to_follow_a_bound_that_tightens(tmp_path, tau_s, noise):
    cell = Cell(heat=Lag(lambda cell: 40 + 10 * cell.a, tau_s, noise))
    limits = {"heat": {"max": {"over": "a", "at": [2, 8], "values": [67, 127]}}}
    tables = TABLES | {"measure": {"settle_s": 4 * tau_s}}
    ending, run = calibrate(tmp_path, cell, [[8, 2], [2, 3], [8, 3]], limits=limits, **tables)
    assert (ending.exit_code, {it.status for it in run.points}, run.crossings()) == (0, {Status.OK}, {})


def test_but_one_that_does_not_follow_trips_it_within_a_few_dwells_and_one_step(tmp_path):
    cell = Cell(heat=lambda cell: 60 + cell.random.gauss(0, 0.3))
    limits = {"heat": {"max": {"over": "a", "at": [2, 3], "values": [100, 50]}}}
    _, run = calibrate(tmp_path, cell, [[8, 2]], limits=limits, **TABLES)
    assert (run.points[1].status, max(cell.path())) == (Status.LIMIT, 3)
    assert cell.received_at[3] - cell.received_at[2] < 10


def time_beyond_s(folder, heat, over="a", **tables):
    """At a = 3 the bound falls from 100 to 50."""
    times = []

    def script(cell):
        times.extend([cell.now] * (cell.a >= 3))
        if cell.now > 100:
            cell.operator.stop()

    cell = Cell(heat=heat, script=script, torque=lambda cell: cell.a + cell.random.gauss(0, 0.01))
    limits = {"heat": {"max": {"over": over, "at": [2.2, 3.1], "values": [100, 45]}}}
    _, run = calibrate(folder, cell, [[8, 2]], limits=limits, **TABLES | tables)
    assert (run.points[1].status, max(cell.path())) == (Status.LIMIT, 3)
    assert run.crossings()["heat"].bound == pytest.approx(51, abs=3)
    return next(it for it in cell.received_at if it >= times[0]) - times[0]


@pytest.mark.parametrize(
    ("heat", "most_s"),
    [
        pytest.param(lambda cell: 60 + math.sin(2 * cell.now), 10, id="swings"),
        pytest.param(lambda cell: 60 - cell.now / 1000, 4, id="creeps"),
        pytest.param(Lag(lambda cell: 60 if cell.a < 3 else 55, 4), 30, id="levels off"),
        pytest.param(lambda cell: 60 if cell.a < 3 else 99, 0.2, id="jumps"),
    ],
)
def test_so_does_one_that_will_never_get_there_and_one_that_rises_at_once(tmp_path, heat, most_s):
    assert time_beyond_s(tmp_path, heat) < most_s


def test_the_noise_of_a_measured_condition_gives_no_more_time(tmp_path):
    tables = {
        "conditions": {"load": {"values": [2, 8]}},
        "actuators": CAMPAIGN["actuators"],
        "constraints": {"torque": {"near": "load", "within": 0.5}},
        "bench": {"cell": {"driver": "fake", "reads": ["cost", "heat", "torque"]}},
    }
    assert time_beyond_s(tmp_path, lambda cell: 60.0, over="load", **tables) < 4


def test_a_dead_time_that_was_found_adds_to_the_time(tmp_path):
    cell = Cell(period_s=PERIOD_S, heat=Sensor(lambda a, b: 20 + 15 * a + 3 * b, dead_s=10))
    limits = {"heat": {"max": {"over": "a", "at": [2, 8], "values": [130, 400]}}}
    _, run = calibrate(tmp_path, cell, [[2, 7], [8, 2]], limits=limits, **TABLES | {"measure": AUTO})
    assert "a limit answers late" in [it.name for it in run.events]
    assert not run.crossings()


@pytest.mark.parametrize(
    ("beats", "a", "bounds", "heat", "exit_code"),
    [(False, 8, [67, 127], 120, 0), (False, 8, [127, 67], 70, 3), (True, 2, [127, 67], 70, 0)],
)
def test_after_a_crash_an_unseen_engine_is_judged_where_it_was_left_unless_a_watchdog_has_it(
    tmp_path, beats, a, bounds, heat, exit_code
):
    limits = {"heat": {"max": {"over": "a", "at": [2, 8], "values": bounds}, "action": "stop"}}
    bench = {"cell": {"driver": "fake", "readback": False, "beats": beats}}
    calibrate(tmp_path, Cell(), [[8, 2]], limits=limits, bench=bench, **TABLES)
    crash_at(tmp_path, {"a": 8, "b": 2})
    cell = Cell(start={"a": a, "b": 2}, heat=lambda cell: heat if len(cell.received) == 1 else 50.0)
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, cell.demand, bool(run.crossings())) == (exit_code, SAFE, bool(exit_code))
