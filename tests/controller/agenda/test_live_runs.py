"""A campaign that draws on another one, which is still running."""

import numpy as np
import pytest

from controller import launch
from controller.agenda.hosts import LocalHost
from controller.agenda.live_runs import bring_news
from controller.journal.records import State
from controller.plan import make_plan
from controller.results.run import open_run
from policies.problem import Observation
from tests.support.asking import search

CAMPAIGN = """
budget = {budget}
actuators.{first} = {{ min = 0, max = 10, safe = 5 }}
actuators.{second} = {{ min = 0, max = 10, safe = 5 }}
objectives.cost = "minimize"
policy = {{ {policy} }}
bench.model = {{ driver = "python", target = "plugged:in" }}
"""
FOLLOWER = 'name = "temo-mps", follow = ["cell-2"], start_points = 4, generations = 5'


def cost(setpoints):
    return {"cost": (setpoints["a"] - 7) ** 2 + (setpoints.get("b", 0) - 2) ** 2}


def plan_for(folder, policy, budget=6, names="ab", evaluate=cost):
    plan = make_plan(CAMPAIGN.format(budget=budget, first=names[0], second=names[1], policy=policy), folder)
    plan.stations[0].driver._evaluate = evaluate
    return plan


def test_it_takes_up_a_campaign_that_starts_later_and_has_not_ended(tmp_path):
    host, news, calls, later = LocalHost(plan_for(tmp_path, FOLLOWER).policy), [], [], []
    for _ in range(5):
        before = host.answer(news, "ask")
        reading = cost(dict(zip("ab", before.x, strict=True)))["cost"]
        news = [Observation(before.x, np.array([reading]), memo=before.memo)]

    def neighbour(setpoints):
        calls.append(setpoints)
        if len(calls) == 25:
            later.append((open_run(tmp_path / "cell-2").state, host.answer([], "ask")))
        return cost(setpoints)

    launch.start(plan_for(tmp_path, 'name = "lhs"', 30, "ba", neighbour), tmp_path / "cell-2")

    assert before.remarks["sources' share"] == 0
    assert "cell-2" in before.remarks["not following cell-2"]
    [(state, after)] = later
    assert state is State.RUNNING
    assert after.remarks == {"sources' share": pytest.approx(1, abs=0.05)}
    assert after.x == pytest.approx([7, 2], abs=1)


@pytest.mark.parametrize(
    ("names", "budget", "damaged", "reason"),
    [("ac", 5, False, "actuators"), ("ab", 1, False, "3 readings"), ("ab", 1, True, "damaged")],
)
def test_a_folder_that_is_of_no_use_is_named_and_stops_nothing(tmp_path, names, budget, damaged, reason):
    other = plan_for(tmp_path, 'name = "lhs"', budget, names)
    launch.start(other, tmp_path / "cell-2")
    for path in (tmp_path / "cell-2").iterdir() if damaged else ():
        path.write_bytes(b"not a journal" * 100)
    assert launch.start(plan_for(tmp_path, FOLLOWER), tmp_path / "cell-1").state is State.FINISHED
    last = [point for point in open_run(tmp_path / "cell-1").points if point.costs_budget][-1]
    assert reason in last.remarks["not following cell-2"]


def test_a_campaign_that_has_no_point_yet_is_no_source(tmp_path):
    plan, heard = plan_for(tmp_path, FOLLOWER), []
    policy = search(plan.policy.make(), sum, points=4)

    def neighbour(setpoints):
        bring_news(policy)
        heard.append(policy.ask().remarks)
        return cost(setpoints)

    launch.start(plan_for(tmp_path, 'name = "lhs"', 1, evaluate=neighbour), tmp_path / "cell-2")
    assert heard[0]["not following cell-2"] == "it does not have 3 readings of every objective"
