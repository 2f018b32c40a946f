"""Measuring, references, budgets, and rule 10: the result is confirmed."""

import math

import numpy as np
import pytest

from controller import results
from controller.rig.measuring import average
from policies.problem import Outcome
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, rows
from tests.support.scripted_policy import Scripted


def test_the_best_point_is_measured_again_and_the_engine_is_left_safe(tmp_path):
    cell = Cell()
    ending, run = calibrate(tmp_path, cell, [[5, 5], [3, 3]], measure={"confirm": 2})
    assert (ending.exit_code, cell.position) == (0, SAFE)
    assert rows(run)[3:] == ["confirm ok"] * 2
    assert run.best() == results.Calibrated({"a": 5, "b": 5}, {"cost": 10, "heat": 50}, confirmed=True)


def test_a_lucky_reading_fails_its_confirmation_and_the_next_best_is_taken(tmp_path):
    cell = Cell(heat=lambda cell: 70.0 if cell.a == 5 and cell.now > 15 else 50.0)
    _, run = calibrate(tmp_path, cell, [[5, 5], [3, 3]], constraints={"heat": {"max": 60}})
    assert [point.setpoints["a"] for point in run.points[3:]] == [5, 3]
    assert (run.best().setpoints, run.best().confirmed) == ({"a": 3, "b": 3}, True)


def test_a_recommendation_off_the_grid_or_out_of_range_is_not_confirmed_for_ever(tmp_path):
    ending, run = calibrate(
        tmp_path,
        Cell(),
        [[3, 3]],
        policy={"ranking": [[math.nan, 1], [99, 1], [3.1, 3.1]]},
        constraints={"heat": {"max": 40}},
        bench={"cell": {"driver": "fake", "wire_step": 0.5}},
    )
    assert (ending.exit_code, rows(run)[2:], run.best()) == (0, ["confirm ok"], None)


def test_with_nothing_feasible_there_is_no_best_but_a_nearest(tmp_path):
    cell = Cell(heat=lambda cell: 60 - cell.a)
    ending, run = calibrate(tmp_path, cell, [[5, 2], [3, 2]], constraints={"heat": {"max": 40}})
    assert (ending.exit_code, run.best()) == (0, None)
    assert results.nearest(run.campaign, run.points).setpoints == {"a": 5, "b": 2}


def test_a_point_that_keeps_drifting_is_unsettled_and_is_not_recommended(tmp_path):
    cell = Cell(cost=lambda cell: -cell.now if cell.a == 5 else 1.0)
    measure = {"steady": {"cost": {"slope": 0.1, "window_s": 2}}, "settle_timeout_s": 20}
    _, run = calibrate(tmp_path, cell, [[5, 2]], measure=measure)
    assert rows(run) == ["search ok", "search unsettled", "confirm ok"]
    assert run.points[1].finished_s - run.points[1].started_s == pytest.approx(3 + 20 + 2, abs=0.5)
    assert (Scripted.heard[1].outcome, run.best().setpoints) == (Outcome.UNSETTLED, SAFE)


def test_references_come_at_the_safe_point_and_cost_no_budget(tmp_path):
    _, run = calibrate(tmp_path, Cell(), [[3, 2], [4, 2], [5, 2], [6, 2]], measure={"reference_every": 2})
    assert [point.setpoints["a"] for point in run.points] == [2, 3, 2, 4, 5, 2, 6, 6]
    assert (rows(run).count("reference ok"), run.evaluations) == (2, 5)


def test_a_refused_proposal_is_logged_and_costs_no_budget(tmp_path):
    _, run = calibrate(tmp_path, Cell(), [[11, 2], [4, 2]], budget=2)
    assert rows(run) == ["search ok", "search rejected", "search ok", "confirm ok"]
    assert run.points[1].note == "a = 11 is outside 0 to 10"


def test_a_finished_run_is_left_alone_until_its_budget_is_raised(tmp_path):
    cell = Cell()
    calibrate(tmp_path, cell, [[3, 2], [4, 2]], budget=2)
    assert carry_on(tmp_path, cell)[0].exit_code == 0
    assert cell.connections["cell"] == 1
    ending, run = carry_on(tmp_path, cell, budget=3)
    assert (ending.exit_code, rows(run)[2:]) == (0, ["confirm ok", "search ok", "confirm ok"])
    assert (run.campaign.budget, run.best().setpoints) == (3, {"a": 4, "b": 2})
    assert [seen.memo for seen in Scripted.heard] == [{}, {"asked": 1}, {"asked": 2}]


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_the_standard_error_matches_the_scatter_of_repeated_means(correlation):
    noise = np.random.default_rng(0).normal(size=(400, 250))
    for column in range(1, noise.shape[1]):
        noise[:, column] += correlation * noise[:, column - 1]
    means, errors = np.array([average(row[50:].tolist()) for row in noise]).T
    assert errors.mean() == pytest.approx(means.std(), rel=0.15)
