from math import cos, pi, sin

import numpy as np
import pytest
from pymoo.problems import get_problem

from simulators.suites.families import DtlzVariants, Sinusoids, dtlz_b


def variant(number, a, b=(2, 2, 2)):
    return DtlzVariants(number, np.array([[a]], dtype=float), np.array([[b]], dtype=float))


@pytest.mark.parametrize("number", range(1, 8))
def test_the_original_parameters_give_pymoos_dtlz(number):
    x = np.random.default_rng(0).random((50, 10)) ** (0.05 if number == 4 else 1)
    original = variant(number, (0, 0, 1) if number == 7 else (1, 1, 1))
    expected = get_problem(f"dtlz{number}", n_var=10, n_obj=3).evaluate(x)
    np.testing.assert_allclose(original(x[None])[0], expected, rtol=1e-10, atol=1e-12)


def test_each_objective_of_a_variant_has_its_own_offset_and_angles():
    expected = [
        (2 + 0.04) * cos(0.3 * pi / 0.5) * cos(0.6 * pi / 0.5),
        (3 + 0.04) * cos(0.3 * pi / 1.0) * sin(0.6 * pi / 1.0),
        (4 + 0.04) * sin(0.3 * pi / 1.5),
    ]
    assert variant(2, (2, 3, 4), (0.5, 1, 1.5))(np.array([[[0.3, 0.6, 0.7]]]))[0, 0] == pytest.approx(
        expected
    )


def test_a_variant_of_dtlz7_follows_equations_5_19_to_5_21():
    g = 4 + 9 * 0.5
    last = (1 + g) * (3 - sum(f / (1 + g) * (1 + sin(3 * pi * f)) for f in (2.3, 3.6)))
    assert variant(7, (2, 3, 4))(np.array([[[0.3, 0.6, 0.5]]]))[0, 0] == pytest.approx([2.3, 3.6, last])


@pytest.mark.parametrize(("in_range", "ends"), [(True, [0.1, 5, 0.5, 2]), (False, [1.5, 5, 0.5, 1.5])])
def test_variants_fill_the_published_ranges(in_range, ends):
    drawn = DtlzVariants.draw(2, np.random.default_rng(0), 2000, in_range=in_range)
    assert [drawn.a.min(), drawn.a.max(), drawn.b.min(), drawn.b.max()] == pytest.approx(ends, abs=0.01)


def test_sinusoids_have_the_published_amplitudes_phases_and_noise():
    rng = np.random.default_rng(0)
    tasks, x = Sinusoids.draw(rng, 2000), np.linspace(-5, 5, 201)
    values = tasks(x)
    assert np.percentile(values.max(axis=1), [0, 100]) == pytest.approx([0.1, 5], abs=0.02)
    assert (values[:, 100] >= 0).all()
    assert (tasks.read(x, rng) - values).std() == pytest.approx(0.1, rel=0.01)


def test_dtlz1b_and_dtlz3b_follow_equations_19_and_20():
    x = np.array([0.2, 0.4, 0.1, 0.3, 0.5, 0.6, 0.8, 0.9])
    terms = (x - 0.5) ** 2 - np.cos(2 * pi * (x - 0.5))
    g1, g3 = 120 * (7 + 3 + terms[1:].sum()), 120 * (6 + 3 + terms[2:].sum())
    assert dtlz_b(1, 20, 3).function(x) == pytest.approx([0.1 * (1 + g1), 0.4 * (1 + g1)])
    direction = np.array([cos(0.1 * pi) * cos(0.2 * pi), cos(0.1 * pi) * sin(0.2 * pi), sin(0.1 * pi)])
    assert dtlz_b(3, 20, 3).function(x) == pytest.approx((1 + g3) * direction)


def test_the_deltas_move_the_front():
    assert dtlz_b(1, 10, 1).front().sum(axis=1) == pytest.approx(111 / 2)
    assert np.linalg.norm(dtlz_b(3, 30, 2).front(), axis=1) == pytest.approx(261)
