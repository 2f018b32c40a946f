import moocore
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.ref_dirs import get_reference_directions
from scipy.stats import kstest

from policies.search import operators
from simulators.suites import named


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_crossover_keeps_the_mean_and_spreads_as_deb_and_agrawal_define(rng):
    mothers, fathers = np.full((4000, 1), 0.49), np.full((4000, 1), 0.51)
    first, second = np.split(operators.simulated_binary_crossover(mothers, fathers, rng, index=5), 2)
    np.testing.assert_allclose(first + second, 1)
    spread = (np.abs(first - second) / 0.02)[first != mothers]
    assert len(spread) == pytest.approx(2000, abs=100)
    assert kstest(spread, lambda beta: np.where(beta <= 1, beta**6 / 2, 1 - beta**-6 / 2)).pvalue > 0.01


def test_mutation_moves_one_variable_on_average_by_the_polynomial_distribution(rng):
    moves = operators.polynomial_mutation(np.full((3000, 8), 0.5), rng) - 0.5
    moves = moves[moves != 0]
    assert len(moves) == pytest.approx(3000, abs=150)
    assert (
        kstest(moves, lambda it: np.where(it < 0, (1 + it) ** 21 / 2, 1 - (1 - it) ** 21 / 2)).pvalue > 0.01
    )


@pytest.mark.parametrize(("objectives", "divisions"), [(2, 10), (3, 3), (5, 4)])
def test_reference_vectors_are_those_of_pymoo(objectives, divisions):
    theirs = get_reference_directions("das-dennis", objectives, n_partitions=divisions)
    np.testing.assert_allclose(operators.reference_vectors(objectives, divisions), theirs, atol=1e-12)


def test_crowding_is_that_of_pymoo_within_each_front(rng):
    costs = rng.random((80, 3))
    fronts = moocore.pareto_rank(costs)
    ours = operators.crowding(costs, fronts)
    for front in range(3):  # pymoo divides by the number of objectives.
        np.testing.assert_allclose(ours[fronts == front], 3 * calc_crowding_distance(costs[fronts == front]))


def test_the_feasible_come_by_front_and_the_rest_by_violation():
    costs = np.array([[0, 0], [3, 3], [1, 1], [2, 2]], dtype=float)
    assert operators.crowded_order(costs, np.array([2.0, 0, 1, 0])).tolist() == [3, 1, 2, 0]


def test_nsga2_covers_the_feasible_part_of_a_front(rng):
    zdt1 = named("zdt1")
    _, costs = operators.nsga2(zdt1.function, rng.random((60, 10)), rng, 60, 120, lambda u: u[:, 0] - 0.5)
    f1 = np.linspace(0, 0.5, 100)
    assert costs[:, 0].max() <= 0.5
    assert moocore.igd(costs, np.column_stack([f1, 1 - np.sqrt(f1)])) < 0.01
