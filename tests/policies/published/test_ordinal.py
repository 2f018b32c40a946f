import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks import division as modified
from policies.models import gp
from policies.models.evidence import Evidence
from policies.problem import Objective
from policies.published.ordinal import swarm
from policies.published.ordinal.aorea import Aorea
from policies.published.ordinal.division import divide, lower_level_chances
from policies.published.ordinal.kriging import Kriging, RoughProcess
from policies.published.ordinal.orea import Orea
from policies.published.ordinal.regions import Regions
from policies.published.ordinal.relation import Relation, constraint_extension, extension_coefficients, levels
from policies.published.ordinal.sab_de import SabDe
from tests.support.asking import cube_problem, observe, search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOTH = (Objective(0), Objective(1))
# Two ends that hug the axes, two sound trade-offs, and two dominated points.
COSTS = np.array([[0, 100], [100, 0], [10, 20], [20, 10], [15, 30], [30, 24]]) + np.array([7.0, -3.0])


def run(kind, problem, function, **settings):
    return search(kind(problem, kind.settings_model(**settings), 0), function)


def rng():
    return np.random.default_rng(0)


def test_the_shaped_reference_shuts_out_points_that_hug_an_axis():
    assert extension_coefficients(COSTS, np.arange(6) < 4, 0.03) == pytest.approx([5, 5, 1, 1, 1.5, 1.5])
    relation = Relation.of(COSTS, np.zeros(6), 3, 0.03)
    assert relation.front.tolist() == [True] * 4 + [False] * 2
    assert relation.values.tolist() == [0, 0, 1, 1, 0.5, 0.5]


def test_a_point_that_hugs_an_axis_within_the_reference_rejoins_it():
    costs = np.array([[0, 100, 100], [100, 0, 100], [10, 20, 50], [20, 10, 50], [16, 16, 0], [20, 24, 0.0]])
    # The last is reached by stretching the one before it by 20 / 16.
    assert extension_coefficients(costs, np.arange(6) < 5, 0.03)[2:] == pytest.approx([1, 1, 1, 1.25])


@pytest.mark.parametrize("sliver", [0, 5e-324, 1e-310, 1e-30, 1e-9])
def test_an_objective_in_which_the_front_is_all_but_flat_decides_no_rank(sliver):
    costs = np.array([[1, 2, 0], [2, 1, sliver], [2, 3, 1], [4, 5, 0]])
    assert Relation.of(costs, np.zeros(4), 3, 0.03).values.tolist() == [1, 1, 0.5, 0]


def test_a_sliver_of_one_objective_buys_no_place_on_the_front():
    relation = Relation.of(np.array([[1, 1e-30], [2, 0], [3, 1]]), np.zeros(3), 3, 0.03)
    assert relation.front.tolist() == [True, False, False]


def test_a_sliver_of_one_objective_divides_no_regions():
    costs = np.array([[0, 1, 0], [0.01, 0.99, 1e-30], [1, 0, 0], [2, 2, 1]])
    regions = Regions(costs, Relation.of(costs, np.zeros(4), 3, 0.03), 10, rng())
    assert [sorted(rows) for rows in regions.members] == [[2], [0, 1]]


@pytest.mark.parametrize("unit", [1e-310, 1e-9, 1e300])
def test_ranks_do_not_depend_on_an_objectives_unit(unit):
    assert Relation.of(COSTS * [1, unit], np.zeros(6), 3, 0.03).values.tolist() == [0, 0, 1, 1, 0.5, 0.5]


def test_one_wild_reading_does_not_blur_the_front():
    relation = Relation.of(np.vstack([COSTS, [1e6, 1e6]]), np.zeros(7), 3, 0.03)
    assert np.flatnonzero(relation.reference).tolist() == [2, 3]


def test_a_point_that_misses_a_constraint_ranks_last_however_good():
    relation = Relation.of(np.array([[0.0, 0], [1, 2], [2, 1], [3, 3]]), np.array([0.1, 0, 0, 0]), 3, 0.03)
    assert relation.values.tolist() == [0, 1, 1, 0.5]


def test_a_front_of_one_point_divides_the_space_evenly():
    assert Relation.of(np.array([[2.0, 1], [0, 0], [3, 4]]), np.zeros(3), 3, 0.03).values.tolist() == [
        0.5,
        1,
        0,
    ]


def test_there_are_more_levels_when_the_first_is_small():
    values, count = levels(np.arange(40) < 2, np.arange(40), 10)
    assert count == 20
    assert values == pytest.approx(np.repeat(np.arange(20) / 19, 2))


def test_a_two_sided_constraint_extends_as_in_equation_4_10():
    problem = cube_problem(1, ("cost", "g", "h"), constraints=[(1, 0, 1), (2, 0, 1)])
    rows = [[0, 0.5, 0.9], [0, 1.5, 0.5], [0, 1.1, -1]]
    evidence = Evidence.of(problem, [observe(problem, lambda _, it=it: it, np.zeros(1)) for it in rows])
    assert constraint_extension(problem, evidence) == pytest.approx([1, 2, 3])


