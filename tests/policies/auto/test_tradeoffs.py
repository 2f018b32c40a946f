"""`auto` with several objectives."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from policies.auto import Auto, AutoSettings, coordinate_search
from policies.models.evidence import Evidence
from policies.models.surrogate import Surrogate
from policies.problem import Objective, Outcome
from policies.search.front import TRADE_OFF, Front
from tests.support.asking import cube_problem, observe, search
from tests.support.families import PROBLEM, SAFE, logged, member, write_experience

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOTH = (Objective(0), Objective(1))


def two_objectives(dimension, budget, channels=("a", "b"), objectives=BOTH, **rest):
    return cube_problem(dimension, channels, budget, objectives=objectives, **rest)


def explore(problem, function, first=None, **settings):
    return search(Auto(problem, AutoSettings(**settings), 0), function, first)


def setpoints(policy):
    return np.array([seen.x for seen in policy.history])


def line(u):
    """The front is a + b = 1, where every actuator but the first is at 0.3."""
    return np.array([u[0], 1 - u[0]]) + ((u[1:] - 0.3) ** 2).sum()


def widest_gap(x, start=0.0, end=1.0):
    """In the first actuator, between the points that are on the front of `line`."""
    on_front = x[(np.abs(x[:, 1:] - 0.3) < 0.1).all(axis=1) & (x[:, 0] <= end), 0]
    return np.diff(np.sort([start, *on_front, end])).max()


def test_gain_is_the_lead_over_the_closest_rival():
    front = Front(np.array([[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]]), np.ones(2))
    gain, rivals = front.gain(np.array([[0.5, 0.5], [0.8, 0.2], [1.0, 0.0], [1.5, 0.5]]))
    assert front.rows.tolist() == [0, 1]
    assert gain == pytest.approx([0.5, 0.2, 0, -0.5 - TRADE_OFF])
    assert rivals[1:].tolist() == [1, 1, 1]


def test_a_sliver_of_one_objective_for_much_of_another_is_not_on_the_front():
    assert Front(np.array([[0, 1], [1, 0], [-0.001, 9]]), np.ones(2)).rows.tolist() == [0, 1]


@pytest.mark.parametrize(("objectives", "size"), [(BOTH[:1], 5), (BOTH, 11)])
def test_told_nothing_it_starts_from_a_latin_hypercube(objectives, size):
    policy = search(Auto(two_objectives(3, 60, objectives=objectives), AutoSettings(), 0), line, points=size)
    assert np.sort((size * setpoints(policy)).astype(int), axis=0).T.tolist() == [list(range(size))] * 3


def test_it_covers_the_front_with_one_objective_maximised():
    problem = two_objectives(3, 30, objectives=(Objective(0), Objective(1, -1.0)))
    assert widest_gap(setpoints(explore(problem, lambda u: line(u) * [1, -1000], [0.1, 0.9, 0.9]))) < 0.15


def test_it_does_not_keep_trying_to_get_below_an_objectives_floor():
    def smoking(u):  # There is no smoke at all past 0.3, and so nothing more to gain.
        off = ((u[1:] - 0.3) ** 2).sum()
        return np.array([u[0] + off, max(0.3 - u[0] + off, 0)])

    smoke = np.array([smoking(u)[1] for u in setpoints(explore(two_objectives(4, 60), smoking))])
    assert (smoke[14:] < 1e-3).sum() <= 46 / 3


def test_it_finds_a_narrow_feasible_region_and_covers_its_part_of_the_front():
    problem = two_objectives(3, 35, ("a", "b", "load"), constraints=[(2, 0.6, 0.8)])
    x = setpoints(explore(problem, lambda u: [*line(u), u[0]], [0.0, 0.9, 0.9]))
    assert ((x[-20:, 0] >= 0.6) & (x[-20:, 0] <= 0.8)).sum() >= 15  # About 4 are long jumps.
    assert widest_gap(x[x[:, 0] >= 0.6], 0.6, 0.8) < 0.05


def test_it_finds_the_part_of_the_front_that_lies_beyond_a_ridge_of_infeasible_points():
    def ridged(u):  # Past 0.8 in the second actuator, everything is feasible again, and better.
        return [u[0] - u[1], 1 - u[0] - u[1], 3 * u[1] - 12 * max(u[1] - 0.6, 0)]

    problem = two_objectives(
        2, 45, ("a", "b", "heat"), constraints=[(2, -np.inf, 0.6)], limits=[(2, -np.inf, 5)]
    )
    assert (setpoints(explore(problem, ridged, [0.5, 0.0]))[:, 1] > 0.8).sum() >= 5


def test_it_follows_the_front_up_to_a_limit_without_crossing_it():
    problem = two_objectives(2, 30, ("a", "b", "heat"), limits=[(2, -np.inf, 100)])
    policy = explore(problem, lambda u: [*line(u), 40 + 100 * u[0]], [0.1, 0.8])
    assert {seen.outcome for seen in policy.history} == {Outcome.MEASURED}
    assert widest_gap(setpoints(policy), end=0.6) < 0.1


def test_points_chosen_together_survive_failures_and_a_resume():
    def flaky(u):
        return None if zlib.crc32(u.tobytes()) % 7 == 0 else line(u)

    whole = explore(two_objectives(2, 56), flaky)
    assert len(np.unique(setpoints(whole), axis=0)) == 56
    assert any(seen.memo.get("queue") for seen in whole.history)
    resumed = Auto(whole.problem, AutoSettings(), 0)
    for count, seen in enumerate(whole.history):
        if count in (3, 52, 53, 54, 55):
            assert resumed.ask().x.tolist() == seen.x.tolist()
        resumed.tell(seen)


def test_it_gets_below_ripples_that_no_smooth_model_sees():
    def height(u):
        return (1 - np.cos(50 * (u[..., 1:] - 0.37))).sum(axis=-1)

    policy = explore(two_objectives(6, 130), lambda u: np.array([1 + u[0], 2 - u[0]]) * (1 + height(u)))
    # Fewer than one random point in 30,000 is this low.
    assert height(setpoints(policy)).min() < 0.15


def test_noise_is_not_taken_for_ripples():
    problem, rng = two_objectives(3, 60), np.random.default_rng(0)
    x = rng.choice(np.linspace(0, 1, 5), (60, 3))
    seen = [observe(problem, lambda u: line(u) + rng.normal(0, 0.15, 2), it) for it in x]
    evidence = Evidence.of(problem, seen)
    assert coordinate_search.share_of_turns(problem, Surrogate(problem, evidence), None) > 0
    assert len(coordinate_search.moves(problem, evidence, lambda u: np.zeros(len(u)), rng, None)[0]) == 0


def test_it_makes_headway_with_fifty_actuators():
    x = setpoints(explore(two_objectives(50, 75), line))
    assert ((x[25:, 1:] - 0.3) ** 2).sum(axis=1).min() < 0.6 * ((x[:25, 1:] - 0.3) ** 2).sum(axis=1).min()


@pytest.mark.parametrize("function", [lambda u: [1, 1], lambda u: [u[0], 0], lambda u: [u[0], 1e12 * u[0]]])
def test_it_goes_on_when_there_is_no_trade_off(function):
    assert len(np.unique(setpoints(explore(two_objectives(2, 12), function)), axis=0)) == 12


def test_experience_brings_it_to_the_front_sooner(tmp_path):
    experience = write_experience(tmp_path / "family", [logged(seed, member(seed)) for seed in range(4)])
    problem = replace(PROBLEM, objectives=BOTH, budget=7)

    def on_front(policy):
        return (np.abs(setpoints(policy)[:, 1:] - [0.6, 0.75]) < 0.12).all(axis=1).sum()

    cold, transferred = (
        on_front(explore(problem, member(9), SAFE, experience=it)) for it in (None, experience)
    )
    assert transferred >= cold + 2
