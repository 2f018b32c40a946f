"""Actuators whose values have no order."""

import numpy as np
import pytest

from controller import launch
from controller.campaign import Campaign, tables
from controller.errors import Refusal
from controller.guard import Guard, routes
from controller.journal import read_journal
from controller.plan import make_plan
from controller.results.run import open_run
from drivers.bench import Grid
from drivers.files.errors import InputError

CAMPAIGN = """
budget = 18
actuators.spark = {{ min = 0, max = 40, safe = 10, max_step = 5 }}
actuators.mode = {{ {mode} }}
objectives.fuel = "minimize"
limits.heat = {{ max = 900 }}
policy.name = "{policy}"
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
"""
MODE = "choices = [0, 1, 4, 100], safe = 0"
BENCH = """
def evaluate(setpoints):
    mode, spark = setpoints["mode"], setpoints["spark"]
    fuel = {0: 240, 1: 260, 4: 230, 100: 250}[mode] + 0.05 * (spark - 24) ** 2
    return {"fuel": fuel, "heat": 700 + 3 * spark}
"""


def guard_of(mode=MODE, wire=None, more=""):
    campaign = tables.validate(Campaign, tables.parse(CAMPAIGN.format(mode=mode, policy="auto") + more))
    return Guard(campaign, {"mode": wire} if wire else {})


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ("choices = [0, 1, 4], safe = 2", "safe = 2 is not one of the choices"),
        ("choices = [0, 1, 1], safe = 0", "1 is given twice"),
        ("choices = [3], safe = 3", "two finite numbers or more"),
        ("choices = [0, nan], safe = 0", "two finite numbers or more"),
        ('choices = ["eco", "sport"], safe = 0', "a list of numbers"),
        ("choices = [0, 1], safe = 0, max_step = 1", "max_step does not go with choices"),
        ("choices = [0, 1], safe = 0, min = 0", "min does not go with choices"),
    ],
)
def test_a_mistake_is_named(mode, message):
    with pytest.raises(InputError, match=rf"actuators\.mode.*{message}"):
        guard_of(mode)


def test_the_wire_has_to_carry_every_choice():
    assert guard_of(wire=Grid(0, 0.5)).admit(np.array([10.0, 4.0]))[1] == 4
    with pytest.raises(InputError, match="cannot carry 1, in its steps of 2"):
        guard_of(wire=Grid(0, 2))


def test_a_value_between_choices_is_refused_and_not_rounded():
    with pytest.raises(Refusal, match="mode = 2 is not one of its choices: 0, 1, 4, 100"):
        guard_of().admit(np.array([10.0, 2.0]))


def test_a_change_is_one_step_with_no_value_in_between():
    route = routes.route(guard_of(), np.array([10.0, 0.0]), np.array([30.0, 100.0]))
    assert route.tolist() == [[15, 100], [20, 100], [25, 100], [30, 100]]


def test_the_change_waits_where_an_interlock_asks_for_it():
    guard = guard_of(more='interlocks.late = "mode == 0 or spark >= 20"')
    route = routes.route(guard, np.array([10.0, 0.0]), np.array([20.0, 4.0]))
    assert route.tolist() == [[15, 0], [20, 0], [20, 4]]


@pytest.mark.parametrize("policy", ["auto", "lhs", "ga", "constrained-ego", "sab-de"])
def test_a_policy_sends_only_choices(tmp_path, policy):
    (tmp_path / "bench.py").write_text(BENCH)
    plan = make_plan(CAMPAIGN.format(mode=MODE, policy=policy), tmp_path)
    assert launch.start(plan, tmp_path / "run").exit_code == 0
    with read_journal(tmp_path / "run") as journal:
        sent = {step.setpoints["mode"] for step in journal.steps()}
    assert {0} < sent <= {0, 1, 4, 100}
    if policy == "auto":
        assert open_run(tmp_path / "run").best().setpoints == pytest.approx({"spark": 24, "mode": 4}, abs=1.5)
