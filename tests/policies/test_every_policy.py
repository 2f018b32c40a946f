"""What every installed policy must do under the real controller."""

import zlib
from importlib.metadata import entry_points

import pytest

from controller import launch
from controller.journal.records import Kind, State, Status
from controller.operator import Operator
from controller.plan import make_plan
from controller.results.run import open_run
from policies.screen import is_refusal

POLICIES = {entry.name: entry for entry in entry_points(group="dynotune.policies")}
BUDGET = 24
QUICK = {"start_points": 8, "population": 8, "generations": 3}
"""For the policies that have these keys, so that the budget reaches well past the design."""
SAFE = {"a": -2.0, "b": 3.0}

CAMPAIGN = """
budget = {budget}
seed = 3
actuators.a = {{ min = -5, max = 5, safe = -2 }}
actuators.b = {{ min = 0, max = 10, safe = 3, resolution = 0.25 }}
objectives.cost = "minimize"
{needs}
limits.heat = {{ max = 90 }}
interlocks.both_high = "a + b <= 8"
measure.retries = 1
policy = {{ {policy} }}
bench.model = {{ driver = "python", target = "plugged:in" }}
"""


def evaluate(setpoints):
    """The least cost lies beyond the interlock, and one point in five gives no reading."""
    a, b = setpoints["a"], setpoints["b"]
    if setpoints != SAFE and zlib.crc32(repr((a, b)).encode()) % 5 == 0:
        raise ArithmeticError("no reading here")
    return {"cost": (a - 3) ** 2 + (b - 6) ** 2, "power": a - b, "load": a * b, "heat": 50 + 5 * b}


def campaign_for(name):
    kind = POLICIES[name].load()
    able, keys = kind.capabilities, kind.settings_model.model_fields
    needs = ['objectives.power = "maximize"'] * (not able.one_objective)
    needs += ["constraints.load = { max = 12 }"] * able.constraints
    policy = [f'name = "{name}"', *(f"{key} = {value}" for key, value in QUICK.items() if key in keys)]
    return CAMPAIGN.format(budget=BUDGET, needs="\n".join(needs), policy=", ".join(policy))


def session(begin, text, folder, sent, new_points=None):
    """Stop it, as Ctrl-C would, when the bench has been sent so many points that it had not seen."""
    plan, operator, known = make_plan(text, folder.parent), Operator(), len(set(sent))

    def bench(setpoints):
        sent.append((setpoints["a"], setpoints["b"]))
        if len(set(sent)) - known == new_points:
            operator.stop()
        return evaluate(setpoints)

    plan.stations[0].driver._evaluate = bench
    return begin(plan, folder, operator).state


def searched(folder):
    points = [it for it in open_run(folder).points if it.kind is Kind.SEARCH and not it.needs_retry]
    return [(point.setpoints, point.status, point.measured) for point in points]


@pytest.mark.parametrize("name", sorted(POLICIES))
def test_it_keeps_to_the_guard_goes_on_past_failed_points_and_resumes_exactly(name, tmp_path, monkeypatch):
    monkeypatch.setattr("controller.ending.MAX_BACKOFF_S", 0)
    text, whole, pieces, sent = campaign_for(name), tmp_path / "whole", tmp_path / "pieces", []

    assert session(launch.start, text, whole, sent) is State.FINISHED
    run, points = open_run(whole), searched(whole)
    assert run.evaluations == BUDGET
    assert run.best().confirmed
    assert not [event for event in run.events if event.name == "policy failed"]
    assert all(
        is_refusal(it.remarks) for it in run.points if it.status is Status.REJECTED
    )  # Not the guard's.
    assert any(point.given_up for point in run.points)
    assert len({tuple(setpoints.values()) for setpoints, _, _ in points}) == len(points)
    assert all(-5 <= a <= 5 and 0 <= b <= 10 and b % 0.25 == 0 and a + b <= 8 for a, b in sent)

    sent = []
    assert session(launch.start, text, pieces, sent, new_points=5) is State.INTERRUPTED
    for new_points in (9, 6):
        assert session(launch.resume, text, pieces, sent, new_points) is State.INTERRUPTED
    assert session(launch.resume, text, pieces, sent) is State.FINISHED
    assert searched(pieces) == points
