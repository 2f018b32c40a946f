import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

from simulators.suites import SUITES, named


def oracle(name, benchmark):
    if name.startswith("g"):
        return get_problem(f"g{int(name[1:])}")
    sizes = {"n_obj": benchmark.objectives} if name.startswith("dtlz") else {}
    return get_problem(name, n_var=len(benchmark.lower), **sizes)


def anywhere(benchmark, count=200):
    return np.random.default_rng(0).uniform(benchmark.lower, benchmark.upper, (count, len(benchmark.lower)))


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        *((name, ()) for name in SUITES),
        ("dtlz1", (7, 5)),
        ("dtlz5", (4, 2)),
        ("dtlz7", (50, 4)),
        ("zdt4", (50,)),
    ],
)
def test_bounds_and_values_agree_with_pymoo(name, sizes):
    ours = named(name, *sizes)
    theirs, x = oracle(name, ours), anywhere(ours)
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.bounds())
    expected = np.hstack(theirs.evaluate(x, return_values_of=["F", "G"]))
    np.testing.assert_allclose(ours.function(x), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "g01", "g07", "g09"])
def test_fronts_agree_with_pymoo(name):
    ours = named(name)
    theirs = np.atleast_2d(oracle(name, ours).pareto_front())
    assert np.abs(ours.front()[:, None] - theirs).max(axis=2).min(axis=0).max() < 0.01
    np.testing.assert_allclose(ours.front().min(axis=0), theirs.min(axis=0), atol=1e-3)


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("name", SUITES)
def test_the_optimum_reaches_the_front_and_nothing_beats_it(name, shifted):
    benchmark = named(name, shifted=shifted)
    front, x = benchmark.front(), anywhere(benchmark, 4000)
    along = x ** (1 / 100) if name == "dtlz4" else x
    best = benchmark.function(np.where(np.isnan(benchmark.optimum), along, benchmark.optimum))
    assert (best[:, benchmark.objectives :] < 1e-6).all()
    assert moocore.igd(best[:, : benchmark.objectives], front) < 0.02
    others = np.vstack([best, benchmark.function(x)])
    others = others[(others[:, benchmark.objectives :] <= 1e-6).all(axis=1), : benchmark.objectives]
    assert not (others[::10, None] < front[::10] - 1e-4).all(axis=2).any()


@pytest.mark.parametrize("name", SUITES)
def test_a_shifted_optimum_is_off_the_centre_and_the_bounds(name):
    benchmark = named(name, shifted=True)
    place = (benchmark.optimum - benchmark.lower) / (benchmark.upper - benchmark.lower)
    assert np.nanmin(np.abs(place[:, None] - [0, 0.5, 1])) >= 0.1


def test_as_a_model_it_takes_and_gives_names():
    assert named("zdt1", 2).steady({"x1": 0.25, "x2": 0}) == {"f1": 0.25, "f2": 0.5}
    assert list(named("g09").outputs) == ["f1", "g1", "g2", "g3", "g4"]


@pytest.mark.parametrize(
    ("name", "sizes", "reason"),
    [
        ("g01", (5,), "always has 13 variables"),
        ("zdt1", (5, 3), "always has 2 objectives"),
        ("zdt1", (1,), "at least 2 variables"),
        ("dtlz2", (2, 3), "at least as many variables"),
        ("dtlz5", (10, 4), "2 to 3 objectives"),
    ],
)
def test_an_impossible_size_is_refused(name, sizes, reason):
    with pytest.raises(ValueError, match=reason):
        named(name, *sizes)
