"""The map that `auto` recommends from readings alone, on functions whose best map is known."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from controller.campaign import tables
from controller.campaign.loading import load_campaign
from controller.guard import Guard
from controller.plan.problem import problem_of
from policies.auto import Auto
from policies.problem import Observation

COMMON = 'objectives.fuel = "minimize"\nbench.a.driver = "x"\n'
SPEEDS = "conditions.speed = { values = [1, 2, 3], safe = 1 }\n"
A = "actuators.a = { min = 0, max = 10, safe = 5 }\n"
B = A.replace("actuators.a", "actuators.b")


def told(text, read, settings, folder=Path(), budget=99):
    campaign = load_campaign(tables.parse(f"budget = {budget}\n{COMMON}{text}"), folder)
    policy = Auto(problem_of(campaign, Guard(campaign, {}), {}, folder), Auto.settings_model(), 0)
    for x in settings:
        policy.tell(Observation(np.array(x, float), np.array(read(*x), float)))
    return policy


def recommended(policy, settled=()):
    return np.array([it.x for it in policy.recommend_map(dict(settled))])


def everywhere(*counts):
    return itertools.product([1, 2, 3], *(np.linspace(0, 10, it) for it in counts))


def test_an_actuator_that_hardly_matters_does_not_zigzag():
    def read(speed, a, b):
        return [200 + 10 * speed + (a - 2 * speed) ** 2 + 0.002 * b * (-1) ** speed]

    found = recommended(told(SPEEDS + A + B, read, everywhere(5, 3)))
    assert found[:, 1] == pytest.approx([2, 4, 6], abs=0.3)
    assert np.ptp(found[:, 2]) < 1


def test_a_cell_does_not_lean_on_the_band_around_its_load():
    text = 'conditions.load.values = [3, 7]\nconstraints.bmep = { near = "load", within = 1 }\n'
    found = recommended(told(text + A, lambda a: [300 - 10 * a, a], [[it] for it in range(11)]))
    assert found[:, 0] == pytest.approx([3, 7], abs=0.15)


@pytest.mark.parametrize(("poor", "best"), [(2, 8), (8, 3), (10, 4)])
def test_the_better_of_two_ways_to_a_cells_load_is_found_although_only_the_poorer_was_measured(poor, best):
    """The load is met on a thin, bent ridge, where the fuel has two dips. Formulas leave no doubt."""

    def read(a, b):
        load = a * (b + 10) / 10
        return [400 - 20 * load + min(abs(b - poor) + 1, abs(b - best)), load]

    text = f"""conditions.load.values = [9.7]
