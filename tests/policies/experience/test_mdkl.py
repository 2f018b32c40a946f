from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

from policies.experience.corpus import Alignment, Corpus
from policies.experience.mdkl import DeepKernel, Mdkl, likeliest_tuning
from policies.learning.mdkl import learn_mdkl, loss_gradient

SAME_CUBE = Alignment(np.arange(3), np.ones(3), np.zeros(3), (0,))


def example(seed=0, points=12):
    rng = np.random.default_rng(seed)
    kernel = DeepKernel(
        *(rng.normal(0, 0.5, shape) for shape in ((3, 5), 5, (5, 4))), np.ones(4), np.zeros(4)
    )
    u = rng.random((points, 3))
    return kernel, u, 200 + 30 * np.sin(4 * u[:, 0]) + 10 * u[:, 1]


def correlations(kernel, a, b):
    """Equation 5.3, term by term."""
    plain = replace(kernel, log_theta=np.zeros(4))
    gaps = plain.embed(a)[:, None] - plain.embed(b)
    return np.exp(-(10**kernel.log_theta * gaps**2).sum(axis=2))


def kriging(kernel, u, y):
    matrix = correlations(kernel, u, u) + 0.01 * np.eye(len(u))
    inverse = np.linalg.inv(matrix)
    mean = inverse.sum(axis=0) @ y / inverse.sum()
    return matrix, inverse, mean, (y - mean) @ inverse @ (y - mean) / len(y)


def log_likelihood(kernel, u, y):
    matrix, _, mean, variance = kriging(kernel, u, y)
    return multivariate_normal(np.full(len(y), mean), variance * matrix).logpdf(y)


def predicted(model, u):
    return model.warp.inverse(model.predict(u)[0])


def corpus_of(x, y):
    """From (tasks, points, actuators) and (tasks, points, channels)."""
    task, inputs = np.arange(len(x)).repeat(x.shape[1]), x.shape[2]
    box = tuple("abcdef"[:inputs]), np.zeros(inputs), np.ones(inputs), tuple("pqrs"[: y.shape[2]])
    return Corpus(*box, np.concatenate(x), np.concatenate(y), task, task < 0, tuple(map(str, range(len(x)))))


def test_predictions_are_those_of_equations_5_7_and_5_8():
    kernel, u, y = example()
    kernel = replace(kernel, log_theta=np.array([-1, 0.5, 0, 1]))
    query, model = np.random.default_rng(1).random((5, 3)), Mdkl(kernel, SAME_CUBE, u, y)
    _, inverse, mean, variance = kriging(kernel, u, y)
    r = correlations(kernel, query, u)
    assert predicted(model, query) == pytest.approx(mean + r @ inverse @ (y - mean), rel=1e-6)
    expected = np.sqrt(variance * (1 - (r @ inverse * r).sum(axis=1)))
    assert model.predict(query)[1] * y.std() == pytest.approx(expected, rel=1e-5)


def test_the_error_is_that_of_leaving_each_point_out():
    kernel, u, y = example()
    others = ~np.eye(len(y), dtype=bool)
    guesses = [predicted(Mdkl(kernel, SAME_CUBE, u[it], y[it]), u[~it])[0] for it in others]
    assert Mdkl(kernel, SAME_CUBE, u, y).error == pytest.approx(
        np.mean((guesses - y) ** 2) / y.var(), rel=1e-4
    )


def test_an_adaptation_moves_each_theta_up_the_likelihood_and_no_further_than_its_range():
    kernel, u, y = example()
    nudged = [log_likelihood(replace(kernel, log_theta=step), u, y) for step in 1e-5 * np.eye(4)]
    uphill = np.sign(np.array(nudged) - log_likelihood(kernel, u, y))
    model = Mdkl(kernel, SAME_CUBE, u, y)
    assert model.adapted(0.01).kernel.log_theta == pytest.approx(0.01 * uphill, rel=1e-3)
    assert set(model.adapted(10).kernel.log_theta) <= {-5, 0, 2}


def test_an_update_is_kept_only_if_it_lowers_the_error():
    models = [Mdkl(kernel, SAME_CUBE, u, y) for kernel, u, y in map(example, range(20))]
    helped = [model.adapted(0.5).error < model.error for model in models]
    assert set(helped) == {True, False}
    assert [bool(model.updated(0.5).kernel.log_theta.any()) for model in models] == helped


def tuned(kernel, u, y):
    tuning = likeliest_tuning(kernel.embed(u), u, (y - y.mean()) / y.std())
    return Mdkl(kernel, SAME_CUBE, u, y, tuning=tuning)


