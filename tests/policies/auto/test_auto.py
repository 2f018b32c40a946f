import numpy as np
import pytest

from policies.auto import Auto, AutoSettings, model_choice
from policies.lhs import LatinHypercube
from policies.models.evidence import Evidence
from policies.policy import Settings
from policies.problem import Objective, Observation, Outcome
from tests.support.asking import cube_problem, observe, recommend, search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def calibrate(problem, function, first):
    return search(Auto(problem, AutoSettings(), seed=0), function, first)


def bowl(u):
    return ((u - 0.7) ** 2).sum()


def count(policy, outcome):
    return sum(seen.outcome is outcome for seen in policy.history)


class Tenths:
    """A resolution of 0.1, and the interlock x0 + x1 <= 1."""

    def snap(self, x):
        return x.round(1)

    def permits(self, x):
        return x.sum(axis=-1) <= 1 + 1e-9


def test_it_finds_the_optimum_on_a_constraint():
    problem = cube_problem(2, ("cost", "sum"), 20, constraints=[(1, -np.inf, 1)])
    best = calibrate(problem, lambda u: [bowl(u), u.sum()], [0.1, 0.2]).recommend()[0]
    assert best == pytest.approx([0.5, 0.5], abs=0.02)
    assert best.sum() <= 1


def test_it_maximises():
    problem = cube_problem(2, budget=16, objectives=(Objective(0, -1.0),))
    assert calibrate(problem, lambda u: -bowl(u), [0.1, 0.2]).recommend()[0] == pytest.approx(0.7, abs=0.02)


def test_it_closes_in_on_a_limit_without_crossing_it():
    problem = cube_problem(2, ("cost", "heat"), 25, limits=[(1, -np.inf, 80)])
    policy = calibrate(problem, lambda u: [bowl(u), 30 + 100 * u[0]], [0.1, 0.2])
    assert count(policy, Outcome.LIMIT) == 0
    assert policy.recommend()[0] == pytest.approx([0.5, 0.7], abs=0.02)


def test_it_stops_running_into_a_limit_that_gives_no_warning():
    problem = cube_problem(2, ("cost", "heat"), 25, limits=[(1, -np.inf, 100)])
    policy = calibrate(problem, lambda u: [bowl(u), 150 if bowl(u) < 0.04 else 50], [0.1, 0.1])
    assert 0 < count(policy, Outcome.LIMIT) <= 4


def test_a_noisy_channel_that_idles_near_its_limit_does_not_stall_it():
    rng = np.random.default_rng(0)
    problem = cube_problem(2, ("cost", "coolant"), 25, limits=[(1, -np.inf, 97)])
    policy = calibrate(problem, lambda u: [bowl(u), 95 + rng.uniform(-1.5, 1.5)], [0.1, 0.2])
    assert policy.recommend()[0] == pytest.approx(0.7, abs=0.05)


def test_the_opening_moves_span_the_actuators_even_from_a_corner():
    policy = calibrate(cube_problem(2, budget=4), bowl, [0.1, 0.1])
    assert np.linalg.matrix_rank([seen.x - 0.1 for seen in policy.history], tol=0.01) == 2


def test_it_works_round_a_region_where_points_fail():
    policy = calibrate(cube_problem(2), lambda u: None if u[0] > 0.8 else bowl(u), [0.2, 0.2])
    assert count(policy, Outcome.FAILED) <= 5
    assert policy.recommend()[0] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("kind", [Auto, LatinHypercube])
def test_proposals_keep_to_resolutions_and_interlocks_and_do_not_repeat(kind):
    policy = search(kind(cube_problem(2, rules=Tenths()), kind.settings_model(), seed=0), bowl, [0.1, 0.1])
    points = np.array([seen.x for seen in policy.history])
    assert (points == points.round(1)).all()
    assert (points.sum(axis=1) <= 1 + 1e-9).all()
    assert len(np.unique(points, axis=0)) == 30


def test_it_goes_on_when_every_possible_point_has_been_measured():
    policy = calibrate(cube_problem(1, budget=16, rules=Tenths()), bowl, [0.1])
    assert len({seen.x[0] for seen in policy.history}) == 11
    assert policy.recommend()[0] == [0.7]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_it_survives_duplicates_constant_channels_and_any_scale(scale):
    problem = cube_problem(2, ("cost", "zero", "flat"), 24, [(1, -1, 1)], [(2, -np.inf, 900)])
    policy = Auto(problem, AutoSettings(), seed=0)

    def bench(u):
        return [scale * bowl(u), 0, 850]

    for _ in range(5):
        policy.tell(observe(problem, bench, np.array([0.2, 0.2])))
    policy.tell(Observation(np.array([np.nan, 7.0]), np.full(3, np.nan), Outcome.REJECTED))
    assert search(policy, bench).recommend()[0] == pytest.approx(0.7, abs=0.03)


def test_a_failed_fit_gives_a_new_point_near_the_best(monkeypatch):
    policy = calibrate(cube_problem(2, budget=8), bowl, [0.2, 0.2])

    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(model_choice, "Surrogate", fail)
    best = min((seen.x for seen in policy.history), key=bowl)
    assert 0 < np.abs(policy.ask().x - best).max() < 0.15


@pytest.mark.parametrize("kind", [Auto, LatinHypercube])
def test_a_new_policy_that_is_told_the_same_asks_the_same(kind):
    first = search(kind(cube_problem(3), kind.settings_model(), seed=4), bowl, [0.2] * 3, points=12)
    second = kind(first.problem, kind.settings_model(), seed=4)
    for seen in first.history:
        second.tell(seen)
    assert (first.ask().x == second.ask().x).all()


def test_lhs_puts_one_point_in_each_slice_of_every_actuator():
    policy = search(LatinHypercube(cube_problem(3, budget=11), Settings(), seed=0), bowl, [0.5] * 3)
    slices = np.floor(10 * np.array([seen.x for seen in policy.history[1:]]))
    assert (np.sort(slices, axis=0) == np.arange(10)[:, None]).all()


def test_the_recommendation_is_not_the_luckiest_reading():
    rng = np.random.default_rng(0)
    seen = [Observation(x, bowl(x) + 0.02 * rng.standard_normal(1)) for x in np.linspace(0, 1, 60)[:, None]]
    seen.append(Observation(np.array([0.4]), np.array([-0.08])))
    assert recommend(cube_problem(1), seen)[0] == pytest.approx([0.7], abs=0.08)


def test_the_recommendation_keeps_a_margin_that_the_noise_calls_for():
    rng = np.random.default_rng(0)
    problem = cube_problem(1, ("cost", "load"), constraints=[(1, -np.inf, 0.5)])
    seen = [
        Observation(x, np.array([-x[0], rng.normal(x[0], 0.02)])) for x in np.linspace(0, 1, 101)[:, None]
    ]
    assert 0.4 < recommend(problem, seen)[0][0] < 0.47


def test_thinning_keeps_the_best_the_latest_and_the_loner():
    problem = cube_problem(2)
    x = np.vstack([[0.7, 0.7], [0.0, 1.0], np.random.default_rng(0).uniform(0.4, 0.6, (200, 2))])
    kept = Evidence.of(problem, [observe(problem, bowl, it) for it in x]).thinned(problem, 20).x
    assert len(kept) == 20
    assert {tuple(x[0]), tuple(x[1]), tuple(x[-1])} <= set(map(tuple, kept))
