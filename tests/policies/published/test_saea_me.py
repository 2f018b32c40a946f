from dataclasses import replace

import moocore
import numpy as np
import pytest

from policies.models.evidence import Evidence
from policies.models.groups import GroupModel, correlation_groups, probes
from policies.problem import Objective
from policies.published.saea_me import SaeaMe, SaeaMeSettings
from simulators.suites import named
from tests.support.asking import cube_problem, observe, search

TWO = (Objective(0), Objective(1))


def probed(function, start, others=0, sem=None):
    problem = cube_problem(len(start), ("f",) * len(function(np.array(start))))
    rng = np.random.default_rng(0)
    history = [observe(problem, function, x) for x in [np.array(start), *rng.random((others, len(start)))]]
    history += [observe(problem, function, x) for x in probes(Evidence.of(problem, history), rng)]
    return Evidence.of(problem, [replace(seen, sem=sem) for seen in history])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("zdt1", [[0], [0, 1, 2, 3]]),
        ("dtlz2", [[0, 1, 2, 3], [0, 1, 2, 3], [0, 2, 3]]),
        ("dtlz7", [[0], [1], [0, 1, 2, 3]]),
    ],
)
def test_the_groups_are_the_variables_in_each_formula(name, expected):
    assert correlation_groups(probed(named(name, 4).function, [0.4] * 4), 1e-6) == expected


def test_a_change_within_the_noise_is_no_correlation():
    evidence = probed(lambda x: [x[0] + 0.01 * x[1]], [0.5, 0.5], sem=np.array([0.01]))
    assert correlation_groups(evidence, 1e-6) == [[0]]


def test_an_actuator_whose_probe_failed_stays_in_every_group():
    evidence = probed(lambda x: None if x[2] != 0.5 else [x[0]], [0.5] * 3)
    assert correlation_groups(evidence, 1e-6) == [[0, 2]]


@pytest.mark.parametrize(("gain", "expected"), [(0, [0]), (4, [0, 1, 2])])
def test_the_readings_overrule_a_probe_that_missed_an_effect(gain, expected):
    evidence = probed(lambda x: [x[0] + gain * max(x[1] - 0.6, 0)], [0.1] * 3, others=30)
    assert correlation_groups(evidence, 1e-6) == [[0]]
    assert GroupModel.checked(evidence, 0, [0]).group == expected


@pytest.mark.parametrize("subset", ["union", "intersection"])
def test_it_beats_the_published_zdt1_figure_in_a_third_of_the_points(subset):
    problem = cube_problem(10, ("f1", "f2"), budget=100, objectives=TWO)
    policy = search(SaeaMe(problem, SaeaMeSettings(subset=subset), 0), named("zdt1").function)
    front = moocore.filter_dominated(np.array([seen.y for seen in policy.history]))
    f1 = np.linspace(0, 1, 500)
    assert moocore.igd(front, np.column_stack([f1, 1 - np.sqrt(f1)])) < 0.129
    sizes = [len(seen.memo["batch"]) for seen in policy.history if "batch" in seen.memo]
    assert sizes[:2] == [50, 10]
    assert all(10 <= size <= 20 if subset == "union" else 1 <= size <= 10 for size in sizes[2:])


def test_it_maximises_and_keeps_to_the_feasible_part_of_the_front():
    def function(x):
        return [x[0], x[0] - x[1] - x[2], x[0] ** 2]

    goals = (Objective(0), Objective(1, sign=-1))
    problem = cube_problem(3, ("cost", "gain", "load"), 50, [(2, -np.inf, 0.25)], objectives=goals)
    late = np.array([seen.x for seen in search(SaeaMe(problem, SaeaMeSettings(), 0), function).history[25:]])
    assert late[:, 0].max() < 0.51
    assert np.ptp(late[:, 0]) > 0.4
    assert np.median(late[:, 1:].sum(axis=1)) < 0.01
