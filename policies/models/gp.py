"""Gaussian-process regression on the unit cube, for targets of about unit variance.

The covariance is a Matérn-5/2 with a length for each input, plus a linear kernel on a few features
that carries the trend, plus noise. The hyperparameters are one vector of logarithms:
the lengths, then the Matérn's variance, the trend's, and the noise's. In a map, a second Matérn of the
conditions alone gives each cell a level of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from policies.problem import Array

JITTER = 1e-8
LEVEL_LENGTH = 1.0
_ROOT_5 = np.sqrt(5.0)
_MAX_MOVE = 1.5
"""No logarithm changes by more in one step of a fit."""
_CONVERGED = 0.02
"""A step that promises less log-probability than this is not worth taking."""


@dataclass(frozen=True, eq=False)
class Data:
    """What a GP is conditioned on."""

    x: Array
    """(points, inputs)"""
    y: Array
    features: Array
    """(points, features)"""
    noise: Array
    """The variance that each point is known to have, on top of the fitted noise."""
    conditions: int = 0
    """How many of the inputs, from the first, say which cell a point is in."""
    level_variance: float = 0.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal distributions of the hyperparameters."""

    mean: Array
    sd: Array

    @classmethod
    def of(cls, inputs: int) -> "Prior":
        mean = [*[_usual_log_length(inputs)] * inputs, 0.5, 0.0, np.log(1e-3)]
        return cls(np.array(mean), np.array([*[1.0] * inputs, 1.5, 1.5, 3.0]))


def _usual_log_length(inputs: int) -> float:
    """Lengths grow with the root of the dimension, as in Hvarfner, Hellsten and Nardi."""
    return float(np.log(0.5 * np.sqrt(inputs)))


class Matern:
    """The Matérn-5/2 covariance between any points and some fixed ones."""

    def __init__(self, anchors: Array, lengths: Array, variance: float) -> None:
        self.variance = variance
        self._lengths = lengths / _ROOT_5
        self.scaled = (anchors - 0.5) / self._lengths
        self._squares = (self.scaled**2).sum(axis=1)

    def __call__(self, x: Array) -> Array:
        """(points, anchors)"""
        return self.at(self.distances(x))

    def distances(self, x: Array) -> Array:
        scaled = (x - 0.5) / self._lengths
        squared = (-2 * scaled) @ self.scaled.T
        squared += self._squares
        squared += np.einsum("md,md->m", scaled, scaled)[:, None]
        return np.asarray(np.sqrt(np.maximum(squared, 0, out=squared), out=squared))

    def at(self, distance: Array) -> Array:
        covariance = np.exp(-distance)
        covariance *= (distance * (self.variance / 3) + self.variance) * distance + self.variance
        return covariance


