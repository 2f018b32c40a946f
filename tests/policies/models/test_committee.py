import numpy as np
import pytest
from scipy.optimize import approx_fprime

from policies.models import committee, gp
from policies.models.committee import BentProcess, Committee
from policies.models.evidence import Evidence
from policies.models.surrogate import fit_channel


def steep_at_one_end(x):
    return 3 * np.exp(-6 * x[:, 0]) * (1 + x[:, 1])


def data(count):
    x = np.random.default_rng(0).random((count, 2))
    return gp.Data(x, steep_at_one_end(x), x, np.zeros(count))


@pytest.mark.parametrize("kernel", committee.KERNELS)
def test_the_gradient_is_that_of_the_cost(kernel):
    theta = np.array([-0.5, 0.2, -1.0, 0.7, 0.3, -0.4, -3.0])
    expected = approx_fprime(theta, lambda it: BentProcess(data(12), kernel, it).cost()[0], 1e-6)
    assert BentProcess(data(12), kernel, theta).cost()[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_a_few_points_are_enough_for_an_effect_that_levels_off_and_the_deviation_is_honest():
    given, nowhere = data(20), np.empty((0, 2))
    sound = np.ones(20, dtype=bool)
    evidence = Evidence(given.x, given.y[:, None], np.zeros((20, 1)), ~sound, sound, nowhere, nowhere)
    model = Committee.around(fit_channel(evidence, 0, None)[0])
    x = np.random.default_rng(1).uniform(0.05, 0.95, (200, 2))
    (mean, sd), truth = model.predict(x), steep_at_one_end(x)
    assert np.abs(model.warp.inverse(mean) - truth).max() < 0.03 * np.ptp(truth)
    assert (np.abs(mean - model.warp(truth)) < 2 * sd).mean() > 0.9
