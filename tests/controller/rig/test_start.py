"""Rule 2: a campaign starts from where the engine is, and measures the safe point first."""

from policies.problem import Outcome
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, rows
from tests.support.scripted_policy import Scripted


def test_the_first_steps_lead_from_the_readback_to_the_safe_point(tmp_path):
    cell = Cell(start={"a": 6.0, "b": 2.0})
    ending, run = calibrate(tmp_path, cell, [[3, 2]])
    assert ending.exit_code == 0
    assert cell.path() == [6, 5, 4, 3, 2, 3, 2]
    assert run.points[0].setpoints == SAFE


def test_a_limit_broken_where_the_engine_was_found_is_not_blamed_on_the_safe_point(tmp_path):
    cell = Cell(start={"a": 8.0, "b": 2.0}, heat=lambda cell: 15 * cell.a)
    ending, run = calibrate(tmp_path, cell, [[3, 2]])
    assert ending.exit_code == 0
    assert rows(run) == ["search ok", "search ok", "confirm ok"]


def test_a_limit_broken_at_the_safe_point_keeps_the_campaign_from_starting(tmp_path):
    cell = Cell(heat=lambda cell: 101.0)
    ending, _ = calibrate(tmp_path, cell, [[3, 2]])
    assert ending.exit_code == 3
    assert "does not start" in ending.reason
    assert all(demand == SAFE for demand in cell.received)


def test_the_policy_never_hears_of_a_limit_that_kept_the_campaign_from_starting(tmp_path):
    cell = Cell(heat=lambda cell: 101.0 if cell.now > 2 else 50.0)
    assert calibrate(tmp_path, cell, [[3, 2], [4, 2]])[0].exit_code == 3
    cell.channels["heat"] = lambda cell: 50.0
    assert carry_on(tmp_path, cell)[0].exit_code == 0
    assert {seen.outcome for seen in Scripted.heard} == {Outcome.MEASURED}


def test_a_bench_that_never_connects_exits_3_with_nothing_sent(tmp_path):
    cell = Cell()
    cell.down.add("cell")
    ending, _ = calibrate(tmp_path, cell, [[3, 2]])
    assert (ending.exit_code, len(cell.received), cell.connections["cell"]) == (3, 1, 3)


def test_an_engine_found_more_than_a_step_out_of_range_is_left_alone_and_reported(tmp_path):
    cell = Cell(start={"a": 14.0, "b": 2.0})
    ending, _ = calibrate(tmp_path, cell, [[3, 2]])
    assert (ending.exit_code, len(cell.received)) == (4, 1)
    assert "a = 14" in ending.reason
