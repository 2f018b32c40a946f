import numpy as np
import pytest
from numpy.linalg import LinAlgError

from policies.policy import Settings
from policies.published.batches import Batch, BatchPolicy
from policies.published.genetic import GeneticAlgorithm, GeneticSettings
from tests.support.asking import cube_problem, observe, search


def scripted(next_batch, design=5, budget=12):
    methods = {"design_size": lambda self: design, "next_batch": next_batch}
    return type("Scripted", (BatchPolicy,), methods)(cube_problem(2, budget=budget), Settings(), 0)


def test_the_design_is_a_latin_hypercube_that_counts_the_safe_point():
    policy = search(scripted(None, design=9, budget=9), sum, first=[0.5, 0.5])
    slices = (8 * np.array([seen.x for seen in policy.history[1:]])).astype(int)
    assert np.sort(slices, axis=0).T.tolist() == [list(range(8))] * 2


def test_a_batch_is_planned_once_and_journalled_once():
    def next_batch(self, evidence, rng):
        return Batch(rng.random((6, 2)), 3, {"turn": self.state.get("turn", 0) + 1})

    policy = search(scripted(next_batch), sum)
    assert [len(seen.memo.get("batch", ())) for seen in policy.history] == [
        5,
        0,
        0,
        0,
        0,
        3,
        0,
        0,
        3,
        0,
        0,
        3,
    ]
    assert policy.state == {"turn": 3}


def test_spares_replace_points_that_are_tried_repeated_or_not_finite():
    def next_batch(self, evidence, rng):
        return Batch(
            np.array([evidence.x[0], [0.1, 0.1], [0.1, 0.1], [np.nan, 0], [0.2, 0.2], [0.3, 0.3]]), 2
        )

    policy = search(scripted(next_batch), sum, points=7)
    assert [seen.x.tolist() for seen in policy.history[5:]] == [[0.1, 0.1], [0.2, 0.2]]


def test_a_point_from_elsewhere_costs_the_batch_none_of_its_own():
    policy = search(scripted(None), sum, points=2)
    due = policy.ask().x
    policy.tell(observe(policy.problem, sum, np.array([0.5, 0.5])))
    assert policy.ask().x.tolist() == due.tolist()


@pytest.mark.parametrize("function", [sum, lambda x: None])
def test_it_goes_on_at_random_when_the_fit_or_every_point_fails(function):
    def next_batch(self, evidence, rng):
        assert len(evidence.x) >= 2
        raise LinAlgError

    assert len({tuple(seen.x) for seen in search(scripted(next_batch), function).history}) == 12


def test_ga_closes_in_on_an_optimum_that_lies_on_a_constraint():
    problem = cube_problem(4, ("cost", "total"), budget=600, constraints=[(1, 2.0, np.inf)])
    policy = search(GeneticAlgorithm(problem, GeneticSettings(), 0), lambda x: [x @ x, x.sum()])
    assert min(seen.y[0] for seen in policy.history if seen.y[1] >= 2) == pytest.approx(1, abs=0.03)
