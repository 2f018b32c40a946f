"""Cliffs, coarse actuators, noisy constraints, and what is read on the way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from policies.auto import Auto, AutoSettings
from policies.auto.wanted_moves import check
from policies.choosing.coverage import unseen_values
from policies.choosing.stopping import lead_over
from policies.models import gp
from policies.models.evidence import Evidence
from policies.models.strides import Strides, beyond_hull
from policies.models.surrogate import AdditiveModel, Surrogate
from policies.problem import Observation, Outcome, Way
from tests.support.asking import cube_problem, observe, recommend, search, told


def calibrate(problem, function, first, seed=0):
    return search(Auto(problem, AutoSettings(), seed), function, first)


class Steps:
    """The last actuator has a resolution."""

    def __init__(self, step):
        self.step = step

    def snap(self, x):
        return np.concatenate([x[..., :-1], np.round(x[..., -1:] / self.step) * self.step], axis=-1)

    def permits(self, x):
        return np.ones(x.shape[:-1], dtype=bool)


@pytest.mark.parametrize("step", [1, 0.5, 0.25])
@pytest.mark.parametrize("heat", [lambda u: 50, lambda u: 90 + 8 * u[0]], ids=["flat", "near"])
def test_a_coarse_actuator_is_moved_under_a_limit(step, heat):
    limits, resolution = [(1, -np.inf, 100)], np.array([0, step])
    problem = cube_problem(2, ("cost", "heat"), 16, limits=limits, rules=Steps(step), resolution=resolution)
    policy = calibrate(problem, lambda u: [2 + (u[0] - 0.6) ** 2 - 0.2 * u[1], heat(u)], [0.2, 0])
    assert policy.recommend()[0][1] == 1


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_foot_of_a_cliff_before_its_top(seed):
    def knocking(u):  # Flat up to a sum of 1.1, and beyond the limit 0.3 further on.
        return [3 - u[0] - u[1] + (u[2] - 0.5) ** 2, 0.2 + 13 * max(u[0] + u[1] - 1.1, 0)]

    problem = cube_problem(3, ("cost", "knock"), 22, [(1, -np.inf, 1)], [(1, -np.inf, 4)])
    policy = calibrate(problem, knocking, [0.2, 0.2, 0.3], seed)
    assert {it.outcome for it in policy.history} == {Outcome.MEASURED}
    assert 1.1 < policy.recommend()[0][:2].sum() < 1.1 + 0.8 / 13


def test_strides_are_short_by_a_flat_limit_and_shorter_after_its_warning():
    problem = cube_problem(2, ("cost", "knock"), limits=[(1, -np.inf, 4)])
    points = np.array([[0.1, 0.1], [0.2, 0.1], [0.1, 0.2], [0.2, 0.2], [0.4, 0.2]])

    def stride(knock):
        seen = [Observation(x, np.array([1.0, y])) for x, y in zip(points, knock, strict=True)]
        ahead = np.linspace([0.4, 0.2], [1, 0.2], 121)
        return ahead[Strides(problem, Evidence.of(problem, seen)).excess(ahead) == 0, 0].max() - 0.4

    assert stride([1, 1.3, 1.2, 1.5, 2]) > stride([0.2] * 5) > 1.5 * stride([0.2] * 4 + [1.2]) > 0


def test_the_way_from_the_hull_is_never_shorter_than_the_true_one():
    rng = np.random.default_rng(0)
    points, u = 0.5 * rng.random((12, 4)), rng.random((30, 4))
    lifted = np.vstack([points.T, np.full(12, 1e4)])
    exact = np.array([nnls(lifted, np.append(it, 1e4))[1] for it in u])
    ours = np.linalg.norm(beyond_hull(points, np.zeros(12), u)[0], axis=1)
    assert (ours > exact - 1e-6).all()
    assert (ours < exact + 0.05).all()


def test_no_certainty_makes_up_for_a_far_worse_objective():
    rng = np.random.default_rng(0)
    problem = cube_problem(1, ("cost", "noise"), constraints=[(1, -np.inf, 1)])
    places = [0.0, *rng.uniform(0.7, 0.9, 30)]  # Every good point is just inside the constraint.
    seen = [
        Observation(np.array([x]), np.array([200 - 100 * x, min(2 * x, 0.97) + rng.normal(0, 0.04)]))
        for x in places
    ]
    assert recommend(problem, seen)[0][0] > 0.7


def test_intervals_hold_far_from_the_data_and_are_narrow_among_it():
    def fuel(u):
        return 240 + 40 * ((u - 0.8) ** 2).sum(axis=-1) + 20 / (0.1 + u[..., 0])

    rng, problem = np.random.default_rng(0), cube_problem(3)
    seen = [Observation(x, np.array([fuel(x) + rng.normal(0, 0.3)])) for x in rng.uniform(0.6, 1, (25, 3))]
    (model,) = Surrogate(problem, Evidence.of(problem, seen)).models
    anywhere, among = rng.random((300, 3)), rng.uniform(0.7, 0.9, (50, 3))
    for u in (anywhere, among):
        assert np.mean((model.quantile(u, -1.96) < fuel(u)) & (fuel(u) < model.quantile(u, 1.96))) >= 0.9
    assert np.median(model.quantile(among, 1.96) - model.quantile(among, -1.96)) < 2


def test_the_gradient_of_the_additive_process_agrees_with_differences():
    rng = np.random.default_rng(0)
    x, features = AdditiveModel.terms(rng.random((15, 3)))
    data, theta = gp.Data(x, np.sin(3 * x).sum(axis=1), features, np.zeros(15)), rng.normal(-1, 0.3, 6)
    differences = [
        gp.AdditiveProcess(data, theta + it).log_likelihood
        - gp.AdditiveProcess(data, theta - it).log_likelihood
        for it in 1e-5 * np.eye(6)
    ]
    assert gp.AdditiveProcess(data, theta).derivatives()[0] == pytest.approx(
        np.array(differences) / 2e-5, abs=1e-4
    )


def test_a_quick_channel_is_learned_on_the_way_and_a_slow_one_is_not():
    problem = cube_problem(1, ("quick", "slow"))
    places = np.array([[0.0], [1.0], [0.05], [0.95], [0.1], [0.9]])

    def truth(u):
        return np.full(2, u[0] + np.exp(-(((u[0] - 0.5) / 0.15) ** 2)))

    def arrival(start, end):
        x = np.array([start + share * (end - start) for share in (0.1, 0.5, 1)])
        return replace(
            observe(problem, truth, end), way=Way(x, np.array([[truth(it)[0], truth(start)[1]] for it in x]))
        )

    seen = [observe(problem, truth, places[0]), *map(arrival, places[:-1], places[1:])]
    quick, slow = Surrogate(problem, Evidence.of(problem, seen)).models
    assert quick.quantile(np.array([[0.5]]))[0] == pytest.approx(1.5, abs=0.05)
    assert len(slow.process.data.y) == len(places)


def test_a_search_that_has_stalled_goes_to_new_ground_in_its_turn():
    policy = calibrate(cube_problem(2, budget=11), lambda u: 5 + ((u - 0.6) ** 2).sum(), [0.3, 0.3])
    x = np.array([it.x for it in policy.history])
    away = [np.linalg.norm(x[:count] - x[count], axis=1).min() for count in (7, 10)]
    assert min(away) > 0.25  # With no limit, into the widest gap.


def noisy(problem, function, x, sem):
    return replace(observe(problem, function, np.array(x, dtype=float)), sem=np.array(sem))


@pytest.mark.parametrize("count", [1, 4])
def test_a_rival_on_a_ridge_leads_by_as_much_however_many_constraints_meet_there(count):
    problem = cube_problem(1, ("cost", *"abcd"), constraints=[(1 + it, -np.inf, 1) for it in range(count)])
    seen = [noisy(problem, lambda u: [100 - 4 * u[0], 1, 1, 1, 1], [x], [0.01] * 5) for x in (0, 0.3, 0.6, 1)]
    outlook = told(problem, seen).outlooks(Evidence.of(problem, seen))[0]
    lead = lead_over(outlook, np.zeros((1, 1)), np.array([[100.0]]), 1.0, np.random.default_rng(0))
    assert lead == pytest.approx(0.04, abs=0.002)


def test_the_setting_that_the_models_like_best_is_measured():
    def function(u):
        return [100 - 2 * u[0], u[0]]

    problem = cube_problem(1, ("cost", "heat"), constraints=[(1, -np.inf, 0.6)])
    policy = Auto(problem, AutoSettings(), 0)
    for x in (0, 0.15, 0.3, 0.45, 0.52, 0.62, 0.8):  # It is the turn to leave, and a gain is slight.
        policy.tell(noisy(problem, function, [x], [0.001, 0.001]))
    assert 0.58 < policy.ask().x[0] < 0.6


def test_a_check_takes_a_coarse_actuator_to_a_value_beyond_the_next():
    problem = cube_problem(1, rules=Steps(0.5), resolution=np.array([0.5]))
    seen = [observe(problem, lambda u: 1 + u[0], np.array([x])) for x in (0, 0.5, 0, 0.5)]
    _, move = check(problem, Evidence.of(problem, seen), np.zeros(1), [])
    assert move(np.array([[0], [0.5], [1]])).argmax() == 2


@pytest.mark.parametrize(("least", "unseen"), [(0.0, []), (0.6, [0])], ids=["met", "not met"])
def test_a_range_that_is_sure_to_be_worse_is_left_unseen_only_once_the_constraints_are_met(least, unseen):
    problem = cube_problem(1, ("cost", "power"), constraints=[(1, least, np.inf)])
    seen = [observe(problem, lambda u: [1 + u[0], u[0]], np.array([x])) for x in np.linspace(0.1, 0.5, 9)]
    outlook = told(problem, seen).outlooks(Evidence.of(problem, seen))[0]
    assert list(unseen_values(outlook, np.random.default_rng(0))) == unseen
