"""`[stop] within`."""

from dataclasses import replace

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Kind, State
from controller.plan import make_plan
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.presenting.exports.status import status_document
from policies.problem import Cell, MapGrid, Objective, Outcome
from policies.search.sampling import latin_hypercube
from tests.support.asking import cube_problem, observe, told
from tests.support.cli import in_process

CAMPAIGN = """
budget = 60
actuators.spark = {{ min = 0, max = 40, safe = 10 }}
actuators.lam = {{ min = 0.8, max = 1.1, safe = 0.9 }}
objectives.fuel = "minimize"
constraints.heat = {{ max = {heat} }}
stop.within = {within}
policy.name = "{policy}"
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
"""
BENCH = """
def evaluate(setpoints):
    fuel = 230 + 0.05 * (setpoints["spark"] - 24) ** 2 + 300 * (setpoints["lam"] - 1) ** 2
    return {"fuel": fuel, "heat": 700 + 5 * setpoints["spark"]}
"""
SOAKING_BENCH = f"""{BENCH}
first, seen = evaluate, []

def evaluate(setpoints):
    seen.append(dict(setpoints))
    return first(setpoints) | {{"heat": first(setpoints)["heat"] + 3 * (setpoints in seen[:-1])}}
"""
"""A second visit reads hotter."""


def calibrate(folder, policy="auto", heat=800, within=0.01, budget=60, bench=BENCH):
    (folder / "bench.py").write_text(bench)
    plan = make_plan(CAMPAIGN.format(policy=policy, heat=heat, within=within), folder).with_budget(budget)
    assert launch.start(plan, folder / "run").exit_code == 0
    return open_run(folder / "run"), plan


@pytest.mark.parametrize("policy", ["auto", "constrained-ego"])
def test_it_ends_early_with_a_confirmed_result_that_near_and_says_why(tmp_path, policy):
    run, _ = calibrate(tmp_path, policy)
    status = status_document(run)
    assert status["state"] is State.FINISHED
    assert status["evaluations"] < 40
    assert f"ended after {run.evaluations} points, since the result is likely within 1 %" in status["reason"]
    assert run.best().confirmed
    assert run.best().measured["fuel"] <= 1.01 * 230.8  # At a spark of 20, where the heat is 800.


def test_a_result_that_fails_its_confirmation_sends_the_search_on(tmp_path):
    run, _ = calibrate(tmp_path, bench=SOAKING_BENCH)
    kinds = [it.kind for it in run.points if it.rechecks is None]
    assert kinds[kinds.index(Kind.CONFIRM) + 1] is Kind.SEARCH
    assert run.early_end()
    assert run.best().confirmed
    assert run.best().measured["fuel"] <= 1.01 * 231.1  # At a spark of 19.4.


def test_a_resume_has_nothing_to_do_unless_the_campaign_asks_for_more(tmp_path):
    run, plan = calibrate(tmp_path)
    assert launch.is_complete(run, plan)
    assert launch.resume(launch.plan_to_resume(run), run.folder).state is State.FINISHED
    assert open_run(run.folder).points == run.points
    for within, is_complete in ((0.02, True), (0.001, False), (None, False)):
        stop = plan.campaign.stop.model_copy(update={"within": within})
        other = replace(plan, campaign=plan.campaign.model_copy(update={"stop": stop}))
        assert launch.is_complete(run, other) is is_complete


def test_a_larger_budget_searches_on(tmp_path):
    run, _ = calibrate(tmp_path)
    assert in_process("resume", run.folder, "--budget", run.evaluations + 3).returncode == 0
    later = open_run(run.folder)
    assert (later.evaluations, later.best().confirmed) == (run.evaluations + 3, True)


def test_with_nothing_feasible_it_spends_the_budget_and_claims_nothing(tmp_path):
    run, _ = calibrate(tmp_path, heat=650, budget=14)
    assert (run.evaluations, status_document(run)["reason"]) == (14, "")
    assert not any(it.kind is Kind.CONFIRM and it.rechecks is None for it in run.points)


@pytest.mark.parametrize("within", [0, 1, -0.01, '"1 %"'])
def test_within_is_a_share(tmp_path, within):
    with pytest.raises(InputError, match=r"stop\.within"):
        make_plan(CAMPAIGN.format(policy="auto", heat=800, within=within), tmp_path)


def reason_to_stop(problem, observations, within):
    """By the rule that every policy inherits."""
    return told(problem, observations).reason_to_stop(within)


def seen_at(problem, function, points):
    return [observe(problem, function, np.array(it, dtype=float)) for it in points]


SPREAD = latin_hypercube(np.random.default_rng(0), 20, 2)


def test_it_goes_on_while_the_model_expects_better_than_was_measured():
    problem = cube_problem(2)

    def bowl(u):
        return 1 + ((u - 0.9) ** 2).sum()

    assert reason_to_stop(problem, seen_at(problem, bowl, [[0.7, 0.7], *0.7 * SPREAD]), 0.01) is None
    assert reason_to_stop(problem, seen_at(problem, bowl, [[0.9, 0.9], *SPREAD]), 0.01)


@pytest.mark.parametrize("failure", [{"y": np.array([1.0, 2.0])}, {"outcome": Outcome.UNSETTLED}])
def test_a_setting_that_failed_its_confirmation_is_not_recommended_again(failure):
    problem = cube_problem(2, ("fuel", "heat"), constraints=[(1, -np.inf, 1.0)])
    seen = seen_at(problem, lambda u: [1 + ((u - 0.9) ** 2).sum(), 0.5], [*SPREAD, [0.9, 0.9], [0.85, 0.9]])
    assert told(problem, seen).recommend()[0].tolist() == [0.9, 0.9]
    passed = replace(seen[-2], repeat=True)
    lucky = [passed] * ("y" in failure)
    ranking = told(problem, [*seen, replace(passed, **failure), *lucky]).recommend()
    assert ranking
    assert [0.9, 0.9] not in [it.tolist() for it in ranking]


def test_a_front_is_done_only_without_gaps():
    problem = cube_problem(2, ("a", "b"), objectives=(Objective(0), Objective(1)))

    def trade(u):
        return [1 + u[0] + u[1], 2 - u[0] + u[1]]

    def reason(count):
        front = [[it, 0] for it in np.linspace(0, 1, count)]
        return reason_to_stop(problem, seen_at(problem, trade, [*front, *SPREAD]), 0.05)

    assert reason(2) is None
    assert reason(12).startswith("the front is")


def test_a_map_is_done_only_when_every_cell_is():
    cells = tuple(Cell({"x0": it}, (0, it), np.array([it, np.nan]), ()) for it in (0, 1))
    problem = cube_problem(2, grid=MapGrid(cells, np.full(2, np.inf), (0, 0)))

    def valley(u):
        return 1 + (u[1] - 0.25 - 0.5 * u[0]) ** 2

    first, second = ([[cell, it] for it in (0, 0.05, 0.25, 0.45, 0.5, 0.55, 1)] for cell in (0, 1))
    assert reason_to_stop(problem, seen_at(problem, valley, [*first, *first, *second[:2]]), 0.01) is None
    policy = told(problem, seen_at(problem, valley, [*first, *second, [1, 0.75]]))
    assert policy.reason_to_stop(0.01).startswith("every cell")
    assert all(valley(it.x) < 1.01 for it in policy.recommend_map({}))
