"""An augmented Lagrangian. SciPy's solvers for constraints cost the cube of the number of nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from policies.problem import Array

ROUNDS, STEPS = 10, 60
FIRST_STIFFNESS, STIFFENING = 10.0, 2.5
TOLERANCE = 2e-3
"""An excess that is left."""


class Excess(NamedTuple):
    """Over some bounds of one kind. Each amount is to be 0 or less."""

    amounts: Array
    slopes: Callable[[Array], Array]
    """Of the amounts' sum, with the given weights."""


class Terms(NamedTuple):
    cost: float
    slopes: Array
    excesses: Sequence[Excess]


def minimized(
    terms_at: Callable[[Array], Terms], x: Array, bounds: Bounds, chained: Callable[[Array], Array]
) -> Array:
    """`chained` turns the terms' slopes into those in `x`."""
    prices, stiffness = [np.zeros(it.amounts.shape) for it in terms_at(x).excesses], FIRST_STIFFNESS

    def forces(excesses: Sequence[Excess]) -> list[Array]:
        return [np.maximum(a + stiffness * b.amounts, 0) for a, b in zip(prices, excesses, strict=True)]

    def augmented(x: Array) -> tuple[float, Array]:
        cost, slopes, excesses = terms_at(x)
        for force, excess in zip(forces(excesses), excesses, strict=True):
            cost += float((force**2).sum()) / (2 * stiffness)
            slopes = slopes + excess.slopes(force)
        return cost - sum(float((it**2).sum()) for it in prices) / (2 * stiffness), chained(slopes)

    for _ in range(ROUNDS):
        x = minimize(
            augmented, x, method="L-BFGS-B", jac=True, bounds=bounds, options={"maxiter": STEPS, "ftol": 1e-8}
        ).x
        before, prices = prices, forces(terms_at(x).excesses)
        change = max(np.abs(a - b).max(initial=0) for a, b in zip(prices, before, strict=True))
        if change < TOLERANCE * stiffness:
            break
        stiffness *= STIFFENING
    return x
