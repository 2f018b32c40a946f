import mpmath
import numpy as np
import pytest

from policies.models.acquisition import log_expected_improvement, log_probability_within
from policies.search.evolution import maximise


@pytest.mark.parametrize("z", [-200, -30, -3, -0.5, 0, 0.5, 3, 30])
def test_log_expected_improvement_matches_exact_arithmetic_far_into_the_tail(z):
    with mpmath.workdps(60):
        exact = mpmath.log(2 * (mpmath.npdf(z) + z * mpmath.ncdf(z)))
    assert log_expected_improvement(np.array([1 - 2.0 * z]), np.array([2.0]), 1)[0] == pytest.approx(
        float(exact)
    )


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (20, 21), (-21, -20), (-np.inf, -9), (9, np.inf)])
def test_log_probability_within_matches_exact_arithmetic(lower, upper):
    with mpmath.workdps(200):
        exact = mpmath.log(mpmath.ncdf(upper) - mpmath.ncdf(lower))
    assert log_probability_within(np.zeros(1), np.ones(1), lower, upper)[0] == pytest.approx(float(exact))


def test_evolution_finds_an_optimum_that_is_partly_on_a_bound():
    rng = np.random.default_rng(0)
    found = maximise(lambda u: -((u - [0.3, 1.2, 0.7]) ** 2).sum(axis=1), rng.random((60, 3)), rng, 30, 40)
    assert found[0] == pytest.approx([0.3, 1, 0.7], abs=1e-3)
