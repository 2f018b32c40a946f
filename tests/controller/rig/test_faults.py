"""Rules 5 to 8: a fault leads to the safe point, teaches nothing, and is retried only so often."""

import asyncio
import math
import signal
from itertools import pairwise

import pytest

from controller.journal.records import State
from drivers.bench import BenchFault, SetupError
from policies.problem import Outcome
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, reasons, rows
from tests.support.scripted_policy import Scripted

REMEASURED = ["search ok", "search fault", "search ok", "confirm ok"]
TWO_DEVICES = {
    "ecu": {"driver": "fake", "name": "ecu", "writes": ["a"]},
    "dyno": {"driver": "fake", "name": "dyno", "writes": ["b"], "reads": []},
}


def taught():
    return [(seen.outcome, seen.x.tolist(), seen.y[0]) for seen in Scripted.heard]


@pytest.mark.parametrize(("reading", "word"), [(None, "stale"), (math.nan, "invalid"), (math.inf, "invalid")])
def test_a_point_cut_short_by_a_bad_limit_channel_is_measured_again(tmp_path, reading, word):
    cell = Cell(heat=lambda cell: reading if 8 < cell.now < 9.3 else 50.0)
    ending, run = calibrate(tmp_path, cell, [[6, 2]])
    assert (ending.exit_code, rows(run), run.evaluations) == (0, REMEASURED, 2)
    assert word in reasons(run, "fault")[0]
    assert cell.path()[:13] == [2, 3, 4, 5, 6, 5, 4, 3, 2, 3, 4, 5, 6]
    assert taught() == [(Outcome.MEASURED, [2, 2], 16), (Outcome.MEASURED, [6, 2], 12)]


@pytest.mark.parametrize(("reading", "word"), [(None, "heard"), (math.nan, "invalid"), (50.5, "frozen")])
def test_a_limit_channel_that_stays_bad_stops_the_campaign_at_the_safe_point(tmp_path, reading, word):
    cell = Cell(heat=lambda cell: reading if cell.now > 8 else cell.random.gauss(50, 1))
    ending, run = calibrate(tmp_path, cell, [[6, 2], [7, 2]])
    assert (ending.exit_code, cell.position, run.evaluations) == (3, SAFE, 1)
    assert word in ending.reason
    assert len(reasons(run, "fault")) == 3
    assert cell.path().count(6) == 1


def test_a_port_that_is_busy_at_a_reconnect_is_tried_again(tmp_path):
    def busy_the_second_time(device):
        if cell.connections[device] == 2:
            raise SetupError("port", "it is in use")

    cell = Cell(heat=lambda cell: None if 8 < cell.now < 9.3 else 50.0)
    cell.on_connect = busy_the_second_time
    ending, run = calibrate(tmp_path, cell, [[6, 2]])
    assert (ending.exit_code, rows(run)) == (0, REMEASURED)
    assert reasons(run, "fault")[1] == "bench.cell: cannot connect: port: it is in use"


def test_a_stuck_actuator_is_a_fault_and_the_safe_point_is_not_claimed(tmp_path):
    cell = Cell(script=lambda cell: cell.a == 4 and cell.stuck.add("a"))
    ending, run = calibrate(tmp_path, cell, [[8, 2]])
    assert (ending.exit_code, run.state) == (4, State.UNSAFE)
    assert "a does not follow: set to 5, read back as 4" in reasons(run, "fault")[0]
    assert (max(cell.path()), cell.demand) == (5, {"a": 3, "b": 2})  # One step from where it is stuck.


@pytest.mark.parametrize("at_s", [10.5, 13.5], ids=["while settling", "late in the average"])
def test_a_watchdog_that_missed_our_heartbeats_spoils_no_result_and_is_not_fought(tmp_path, at_s):
    def watchdog(cell):
        if at_s - 1.5 < cell.now < at_s:
            cell.down.add("cell")
        elif cell.down:
            cell.down.clear()
            cell.demand = dict(SAFE)
            cell.received.append(dict(SAFE))

    cell = Cell(script=watchdog)
    ending, run = calibrate(tmp_path, cell, [[6, 2]])
    assert (ending.exit_code, rows(run)) == (0, REMEASURED)
    assert cell.path()[:10] == [2, 3, 4, 5, 6, 2, 3, 4, 5, 6]
    assert taught()[1] == (Outcome.MEASURED, [6, 2], 12)


