"""An augmented Lagrangian. SciPy's solvers for constraints cost the cube of the number of nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from policies.problem import Array

ROUNDS, STEPS = 8, 50
FIRST_STIFFNESS, STIFFENING = 10.0, 3.0
TOLERANCE = 2e-3
"""An excess that is left."""


class Excess(NamedTuple):
    """Over some bounds of one kind. Each amount is to be 0 or less."""

    amounts: Array
    slopes: Callable[[Array], Array]
    """Of the amounts' sum, with the given weights."""
    dearest: float = np.inf
    """A bound that costs more than this for each unit is given up, so that it breaks no other."""


class Terms(NamedTuple):
    cost: float
    slopes: Array
    excesses: Sequence[Excess]


def minimized(
    terms_at: Callable[[Array], Terms], x: Array, lower: Array, upper: Array
) -> tuple[Array, list[Array]]:
    """The least cost within the bounds, and what a unit of each excess is worth there."""
    from scipy.optimize import Bounds, minimize  # It is slow to load, and a single point has no need of it.

    prices, stiffness = [np.zeros(it.amounts.shape) for it in terms_at(x).excesses], FIRST_STIFFNESS

    def forces(excesses: Sequence[Excess]) -> list[Array]:
        return [(a + stiffness * b.amounts).clip(0, b.dearest) for a, b in zip(prices, excesses, strict=True)]

    def augmented(x: Array) -> tuple[float, Array]:
        cost, slopes, excesses = terms_at(x)
        for force, price, excess in zip(forces(excesses), prices, excesses, strict=True):
            cost += float((force * excess.amounts - (force - price) ** 2 / (2 * stiffness)).sum())
            slopes = slopes + excess.slopes(force) if force.any() else slopes
        return cost, slopes

    for _ in range(ROUNDS):
        x = minimize(
            augmented,
            x,
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(lower, upper),
            options={"maxiter": STEPS, "ftol": 1e-6},
        ).x
        before, prices = prices, forces(terms_at(x).excesses)
        change = max(np.abs(a - b).max(initial=0) for a, b in zip(prices, before, strict=True))
        if change < TOLERANCE * stiffness:
            break
        stiffness *= STIFFENING
    return x, prices
