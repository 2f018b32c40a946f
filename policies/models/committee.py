"""A slower model, for when there is time and no further point will mend its mistakes.

It averages a search's model with two smooth GPs whose inputs are bent, so that an actuator may act strongly
at one end of its range and hardly at the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import Bounds, minimize

from policies.models import gp
from policies.models.evidence import one_hot, squared_distances
from policies.models.surrogate import ChannelModel
from policies.problem import Array

Kernel = Callable[[Array], tuple[Array, Array]]
"""From squared distances to the correlation, and -2 times its slope."""

SHAPE_POINTS = 150
"""The hyperparameters are fitted to an even spread of so many rows."""
MAX_STEPS = 60
JITTER = 1e-7
MAX_GUIDES = 6
GUIDED_SHARE = 0.6
"""What the guided GP counts for, against the rest of its committee."""


def _gaussian(squared: Array) -> tuple[Array, Array]:
    correlation = np.exp(-squared / 2)
    return correlation, correlation


def _rational(squared: Array) -> tuple[Array, Array]:
    inverse = 1 / (1 + squared / 4)
    return inverse * inverse, inverse * inverse * inverse


KERNELS = (_gaussian, _rational)


class BentProcess:
    """`theta` holds each input's log-length, its bend, and the log-variances of signal, plane and noise."""

    def __init__(self, data: gp.Data, kernel: Kernel, theta: Array) -> None:
        """Raises `LinAlgError`."""
        self._kernel, self._theta, self._y = kernel, theta, data.y
        self._signal, self._plane, self.noise = np.exp(theta[-3:]).tolist()
        self._z, self._z_by_bend = self._bent(data.x)
        self._correlation, self._slope = kernel(squared_distances(self._z, self._z))
        self._linear = self._z @ self._z.T + 1
        covariance = self._signal * self._correlation + self._plane * self._linear
        covariance.flat[:: len(covariance) + 1] += data.noise + self.noise + JITTER * self._signal
        self._factor = cho_factor(covariance, lower=True, check_finite=False)
        self._weights = cho_solve(self._factor, data.y, check_finite=False)

    @classmethod
    def fitted(cls, data: gp.Data, kernel: Kernel) -> "BentProcess":
        """At the mode of the hyperparameters' posterior. Raises `LinAlgError`."""
        count, inputs = data.x.shape
        rows = np.unique(np.linspace(0, count - 1, SHAPE_POINTS).astype(int))
        few = replace(data, x=data.x[rows], y=data.y[rows], noise=data.noise[rows])
        mean = np.r_[np.full(inputs, np.log(0.7 * np.sqrt(inputs))), np.zeros(inputs), 1.0, 0.0, -7.0]
        sd = np.r_[np.ones(inputs), np.full(inputs, 2.0), 2.0, 2.0, 3.0]

        def cost(theta: Array) -> tuple[float, Array]:
            value, gradient = cls(few, kernel, theta).cost()
            return value + 0.5 * float((((theta - mean) / sd) ** 2).sum()), gradient + (theta - mean) / sd**2

        bounds = Bounds(mean - 3 * sd, mean + 3 * sd)
        found = minimize(
            cost,
            mean,
            method="L-BFGS-B",
            jac=True,
            bounds=bounds,
            options={"maxiter": MAX_STEPS, "ftol": 1e-5},
        )
        return cls(data, kernel, found.x)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and variance of the noise-free function."""
        z = self._bent(x)[0]
        cross = self._signal * self._kernel(squared_distances(z, self._z))[0] + self._plane * (
            z @ self._z.T + 1
        )
        explained = solve_triangular(self._factor[0], cross.T, lower=True, check_finite=False)
        variance = (
            self._signal + self._plane * ((z * z).sum(axis=1) + 1) - (explained * explained).sum(axis=0)
        )
        return cross @ self._weights, np.maximum(variance, gp.JITTER)

    def cost(self) -> tuple[float, Array]:
        """The negative log-likelihood, less a constant, and its gradient in `theta`."""
        z, weights = self._z, self._weights
        by_covariance = (
            cho_solve(self._factor, np.eye(len(z)), check_finite=False) - np.outer(weights, weights)
        ) / 2
        pull = by_covariance * self._slope * self._signal
        by_z = 2 * (pull @ z - pull.sum(axis=1)[:, None] * z + self._plane * by_covariance @ z)
        gradient = np.r_[
            -(by_z * z).sum(axis=0),
            (by_z * self._z_by_bend).sum(axis=0),
            self._signal * np.vdot(by_covariance, self._correlation),
            self._plane * np.vdot(by_covariance, self._linear),
            self.noise * by_covariance.trace(),
        ]
        return float(self._y @ weights / 2 + np.log(self._factor[0].diagonal()).sum()), gradient

    def _bent(self, x: Array) -> tuple[Array, Array]:
        """The inputs in lengths, and their slopes in the bends."""
        log_lengths, bends = self._theta[:-3].reshape(2, -1)
        bends, centred = np.where(np.abs(bends) < 1e-5, 1e-5, bends), x - 0.5
        bent, scale = np.expm1(bends * centred) / bends, np.exp(-log_lengths)
        return bent * scale, (centred * np.exp(bends * centred) - bent) / bends * scale


class Committee:
    """It shares the first member's warp. Where the members disagree, that adds to the deviation."""

    def __init__(self, model: ChannelModel, guides: Sequence["Committee"] = ()) -> None:
        """One more member has the `guides` among its inputs. Raises `LinAlgError`.

        A channel such as fuel consumption is often a simpler function of other channels than of the settings.
        """
        self.warp = model.warp
        self._model = model
        self._others = [BentProcess.fitted(model.process.data, it) for it in KERNELS]
        noise = np.mean([model.process.noise, *(it.noise for it in self._others)])
        self.reading_sd = float(np.sqrt(noise + np.median(model.process.data.noise)))
        self._guides, data = guides[:MAX_GUIDES], model.process.data
        self._guided = (
            BentProcess.fitted(replace(data, x=self._with_guides(data.x)), _rational) if guides else None
        )

    def predict(self, u: Array) -> tuple[Array, Array]:
        """As `ChannelModel.predict`."""
        x = one_hot(u, self._model.choices)
        mean, sd = self._unguided(x)
        if self._guided:  # Its own deviation leaves out the guides' errors.
            mean = mean + GUIDED_SHARE * (self._guided.predict(self._with_guides(x))[0] - mean)
        return mean, sd

    def _unguided(self, x: Array) -> tuple[Array, Array]:
        mean, sd = self._model.process.predict(*self._model.terms(x))
        means, variances = np.array([(mean, sd * sd), *(it.predict(x) for it in self._others)]).swapaxes(0, 1)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))

    def _with_guides(self, x: Array) -> Array:
        """Their warped values have a variance of 1, so these lie about in the unit cube too."""
        return np.column_stack([x, *(0.5 + it._unguided(x)[0].clip(-6, 6) / 4 for it in self._guides)])