class GaussianProcess:
    """Conditioned on data with given hyperparameters. Raises `LinAlgError` if they cannot be factorised."""

    kernel_type = Matern

    def __init__(self, data: Data, theta: Array) -> None:
        self.data = data
        self.theta = theta
        self.signal, self.trend, self.noise = np.exp(theta[-3:]).tolist()
        self._kernel = self.kernel_type(data.x, np.exp(theta[:-3]), self.signal)
        self._distance = self._kernel.distances(data.x)
        self._matern = self._kernel.at(self._distance)
        self.feature_variances = self._feature_variances()
        self._linear = self.feature_variances * data.features @ data.features.T
        covariance = self._matern + self._linear
        self._levels = None
        if data.level_variance:
            lengths = np.where(np.arange(data.x.shape[1]) < data.conditions, LEVEL_LENGTH, np.inf)
            self._levels = Matern(data.x, lengths, data.level_variance)
            covariance += self._levels(data.x)
        covariance.flat[:: len(covariance) + 1] += data.noise + self.noise + JITTER * (1 + self.signal)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(factor.diagonal()).all():
            raise LinAlgError("the covariance is not positive definite")
        self._log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        self._whitener: Array = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._weights = self._whitener.T @ self.whiten(data.y)

    def predict(self, x: Array, features: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of the noise-free function at points (m, inputs)."""
        cross = self._smooth(x)
        weighted = self.feature_variances * features
        cross += weighted @ self.data.features.T
        mean = cross @ self._weights
        explained = blas.dtrmm(1.0, self._whitener, cross.T, lower=True, overwrite_b=True)
        variance = self.signal + self.data.level_variance + np.einsum("mf,mf->m", weighted, features)
        variance -= np.einsum("nm,nm->m", explained, explained)
        return mean, np.sqrt(np.maximum(variance, JITTER))

    def mean(self, x: Array, features: Array) -> Array:
        """As `predict`, in half the time."""
        trend = self.feature_variances * features @ (self._weights @ self.data.features)
        return np.asarray(self._smooth(x) @ self._weights + trend)

    def whiten(self, y: Array) -> Array:
        """Each target's surprise given the ones before it. The squares add up to y' K^-1 y."""
        return np.asarray(self._whitener @ y)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each reading, predicted from all the others."""
        precision = self._precision.diagonal()
        return self.data.y - self._weights / precision, 1 / np.sqrt(precision)

    @property
    def log_likelihood(self) -> float:
        fit = float(self.data.y @ self._weights)
        return -0.5 * (fit + self._log_determinant + len(self._weights) * float(np.log(2 * np.pi)))

    def derivatives(self) -> tuple[Array, Array]:
        """The log-likelihood's gradient in `theta`, and its average information, which stands in for
        the curvature (Gilmour, Thompson and Cullis). Neither needs a matrix for each hyperparameter."""
        weights, precision = self._weights, self._precision
        moved, traces = self._length_derivatives()
        moved = np.column_stack([moved, self._matern @ weights, self._linear @ weights, self.noise * weights])
        traces = np.append(
            traces,
            [
                np.vdot(precision, self._matern),
                np.vdot(precision, self._linear),
                self.noise * precision.trace(),
            ],
        )
        whitened = self.whiten(moved)
        return 0.5 * (weights @ moved - traces), 0.5 * whitened.T @ whitened

    def _smooth(self, x: Array) -> Array:
        return self._kernel(x) + self._levels(x) if self._levels else self._kernel(x)

    def _feature_variances(self) -> Array | float:
        return float(self.trend)

    def _length_derivatives(self) -> tuple[Array, Array]:
        """With D the covariance's derivative in each log-length: D K^-1 y as columns, and trace(K^-1 D)."""
        z = self._kernel.scaled
        # D is slope * (z_i - z_j)^2.
        slope = self.signal / 3 * (1 + self._distance) * np.exp(-self._distance)
        pull = slope * self._weights
        moved = z**2 * pull.sum(axis=1)[:, None] - 2 * z * (pull @ z) + pull @ z**2
        slope *= self._precision
        return moved, 2 * (slope.sum(axis=1) @ z**2 - np.einsum("nd,nd->d", z, slope @ z))

    @cached_property
    def _precision(self) -> Array:
        return np.asarray(self._whitener.T @ self._whitener)


class AdditiveProcess(GaussianProcess):
    """The features are one or more levels, and then `BLOCKS` blocks with one for each input.

    The longer an input's length, the smaller its features. So a steep, curved effect of one actuator does
    not make the others seem uncertain too.
    """

    BLOCKS = 4

    def _feature_variances(self) -> Array:
        inputs = self.data.x.shape[1]
        relevance = np.exp(2 * (_usual_log_length(inputs) - self.theta[:-3]))
        levels = np.ones(self.data.features.shape[1] - self.BLOCKS * inputs)
        return np.asarray(self.trend * np.append(levels, np.tile(relevance, self.BLOCKS)))

    def _length_derivatives(self) -> tuple[Array, Array]:
        moved, traces = super()._length_derivatives()
        count, inputs = self.data.x.shape
        features = (np.sqrt(self.feature_variances) * self.data.features)[:, -self.BLOCKS * inputs :]
        moved -= 2 * (features * (self._weights @ features)).reshape(count, -1, inputs).sum(axis=1)
        traces -= 2 * (features * (self._precision @ features)).reshape(-1, inputs).sum(axis=0)
        return moved, traces


def condition(
    data: Data, prior: Prior, start: Array | None, kind: type[GaussianProcess] = GaussianProcess
) -> GaussianProcess:
    """A GP with the first hyperparameters that work: `start`, the prior's, or those with much noise."""
    for theta in (start, prior.mean):
        if theta is not None:
            try:
                return kind(data, theta)
            except LinAlgError:
                continue
    return kind(data, np.append(prior.mean[:-1], 0.0))


def log_posterior(gp: GaussianProcess, prior: Prior) -> float:
    return gp.log_likelihood - 0.5 * float((((gp.theta - prior.mean) / prior.sd) ** 2).sum())


def fit(gp: GaussianProcess, prior: Prior, steps: int) -> GaussianProcess:
    """Climb the posterior of the hyperparameters by damped Newton steps. From a warm start, one or two do."""
    for _ in range(steps):
        gradient, information = gp.derivatives()
        gradient -= (gp.theta - prior.mean) / prior.sd**2
        try:
            move = np.linalg.solve(information + np.diag(prior.sd**-2), gradient)
            if not gradient @ move > 2 * _CONVERGED:
                break
            move *= min(1.0, _MAX_MOVE / np.abs(move).max())
            trials = (type(gp)(gp.data, gp.theta + share * move) for share in (1, 0.4, 0.1))
            gp = next(trial for trial in trials if log_posterior(trial, prior) > log_posterior(gp, prior))
        except (LinAlgError, StopIteration):
            break
    return gp
