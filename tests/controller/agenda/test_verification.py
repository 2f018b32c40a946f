import signal

import numpy as np
import pytest

from controller.journal.records import VERIFIES
from drivers.files.errors import InputError
from policies.problem import Proposal
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, check, rows


def checks(*places):
    return [Proposal(np.array(it, dtype=float), remarks={VERIFIES: 0.1}) for it in places]


def stopping_at(a):
    return lambda cell: cell.a >= a and cell.operator.stop(signal.SIGINT)


def test_checks_keep_to_the_guard_retreat_from_a_limit_and_end_at_the_safe_point(tmp_path):
    _, before = calibrate(tmp_path, Cell(), [[4, 4]])
    cell = Cell(heat=lambda cell: 200.0 if cell.a > 7 else 50.0)
    ending, run = check(tmp_path, cell, checks([9, 2], [11, 2], [5, 5]))
    assert rows(run) == [*rows(before), *["reference limit"] * 2, "reference rejected", "reference ok"]
    assert (ending.exit_code, cell.position, cell.longest_step(), max(cell.path())) == (0, SAFE, 1, 8)
    assert (run.state, run.evaluations, run.best()) == ("finished", 2, before.best())


def test_a_better_reading_does_not_replace_a_result_that_needed_no_confirming(tmp_path):
    calibrate(tmp_path, Cell(), [[4, 4]], measure={"confirm": 0})
    assert check(tmp_path, Cell(), checks([6, 6]))[1].best().setpoints == {"a": 4, "b": 4}


def test_a_check_that_a_fault_cut_short_is_measured_again(tmp_path):
    _, before = calibrate(tmp_path, Cell(), [[4, 4]])
    cell = Cell(heat=lambda cell: np.nan if cell.a > 4 and cell.path().count(2) == 1 else 50.0)
    ending, run = check(tmp_path, cell, checks([6, 2]))
    assert (ending.exit_code, rows(run)[len(before.points) :]) == (0, ["reference fault", "reference ok"])


def test_an_interrupted_check_ends_safely_and_a_resume_does_not_take_it_up(tmp_path):
    _, before = calibrate(tmp_path, Cell(), [[4, 4], [3, 3]], budget=2)
    for _ in range(2):
        cell = Cell(script=stopping_at(6))
        ending, run = check(tmp_path, cell, checks([8, 2]))
        assert (ending.exit_code, cell.position, run.best()) == (130, SAFE, before.best())
    _, run = carry_on(tmp_path, Cell(), budget=3)
    assert rows(run)[len(before.points) :] == ["reference interrupted"] * 2 + ["search ok", "confirm ok"]


def test_a_verification_that_never_reached_the_bench_can_be_tried_again(tmp_path):
    calibrate(tmp_path, Cell(), [[4, 4]])
    unplugged = Cell()
    unplugged.down.add("cell")
    assert [check(tmp_path, it, checks([3, 3]))[0].exit_code for it in (unplugged, Cell())] == [3, 0]


def test_an_unfinished_campaign_cannot_be_verified(tmp_path):
    calibrate(tmp_path, Cell(script=stopping_at(3)), [[4, 4]])
    with pytest.raises(InputError, match="is interrupted; first finish it"):
        check(tmp_path, Cell(), checks([3, 3]))