constraints.bmep = {{ near = "load", within = 0.1 }}
channels.bmep.formula = "a * (b + 10) / 10"
channels.fuel.formula = "400 - 20 * bmep + min(abs(b - {poor}) + 1, abs(b - {best}))"
"""
    settings = [*itertools.product([0, 3, 6, 10], range(0, 11, 2)), (97 / (poor + 10), poor)]
    ((a, b),) = recommended(told(text + A + B, read, settings))
    assert (b, read(a, b)[1]) == (pytest.approx(best, abs=0.3), pytest.approx(9.7, abs=0.03))


CYCLE = """conditions.speed.safe = 1
cycle.cells = [{ speed = 1, weight = 2 }, { speed = 2, weight = 1 }, { speed = 3, weight = 1 }]
"""


def trade(speed, a):
    """At a price p, the best `a` is 10 - p speed / 2, and the mean of nox is 17.5 - 1.875 p."""
    return [200 + (a - 10) ** 2, speed * a]


@pytest.mark.parametrize(
    ("bounds", "best"), [("max = 10", [8, 6, 4]), ("min = 9, max = 10", [8, 6, 4]), ("max = 30", [10] * 3)]
)
def test_the_cell_where_it_costs_least_pays_for_the_others(bounds, best):
    a = recommended(told(f"{CYCLE}cycle.constraints.nox = {{ {bounds} }}\n{A}", trade, everywhere(7)))[:, 1]
    assert a == pytest.approx(best, abs=0.4)
    assert a @ [0.5, 0.5, 0.75] <= float(bounds.split()[-1])


def test_the_free_cells_make_up_for_a_settled_one():
    policy = told(f"{CYCLE}cycle.constraints.nox.max = 10\n{A}", trade, everywhere(7))
    a = recommended(policy, {2: np.array([3.0, 8.0])})[:, 1]
    assert a == pytest.approx([6, 2, 8], abs=0.4)  # The price is 8.
    assert 9.7 < a @ [0.5, 0.5, 0.75] <= 10


def test_a_cap_holds_together_with_max_gradient():
    steep = A.replace("safe = 5", "safe = 5, max_gradient = 0.5")
    a = recommended(told(f"{CYCLE}cycle.constraints.nox.max = 10\n{steep}", trade, everywhere(7)))[:, 1]
    assert np.abs(np.diff(a)).max() <= 0.5 + 1e-9
    assert 9.5 < a @ [0.5, 0.5, 0.75] <= 10


def based(folder, keys, read):
    (folder / "base.dcm").write_text("KENNLINIE A 3\n ST/X 1 2 3\n WERT 10 13 16\nEND\n")
    text = (
        f'base.file = "base.dcm"\nactuators.a = {{ base = "A", around = [-4, 4], min = 0, max = 30{keys} }}\n'
    )
    settings = [(speed, 7 + 3 * speed + it) for speed in (1, 2, 3) for it in (0, -4, -2, 2, 4)]
    return recommended(told(SPEEDS + text, read, settings, folder))[:, 1]


def test_max_gradient_holds_for_the_base_plus_the_change(tmp_path):
    found = based(tmp_path, ", max_gradient = 2", lambda speed, a: [200 + (a - 7 - 3 * speed) ** 2])
    assert found == pytest.approx([11, 13, 15], abs=0.3)
    assert np.diff(found).max() <= 2 + 1e-9


def test_a_base_that_nothing_beats_is_kept(tmp_path):
    found = based(tmp_path, "", lambda speed, a: [200 + speed + (a - 7 - 3 * speed) ** 2])
    assert found == pytest.approx([10, 13, 16], abs=0.05)


def test_the_search_ends_between_passes_once_little_can_be_gained():
    def read(speed, a):
        return [200 + (a - 2 * speed) ** 2]

    policy = told(SPEEDS + A, read, [(1, 5)])
    while not (reason := policy.reason_to_stop(0.01)):
        assert len(policy.history) < 40
        asked = policy.ask()
        policy.tell(Observation(asked.x, np.array(read(*asked.x)), memo=asked.memo))
    assert "within 1 %" in reason
    assert recommended(policy)[:, 1] == pytest.approx([2, 4, 6], abs=1.4)


def test_a_cell_whose_feasible_settings_are_out_of_reach_is_approached_and_not_given_up():
    text = 'conditions.load.values = [2, 17]\nconstraints.bmep = { near = "load", within = 0.5 }\n'
    text += "limits.heat.max = 900\n" + SPEEDS.replace(", 3]", "]") + A + B

    def read(speed, a, b):
        return [300 - a + b, a + 10 * np.exp((b - 10) / 1.5), 100]

    whole_line = itertools.product([1], np.linspace(0, 10, 4), np.linspace(0, 10, 11))
    policy = told(text, read, [*whole_line, (2, 10, 0), (2, 10, 1), (2, 5, 0), (2, 2, 0)])
    problem = policy.problem
    far = next(it for it in problem.grid.cells if it.conditions == {"speed": 2, "load": 17})
    policy.memo = {"cell": 2, "pass": [[problem.grid.cells.index(far), 1], [0, 1]]}
    asked = policy.ask()
    assert asked.conditions == far.conditions
    assert 2 < asked.x[2] < 4