def test_when_one_of_two_devices_dies_the_other_goes_safe_and_the_exit_code_is_4(tmp_path):
    cell = Cell(script=lambda cell: cell.b == 5 and cell.down.add("dyno"))
    ending, _ = calibrate(tmp_path, cell, [[8, 8]], bench=TWO_DEVICES)
    assert (ending.exit_code, cell.position, cell.longest_step()) == (4, {"a": 2, "b": 5}, 1)
    assert "NOT CONFIRMED" in ending.reason


def test_when_one_of_two_devices_never_connects_the_other_is_not_driven(tmp_path):
    cell = Cell()
    cell.down.add("dyno")
    bench = TWO_DEVICES | {"dyno": TWO_DEVICES["dyno"] | {"readback": False}}
    ending, _ = calibrate(tmp_path, cell, [[8, 8]], bench=bench)
    assert (ending.exit_code, len(cell.received)) == (3, 1)


@pytest.mark.parametrize("readback", [True, False])
def test_a_write_whose_answer_was_lost_leads_to_no_jump(tmp_path, readback):
    def lose_answer(device):
        if device == "dyno" and cell.demand["b"] == 6 and cell.connections["dyno"] == 1:
            raise BenchFault("no acknowledgement")

    cell = Cell()
    cell.on_write = lose_answer
    bench = {name: table | {"readback": readback} for name, table in TWO_DEVICES.items()}
    ending, run = calibrate(tmp_path, cell, [[8, 8]], bench=bench)
    assert (ending.exit_code, rows(run), cell.longest_step()) == (0, REMEASURED, 1)


def test_a_point_that_never_gives_a_value_is_given_up_and_the_campaign_goes_on(tmp_path):
    cell = Cell(cost=lambda cell: math.nan if cell.a == 6 else 1.0)
    ending, run = calibrate(tmp_path, cell, [[6, 2], [3, 2]])
    assert (ending.exit_code, rows(run).count("search fault")) == (0, 3)
    assert [seen.outcome for seen in Scripted.heard] == [Outcome.MEASURED, Outcome.FAILED, Outcome.MEASURED]


def test_a_meter_that_fails_at_the_safe_point_too_gets_no_point_blamed(tmp_path):
    cell = Cell(cost=lambda cell: math.nan if cell.now > 6 else 1.0)
    ending, run = calibrate(tmp_path, cell, [[6, 2], [3, 2]])
    assert ending.exit_code == 3
    assert not any(point.given_up for point in run.points)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stop_ends_at_the_safe_point_and_the_point_is_measured_on_resume(tmp_path, number, code):
    cell = Cell(slew=0.5, script=lambda cell: cell.a > 7 and cell.operator.stop(number))
    ending, run = calibrate(tmp_path, cell, [[9, 2]])
    assert (ending.exit_code, rows(run)) == (code, ["search ok", "search interrupted"])
    assert cell.position == pytest.approx(SAFE, abs=0.1)
    cell.script = lambda cell: None
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, run.points[2].setpoints, run.evaluations) == (0, {"a": 9, "b": 2}, 2)


def test_a_bug_in_the_controller_ends_at_the_safe_point(tmp_path, monkeypatch):
    cell = Cell()
    monkeypatch.setattr("controller.rig.measuring.average", lambda values: (1 / (cell.a - 6), 0.0))
    ending, _ = calibrate(tmp_path, cell, [[6, 2]])
    assert (ending.exit_code, cell.position) == (3, SAFE)
    assert "ZeroDivisionError" in ending.reason


def test_heartbeats_keep_their_period_from_start_to_end(tmp_path):
    cell = Cell()
    calibrate(tmp_path, cell, [[6, 2]])
    assert max(later - earlier for earlier, later in pairwise([0, *cell.beats, cell.now])) < 0.21


def test_heartbeats_stop_when_the_control_loop_hangs(tmp_path, monkeypatch):
    async def hang(*_):
        await asyncio.sleep(60)
        raise RuntimeError("awake again")

    monkeypatch.setattr("controller.calibration.Measuring.take", hang)
    cell = Cell()
    calibrate(tmp_path, cell, [[6, 2]])
    assert not [time for time in cell.beats if 2.5 < time < 60]  # The first sample, a dwell, then stale_s.
    assert len(cell.beats) >= 5
