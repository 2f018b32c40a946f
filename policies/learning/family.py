"""Learns how much of a channel a family of engines shares, and how its members differ."""

from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import MaternKernel, ScaleKernel

from policies.models import gp
from policies.models.surrogate import ROUGH_NOISE, trend_features
from policies.problem import Array

DEVIATION_SHARE = 0.02
"""Before the logs say otherwise, an engine's own variance is this share of the channel's."""
_JITTER = 1e-6


@dataclass(frozen=True, eq=False)
class Kernels:
    """Lengths and variances, all as logarithms."""

    shared: Array
    """The lengths, the Matérn's variance and the trend's."""
    bends: Array
    """Of the shared function's inputs. These are no logarithms."""
    own: Array
    """The lengths, the Matérn's variance and the noise's."""
    own_trend: Array
    """The variances of a deviation's level, slopes and curvatures."""


class FamilyModel(gpytorch.Module):  # type: ignore[misc]
    """One GP over the rows of several campaigns: all rows share one kernel, and a campaign's rows another."""

    def __init__(self, x: Array, task: np.ndarray, rough: np.ndarray) -> None:
        super().__init__()
        dimension = x.shape[1]
        self._x, self._features = torch.tensor(x), torch.tensor(trend_features(x))
        self._sizes = np.unique(task, return_counts=True)[1].tolist()
        self._rough = torch.tensor(ROUGH_NOISE**2 * rough + _JITTER)
        self.shared, self.own = _matern(dimension), _matern(dimension)
        self.variances = torch.nn.Parameter(torch.zeros(2, dtype=torch.float64))
        self.bends = torch.nn.Parameter(torch.zeros(dimension, dtype=torch.float64))
        self.own_trend = torch.nn.Parameter(torch.zeros(self._features.shape[1], dtype=torch.float64))
        length, own = float(gp.Prior.of(dimension).mean[0]), np.log(DEVIATION_SHARE)
        slopes = torch.full_like(self.own_trend, own - np.log(dimension))
        self._priors: list[tuple[torch.Tensor, float | torch.Tensor, float | torch.Tensor]] = [
            (self.shared.base_kernel.raw_lengthscale, length, 1.0),
            (self.shared.raw_outputscale, 0.0, 1.5),
            (self.own.base_kernel.raw_lengthscale, length, 0.7),
            (self.own.raw_outputscale, own, 1.5),
            (self.variances, torch.tensor([-1.0, -7.0]), torch.tensor([1.5, 3.0])),  # Shared trend, noise.
            (self.own_trend, slopes.index_fill(0, torch.tensor(0), own + 1), 1.2),
            (self.bends, 0.01, 1.5),  # At 0, its formula has no slope.
        ]
        with torch.no_grad():
            for parameter, mean, _ in self._priors:
                parameter += mean

    def fit(self, y: Array, iterations: int) -> None:
        """Maximise the posterior of the hyperparameters, going on from where they are."""
        targets = torch.tensor(y)
        optimiser = torch.optim.LBFGS(
            self.parameters(), max_iter=iterations, tolerance_change=1e-2, line_search_fn="strong_wolfe"
        )

        def loss() -> torch.Tensor:
            optimiser.zero_grad()
            covariance = self._covariance()
            with torch.no_grad():
                factor, failed = torch.linalg.cholesky_ex(covariance)
                if failed:
                    return torch.tensor(1e12)
                weights = torch.cholesky_solve(targets[:, None], factor)
                misfit = targets @ weights[:, 0] / 2 + factor.diagonal().log().sum()
                # The known gradient in the covariance is several times cheaper than one through Cholesky.
                gradient = (torch.cholesky_inverse(factor) - weights @ weights.T) / 2
            penalty = torch.stack(
                [(((it - mean) / sd) ** 2).sum() / 2 for it, mean, sd in self._priors]
            ).sum()
            torch.autograd.backward([covariance, penalty], [gradient, torch.ones_like(penalty)])
            return torch.as_tensor(misfit + penalty.detach())

        optimiser.step(loss)  # type: ignore[no-untyped-call]

    def whiten(self, y: Array) -> Array:
        """As `GaussianProcess.whiten`."""
        with torch.no_grad():
            factor = torch.linalg.cholesky(self._covariance())
            return np.asarray(torch.linalg.solve_triangular(factor, torch.tensor(y), upper=False))

    def kernels(self) -> Kernels:
        shared_lengths, shared, own_lengths, own, variances, own_trend, bends = (
            parameter.detach().numpy().ravel().copy() for parameter, _, _ in self._priors
        )
        return Kernels(
            shared=np.concatenate([shared_lengths, shared, variances[:1]]),
            bends=bends,
            own=np.concatenate([own_lengths, own, np.logaddexp(variances[1:], np.log(_JITTER))]),
            own_trend=own_trend,
        )

    def _covariance(self) -> torch.Tensor:
        trend, noise = self.variances.exp()
        z = torch.expm1(self.bends * (self._x - 0.5)) / self.bends  # As `warping.bent`, less the centre.
        curves = torch.cat([torch.ones_like(z[:, :1]), 2 * z, 4 * z * z], dim=1)
        shared = self.shared.forward(z, z) + (trend * curves) @ curves.T
        if len(self._sizes) == 1:  # Nothing tells its deviation apart, so that keeps the usual size.
            return torch.as_tensor(shared + torch.diag(noise + self._rough))
        # The campaigns' own blocks are worked out as one batch, padded to the longest.
        x, features = (
            torch.nn.utils.rnn.pad_sequence(list(torch.split(it, self._sizes)), True)
            for it in (self._x, self._features)
        )
        own = self.own.forward(x, x) + (features * self.own_trend.exp()) @ features.mT
        unpadded = (block[:size, :size] for block, size in zip(own, self._sizes, strict=True))
        blocks = torch.block_diag(*unpadded)  # type: ignore[no-untyped-call]
        return torch.as_tensor(shared + blocks + torch.diag(noise + self._rough))


def _matern(dimension: int) -> ScaleKernel:
    def logarithmic() -> Positive:
        return Positive(transform=torch.exp, inv_transform=torch.log)

    matern = MaternKernel(2.5, ard_num_dims=dimension, lengthscale_constraint=logarithmic())
    return ScaleKernel(matern, outputscale_constraint=logarithmic()).double()
