"""The model of the desk, where there is time and no further point will mend its mistakes.

It averages a search's model with two smooth GPs whose inputs are bent, so that an actuator may act strongly
at one end of its range and hardly at the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from policies.models import gp
from policies.models.evidence import squared_distances
from policies.models.surrogate import AdditiveModel, ChannelModel
from policies.problem import Array

Kernel = Callable[[Array], tuple[Array, Array]]
"""From squared distances to the correlation, and -2 times its slope."""

SHAPE_POINTS = 150
"""The hyperparameters are fitted to an even spread of so many rows."""
MAX_STEPS = 60
JITTER = 1e-7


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
        self.kernel, self.theta, self._y = kernel, theta, data.y
        self.signal, self.plane, self.noise = np.exp(theta[-3:]).tolist()
        self.z, self._z_by_bend = self._bent(data.x)
        self._correlation, self._slope = kernel(squared_distances(self.z, self.z))
        self._linear = self.z @ self.z.T + 1
        covariance = self.signal * self._correlation + self.plane * self._linear
        covariance.flat[:: len(covariance) + 1] += data.noise + self.noise + JITTER * self.signal
        self._factor = cho_factor(covariance, lower=True, check_finite=False)
        self.weights = cho_solve(self._factor, data.y, check_finite=False)

    @classmethod
    def fitted(cls, data: gp.Data, kernel: Kernel) -> "BentProcess":
        """At the mode of the hyperparameters' posterior. Raises `LinAlgError`."""
        from scipy.optimize import Bounds, minimize  # It is slow to load, and most campaigns never get here.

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

    def mean(self, x: Array) -> Array:
        z = self._bent(x)[0]
        smooth = self.kernel(squared_distances(z, self.z))[0] @ self.weights
        return np.asarray(
            self.signal * smooth + self.plane * (z @ (self.weights @ self.z) + self.weights.sum())
        )

    def cost(self) -> tuple[float, Array]:
        """The negative log-likelihood, less a constant, and its gradient in `theta`."""
        z, weights = self.z, self.weights
        by_covariance = (
            cho_solve(self._factor, np.eye(len(z)), check_finite=False) - np.outer(weights, weights)
        ) / 2
        pull = by_covariance * self._slope * self.signal
        by_z = 2 * (pull @ z - pull.sum(axis=1)[:, None] * z + self.plane * by_covariance @ z)
        gradient = np.r_[
            -(by_z * z).sum(axis=0),
            (by_z * self._z_by_bend).sum(axis=0),
            self.signal * np.vdot(by_covariance, self._correlation),
            self.plane * np.vdot(by_covariance, self._linear),
            self.noise * by_covariance.trace(),
        ]
        return float(self._y @ weights / 2 + np.log(self._factor[0].diagonal()).sum()), gradient

    def _bent(self, x: Array) -> tuple[Array, Array]:
        """The inputs in lengths, and their slopes in the bends."""
        log_lengths, bends = self.theta[:-3].reshape(2, -1)
        bends, centred = np.where(np.abs(bends) < 1e-5, 1e-5, bends), x - 0.5
        bent, scale = np.expm1(bends * centred) / bends, np.exp(-log_lengths)
        return bent * scale, (centred * np.exp(bends * centred) - bent) / bends * scale


@dataclass(frozen=True, eq=False)
class Committee(AdditiveModel):
    """Its mean is that of all its members. Where they disagree, that adds to the deviation."""

    others: Sequence[BentProcess] = ()

    @classmethod
    def around(cls, model: ChannelModel, like: ChannelModel | None = None) -> ChannelModel:
        """The members have the shapes of those of a committee that is `like` this one. Raises `LinAlgError`.

        A model of a map's cells stays alone, since the others know nothing of their levels.
        """
        if (data := model.process.data).level_variance:
            return model
        shapes = like.others if isinstance(like, Committee) else ()
        others = [BentProcess(data, it.kernel, it.theta) for it in shapes]
        others = others or [BentProcess.fitted(data, it) for it in KERNELS]
        return cls(model.process, model.warp, others, choices=model.choices, growths=model.growths)

    def predict(self, u: Array) -> tuple[Array, Array]:
        (mean, sd), inputs = super().predict(u), self._inputs(u)
        means = np.array([mean, *(it.mean(inputs) for it in self.others)])
        return means.mean(axis=0), np.hypot(sd, means.std(axis=0))
