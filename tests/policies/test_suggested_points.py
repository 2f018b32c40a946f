"""Every installed policy goes on when it is told points that it did not propose."""

import pytest

from controller import launch
from controller.journal.records import State
from controller.operator import Operator
from controller.plan import make_plan
from controller.results.run import open_run
from tests.policies.test_every_policy import BUDGET, POLICIES, SAFE, campaign_for

SUGGESTIONS = {
    1: [{"a": 1.0, "b": 1.0}],
    4: [{"a": 1e300, "b": 0.0}, {"a": 5.0, "b": 9.0}],
    11: [SAFE, {"a": 1.0, "b": 1.0}],
    15: [{"a": 5.0, "b": 9.5}, {"a": -5.0, "b": 10.0}],
    18: [{"a": 2.5, "b": 5.5}],
}
"""By the call at which they are made: in the design and in a batch; new, known, refused and at a limit."""


@pytest.mark.parametrize("name", sorted(POLICIES))
def test_it_finishes_its_budget_among_the_operators_points(name, tmp_path, monkeypatch):
    plan, operator, calls = make_plan(campaign_for(name), tmp_path), Operator(), []

    def bench(setpoints):
        calls.append(setpoints)
        for suggestion in SUGGESTIONS.get(len(calls), ()):
            operator.suggest(suggestion)
        a, b = setpoints["a"], setpoints["b"]
        return {"cost": (a - 3) ** 2 + (b - 6) ** 2, "power": a - b, "load": a * b, "heat": 50 + 5 * b}

    plan.stations[0].driver._evaluate = bench
    assert launch.start(plan, tmp_path / "run", operator).state is State.FINISHED

    run = open_run(tmp_path / "run")
    statuses = sorted(it.status for it in run.points if "suggested" in it.remarks and not it.needs_retry)
    assert statuses == ["limit", *["ok"] * 4, *["rejected"] * 3]
    assert (run.evaluations, run.best().confirmed) == (BUDGET, True)
    assert not [event for event in run.events if event.name == "policy failed"]


def test_a_map_takes_suggestions_in_a_cell_and_between_cells(tmp_path, monkeypatch):
    text = """
        budget = 14
        conditions.speed = { values = [1, 2], safe = 1 }
        actuators.a = { min = 0, max = 10, safe = 2 }
        objectives.cost = "minimize"
        bench.model = { driver = "python", target = "plugged:in" }
    """
    plan, operator = make_plan(text, tmp_path), Operator()
    for speed in (2.0, 1.5):
        operator.suggest({"speed": speed, "a": 6.0})
    plan.stations[0].driver._evaluate = lambda it: {"cost": 10 + (it["a"] - 3 * it["speed"]) ** 2}
    assert launch.start(plan, tmp_path / "run", operator).state is State.FINISHED

    run = open_run(tmp_path / "run")
    assert [it.conditions for it in run.points if "suggested" in it.remarks] == [{"speed": 2}, {}]
    assert [it.state for it in run.map()] == ["confirmed"] * 2
    assert not [event for event in run.events if event.name == "policy failed"]