def test_a_tuned_kernel_blurs_noisy_readings_and_not_exact_ones():
    kernel, u, _ = example(points=40)
    exact = 200 + 30 * u[:, 0]
    noisy = exact + np.random.default_rng(1).normal(0, 2, 40)
    assert np.abs(predicted(tuned(kernel, u, exact), u) - exact).max() < 0.1
    assert np.abs(predicted(Mdkl(kernel, SAME_CUBE, u, exact), u) - exact).max() > 0.5
    assert (predicted(tuned(kernel, u, noisy), u) - exact).std() < 1.3


def test_a_tuned_kernel_learns_of_an_actuator_that_the_logs_never_moved():
    kernel, u, _ = example(points=40)
    blind, y = replace(kernel, first_weights=kernel.first_weights * [[1], [1], [0]]), 10 * u[:, 2]
    assert np.abs(predicted(tuned(blind, u[:30], y[:30]), u[30:]) - y[30:]).mean() < 0.3
    assert np.abs(predicted(Mdkl(blind, SAME_CUBE, u[:30], y[:30]), u[30:]) - y[30:]).mean() > 1.5


def test_readings_that_are_all_alike_are_predicted_as_that():
    kernel, u, _ = example()
    model = Mdkl(kernel, SAME_CUBE, u, np.full(len(u), 7.0)).updated(0.01)
    assert predicted(model, 1 - u) == pytest.approx(7)
    assert (model.predict(u)[1] > 0).all()


def test_the_gradient_is_autograds_and_padding_has_no_part_in_it():
    rng = np.random.default_rng(0)
    features, y = torch.tensor(rng.random((9, 4)), requires_grad=True), torch.tensor(rng.normal(size=9))
    matrix = torch.exp(-((features[:6, None] - features[:6]) ** 2).sum(-1)) + 0.01 * torch.eye(6)
    inverse = matrix.inverse()
    residuals = y[:6] - inverse.sum(0) @ y[:6] / inverse.sum()
    covariance = residuals @ inverse @ residuals / 6 * matrix
    (-torch.distributions.MultivariateNormal(0 * residuals, covariance).log_prob(residuals)).backward()
    ours = loss_gradient(features.detach()[None], y[None], torch.arange(9)[None] < 6)[0]
    np.testing.assert_allclose(ours, features.grad, rtol=1e-5, atol=1e-7)


def test_meta_learning_finds_the_one_direction_that_matters_for_each_channel():
    rng = np.random.default_rng(0)

    def tasks(count, points):
        x = rng.random((count, points, 6))
        directions = np.stack([x[..., 0] + x[..., 1], x[..., 4] - x[..., 5]], axis=-1)
        return x, np.sin(3 * directions + rng.uniform(0, 6, (count, 1, 2)))

    corpus, (x, y) = corpus_of(*tasks(40, 15)), tasks(10, 60)
    same = Alignment(np.arange(6), np.ones(6), np.zeros(6), (0, 1))

    def error(part, channel):
        kernel, readings = DeepKernel.of(part, channel), y[..., channel]
        models = [Mdkl(kernel, same, u[:10], values[:10]) for u, values in zip(x, readings, strict=True)]
        return np.mean((np.array([predicted(*it) for it in zip(models, x, strict=True)]) - readings) ** 2)

    shares = []
    untrained, trained = (learn_mdkl(corpus, 0, shares.append, updates) for updates in (0, 200))
    assert error(trained, 0) < error(untrained, 0) / 3
    assert error(trained, 1) < error(untrained, 1) / 3
    assert shares[1:] == sorted(shares[1:])
    assert shares[-1] == 1


def test_one_short_campaign_with_gaps_gives_the_same_kernels_each_time_for_the_channels_that_vary():
    x = np.random.default_rng(0).random((1, 6, 2))
    y = np.stack([np.full((1, 6), np.nan), 1e9 * x[..., 0], np.ones((1, 6)), x[..., 1]], axis=-1)
    y[0, :2, 3] = np.nan
    first, second = (learn_mdkl(corpus_of(x, y), 0, lambda _: None, 5) for _ in range(2))
    assert [DeepKernel.of(first, it) is not None for it in (0, 1, 2, 3, None)] == [0, 1, 0, 1, 0]
    assert all(np.isfinite(it).all() and np.array_equal(it, second[name]) for name, it in first.items())
    assert DeepKernel.of(learn_mdkl(corpus_of(x[:, :2], y[:, :2]), 0, lambda _: None), 1) is None
