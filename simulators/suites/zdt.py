"""Zitzler, Deb and Thiele, "Comparison of multiobjective evolutionary algorithms: empirical results".

The first variable gives f1. The rest give g, which is 1 on the front, and f2 is g * h(f1, g).
"""

from collections.abc import Callable

import moocore
import numpy as np

from simulators.suites.benchmark import FRONT_POINTS, Array, Benchmark


def _ramp(rest: Array) -> Array:
    return np.asarray(1 + 9 * rest.mean(axis=-1))


def _steep_ramp(rest: Array) -> Array:
    return np.asarray(1 + 9 * rest.mean(axis=-1) ** 0.25)


def _rastrigin(rest: Array) -> Array:
    return np.asarray(1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=-1))


def _convex(f1: Array, g: Array) -> Array:
    return 1 - np.sqrt(f1 / g)


def _concave(f1: Array, g: Array) -> Array:
    return 1 - (f1 / g) ** 2


def _broken(f1: Array, g: Array) -> Array:
    return np.asarray(_convex(f1, g) - f1 / g * np.sin(10 * np.pi * f1))


def _uneven(x1: Array) -> Array:
    return np.asarray(1 - np.exp(-4 * x1) * np.sin(6 * np.pi * x1) ** 6)


_Recipe = tuple[Callable[[Array], Array], Callable[[Array], Array], Callable[[Array, Array], Array]]
_RECIPES: dict[int, _Recipe] = {
    1: (np.asarray, _ramp, _convex),
    2: (np.asarray, _ramp, _concave),
    3: (np.asarray, _ramp, _broken),
    4: (np.asarray, _rastrigin, _convex),
    6: (_uneven, _steep_ramp, _concave),
}


def zdt(number: int, variables: int = 10) -> Benchmark:
    """Raises `ValueError`."""
    if variables < 2:
        raise ValueError(f"zdt{number} needs at least 2 variables")
    first, distance, h = _RECIPES[number]

    def function(x: Array) -> Array:
        f1, g = first(x[..., 0]), distance(x[..., 1:])
        return np.stack([f1, g * h(f1, g)], axis=-1)

    def front() -> Array:
        f1 = np.linspace(first(np.linspace(0, 1, 100_001)).min(), 1, FRONT_POINTS)
        return np.asarray(moocore.filter_dominated(np.column_stack([f1, h(f1, np.ones(1))])))

    low, high = (-5.0, 5.0) if distance is _rastrigin else (0.0, 1.0)
    rest = np.ones(variables - 1)
    lower, upper = np.append(0, low * rest), np.append(1, high * rest)
    return Benchmark(function, lower, upper, np.append(np.nan, 0 * rest), front, objectives=2)
