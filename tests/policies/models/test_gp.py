import gpytorch
import numpy as np
import pytest
import torch

from policies.models import gp


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.random((25, 3))
    y = np.sin(5 * x[:, 0]) + x[:, 1] ** 2 + 0.05 * rng.standard_normal(25)
    return gp.Data(x, y, features(x), noise=0.01 * rng.random(25))


THETA = np.log([0.4, 0.9, 2.0, 1.3, 0.6, 0.02])


def features(x):
    return np.column_stack([np.ones(len(x)), x])


def with_features(x):
    return torch.tensor(np.hstack([x, features(x)]))


class Oracle(gpytorch.models.ExactGP):
    def __init__(self, data):
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
            torch.tensor(data.noise), learn_additional_noise=True, noise_constraint=logarithmic()
        )
        super().__init__(with_features(data.x), torch.tensor(data.y), likelihood)
        matern = gpytorch.kernels.MaternKernel(
            2.5, ard_num_dims=3, active_dims=(0, 1, 2), lengthscale_constraint=logarithmic()
        )
        self.matern = gpytorch.kernels.ScaleKernel(matern, outputscale_constraint=logarithmic())
        self.trend = gpytorch.kernels.LinearKernel(
            active_dims=(3, 4, 5, 6), variance_constraint=logarithmic()
        )
        self.double()
        self.raw = (
            matern.raw_lengthscale,
            self.matern.raw_outputscale,
            self.trend.raw_variance,
            likelihood.second_noise_covar.raw_noise,
        )
        for parameter, value in zip(self.raw, np.split(THETA, [3, 4, 5]), strict=True):
            parameter.data = torch.tensor(value).reshape(parameter.shape)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.matern(x) + self.trend(x))


def logarithmic():
    return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


def test_predictions_match_gpytorch(data):
    x = np.random.default_rng(1).random((10, 3))
    expected = Oracle(data).eval()(with_features(x))
    mean, sd = gp.GaussianProcess(data, THETA).predict(x, features(x))
    assert mean == pytest.approx(expected.mean.detach().numpy(), abs=1e-5)
    assert sd == pytest.approx(expected.stddev.detach().numpy(), abs=1e-5)


def test_likelihood_and_its_gradient_match_gpytorch(data):
    oracle = Oracle(data)
    expected = oracle.likelihood(oracle(*oracle.train_inputs)).log_prob(oracle.train_targets)
    gradient = torch.cat([part.ravel() for part in torch.autograd.grad(expected, oracle.raw)])
    process = gp.GaussianProcess(data, THETA)
    assert process.log_likelihood == pytest.approx(expected.item(), abs=1e-4)
    assert process.derivatives()[0] == pytest.approx(gradient.numpy(), abs=1e-4)


def test_leave_one_out_equals_leaving_one_out(data):
    rest = gp.Data(data.x[1:], data.y[1:], data.features[1:], data.noise[1:])
    mean, sd = gp.GaussianProcess(rest, THETA).predict(data.x[:1], data.features[:1])
    means, sds = gp.GaussianProcess(data, THETA).leave_one_out()
    assert means[0] == pytest.approx(mean[0])
    assert sds[0] ** 2 == pytest.approx(sd[0] ** 2 + 0.02 + data.noise[0], rel=1e-5)


def test_a_fit_finds_the_noise_and_the_input_that_does_not_matter():
    rng = np.random.default_rng(2)
    x = rng.random((120, 2))
    data = gp.Data(x, np.sin(8 * x[:, 0]) + 0.1 * rng.standard_normal(120), features(x), np.zeros(120))
    prior = gp.Prior.of(2)
    process = gp.fit(gp.condition(data, prior, None), prior, 30)
    assert np.sqrt(process.noise) == pytest.approx(0.1, rel=0.2)
    assert process.theta[1] - process.theta[0] > np.log(5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_hyperparameters_that_cannot_be_factorised_give_way_to_the_priors(data):
    prior = gp.Prior.of(3)
    assert gp.condition(data, prior, np.full(6, np.nan)).theta is prior.mean