def test_the_emptiest_region_comes_first_and_offers_its_loneliest_point():
    along = np.array([0, 0.05, 0.1, 0.3, 0.7, 0.95, 1])
    everywhere = np.ones(7, dtype=bool)
    regions = Regions(
        np.column_stack([along, 1 - along]), Relation(everywhere, everywhere, np.ones(7)), 2, rng()
    )
    assert [sorted(rows) for rows in regions.members] == [[4, 5, 6], [0, 1, 2, 3]]
    assert [regions.sparsest(0), regions.sparsest(1)] == [4, 3]


def test_the_swarm_finds_a_peak_that_is_partly_on_a_bound():
    found = swarm.maximise(
        lambda u: -((u - [0.3, 1.2]) ** 2).sum(axis=1), rng().random((30, 2)), rng(), 900, 6
    )
    assert found[0] == pytest.approx([0.3, 1], abs=1e-3)


def test_the_rough_gradient_matches_finite_differences():
    x = rng().random((15, 3))
    data, theta = gp.Data(x, np.sin(9 * x).sum(axis=1), np.ones((15, 1)), np.zeros(15)), gp.Prior.of(3).mean
    expected = approx_fprime(theta, lambda it: RoughProcess(data, it).log_likelihood, 1e-6)
    assert RoughProcess(data, theta).derivatives()[0] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_kriging_predicts_in_the_values_own_units():
    x, u = np.split(rng().random((340, 2)), [40])
    model = Kriging(x, 500 + 100 * np.sin(3 * x.sum(axis=1)), None, (gp.GaussianProcess, RoughProcess))
    mean, sd = model.predict(u)
    errors = np.abs(mean - 500 - 100 * np.sin(3 * u.sum(axis=1)))
    assert np.median(errors) < 1
    assert 0.1 < np.median(errors / sd) < 2
    assert model.mean(u) == pytest.approx(mean)


def test_the_division_gives_the_thesis_own_example():
    diagonal, free = (it.ravel() for it in np.meshgrid(*[np.linspace(0, 1, 9)] * 2))
    chances = lower_level_chances(np.column_stack([diagonal, 1 - diagonal, free]))
    assert chances == pytest.approx([0.994, 0.994, 0.5], abs=1e-3)


def test_the_division_finds_the_variables_that_constrain_g07():
    assert modified.scores("g07", 14, rng())[0] > 0.9


@pytest.mark.parametrize("count", [0, 1, 2, 30])
def test_neither_level_is_ever_empty(count):
    generator = rng()
    assert {divide(generator.random((count, 2)), generator).sum() for _ in range(30)} == {1}


@pytest.mark.parametrize("kind", [Orea, Aorea])
def test_it_reaches_the_feasible_part_of_a_front(kind):
    problem = cube_problem(3, ("a", "b"), 80, constraints=[(0, -np.inf, 0.7)], objectives=BOTH)
    policy = run(
        kind, problem, lambda u: np.array([u[0], 1 - u[0]]) + ((u[1:] - 0.3) ** 2).sum(), generations=8
    )
    a, b = np.array([seen.y for seen in policy.history[32:]]).T
    reached = a[(a + b < 1.03) & (a <= 0.7)]
    # Of 48 random points, fewer than 2 would.
    assert len(reached) >= 15
    assert np.ptp(reached) > 0.4


def test_aorea_turns_to_local_search_when_global_search_stops_paying():
    noise = rng()
    policy = run(
        Aorea, cube_problem(2, ("a", "b"), 60, objectives=BOTH), lambda _: noise.random(2), generations=2
    )
    assert np.mean(policy.state["record"]) <= 0.4


def test_sab_de_finds_the_optimum_in_a_thin_feasible_slab():
    problem = cube_problem(3, ("cost", "sum"), 70, constraints=[(1, 0.95, 1.05)])
    policy = run(
        SabDe, problem, lambda u: [((u - 0.7) ** 2).sum(), u[0] + u[1]], subpopulations=15, generations=5
    )
    feasible = [seen for seen in policy.history[32:] if 0.95 <= seen.y[1] <= 1.05]
    # Of 38 random points, 4 would be feasible.
    assert len(feasible) >= 12
    assert min(feasible, key=lambda seen: seen.y[0]).x == pytest.approx([0.525, 0.525, 0.7], abs=0.05)


def test_sab_de_with_a_model_of_each_channel_hardly_misses_a_far_thinner_slab():
    problem = cube_problem(3, ("cost", "sum"), 44, constraints=[(1, 0.995, 1.005)])
    keys = {"subpopulations": 5, "generations": 5, "feasibility": "channels"}
    policy = run(SabDe, problem, lambda u: [((u - 0.7) ** 2).sum(), u[0] + u[1]], **keys)
    assert sum(0.995 <= seen.y[1] <= 1.005 for seen in policy.history[32:]) >= 10


def test_sab_de_comes_as_near_as_it_can_when_nothing_is_feasible():
    problem = cube_problem(2, ("cost", "sum"), 30, constraints=[(1, 3, np.inf)])
    policy = run(SabDe, problem, lambda u: [u[0], u.sum()], subpopulations=5, generations=3)
    assert np.median([seen.y[1] for seen in policy.history[21:]]) > 1.7
