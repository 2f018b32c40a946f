"""The screen in a whole campaign: the journal, resume, replay, and the operator's suggestions."""

import json

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import make_plan
from controller.results.run import open_run
from dynotune.desk.replaying import replay
from dynotune.presenting.console.replay_summary import describe_replay, replay_as_json
from dynotune.presenting.views.risk import describe_risk
from policies.screen import Screened

BENCH = """
import math

def evaluate(setpoints):
    return {"fuel": 250 - setpoints["spark"], "knock": 0.2 + math.exp((setpoints["spark"] - 24) / 2.4)}
"""
CAMPAIGN = """
budget = {budget}
actuators.spark = {{ min = 0, max = 40, safe = 7.5, resolution = 0.75 }}
objectives.fuel = "minimize"
limits.knock = {{ max = 4 }}
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
[policy]
name = "{name}"
{more}
"""


def plan_for(folder, budget=20, name="ga", more=""):
    (folder / "bench.py").write_text(BENCH)
    return make_plan(CAMPAIGN.format(budget=budget, name=name, more=more), folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("screened")
    assert launch.start(plan_for(folder), folder / "run").exit_code == 0
    return open_run(folder / "run")


def test_it_is_on_where_there_are_limits_and_auto_needs_no_second_one(tmp_path):
    assert isinstance(plan_for(tmp_path).policy.make(), Screened)
    assert not isinstance(plan_for(tmp_path, more="screen = false").policy.make(), Screened)
    assert not isinstance(plan_for(tmp_path, name="auto").policy.make(), Screened)
    free = plan_for(tmp_path).text.replace("limits.knock = { max = 4 }", "")
    assert not isinstance(make_plan(free, tmp_path).policy.make(), Screened)


def test_no_limit_trips_and_a_refusal_costs_no_budget(run):
    statuses = [it.status for it in run.points]
    assert Status.LIMIT not in statuses
    assert sum(it.costs_budget for it in run.points) == 20
    refused = run.points[statuses.index(Status.REJECTED)]
    assert refused.note.startswith("the screen refuses it, since ")


def test_a_replay_is_identical_and_shows_what_was_asked(run):
    replayed = replay(run.folder)
    assert replayed.identical
    first = json.loads(replay_as_json(replayed))["screened"][0]
    assert first["measured"] == run.points[first["point"]].setpoints != first["asked"]
    assert "pulled back: it is too far" in describe_replay(replayed)
    assert f"(asked: {first['asked']['spark']:.4g})" in describe_replay(replayed)


def test_a_replay_without_the_screen_differs(run, tmp_path):
    (tmp_path / "plain.toml").write_text(plan_for(tmp_path, more="screen = false").text)
    reasons = [it.reason for it in replay(run.folder, tmp_path / "plain.toml").differences["proposals"]]
    assert any(it.startswith("a proposal is measured where one was refused") for it in reasons)


def test_a_resumed_campaign_goes_on_exactly(run, tmp_path):
    launch.start(plan_for(tmp_path, budget=9), tmp_path / "run")
    assert launch.resume(plan_for(tmp_path, budget=9).with_budget(20), tmp_path / "run").exit_code == 0
    searched = [
        [(it.setpoints, it.status, it.memo) for it in each.points if it.kind == "search"]
        for each in (run, open_run(tmp_path / "run"))
    ]
    assert searched[0] == searched[1]


def test_the_command_warns_of_a_risky_suggestion(run):
    assert "knock may go beyond its limit of 4" in describe_risk(run, {"spark": 30})
    assert not describe_risk(run, {"spark": 12})
