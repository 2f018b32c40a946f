"""Deb, Thiele, Laumanns and Zitzler, "Scalable test problems for evolutionary multiobjective optimization".

The first `objectives - 1` variables give the position along the front. The rest give the distance g from it.
"""

import math
from collections.abc import Callable
from itertools import combinations, count

import moocore
import numpy as np

from simulators.suites.benchmark import FRONT_POINTS, Array, Benchmark

BIAS = 100
"""DTLZ4's power, which crowds the points toward the edges of the front."""


def rastrigin(distance: Array) -> Array:
    """The g of DTLZ1 and 3. Every g maps (..., variables) to (..., 1)."""
    z = distance - 0.5
    return np.asarray(100 * (1 + z**2 - np.cos(20 * np.pi * z)).sum(axis=-1, keepdims=True))


def bowl(distance: Array) -> Array:
    """The g of DTLZ2, 4 and 5."""
    return np.asarray(((distance - 0.5) ** 2).sum(axis=-1, keepdims=True))


def cusp(distance: Array) -> Array:
    """The g of DTLZ6."""
    return np.asarray((distance**0.1).sum(axis=-1, keepdims=True))


def ramp(distance: Array) -> Array:
    """The g of DTLZ7."""
    return np.asarray(1 + 9 * distance.mean(axis=-1, keepdims=True))


def plane(position: Array) -> Array:
    """Objectives that add up to 1."""
    return _nested(position, 1 - position)


def sphere(position: Array) -> Array:
    """Objectives whose squares add up to 1. A position of 1 is a right angle."""
    return _nested(np.cos(position * np.pi / 2), np.sin(position * np.pi / 2))


def narrowed(position: Array, g: Array) -> Array:
    """The position in DTLZ5 and 6: as g falls, all but the first angle close in on 45°."""
    return np.concatenate([position[..., :1], (0.5 + g * position[..., 1:]) / (1 + g)], axis=-1)


def patches(first: Array, g: Array) -> Array:
    """DTLZ7's objectives, from all but the last of them."""
    ripple = (first * (1 + np.sin(3 * np.pi * first))).sum(axis=-1, keepdims=True)
    return np.concatenate([first, (1 + g) * (first.shape[-1] + 1) - ripple], axis=-1)


def plane_front(objectives: int) -> Array:
    """An even lattice of points that add up to 1."""
    cuts = objectives - 1
    steps = next(steps for steps in count(1) if math.comb(steps + cuts, cuts) >= FRONT_POINTS)
    places = np.array(list(combinations(range(steps + cuts), cuts))) - np.arange(cuts)
    return np.asarray(np.diff(places, prepend=0, append=steps) / steps)


def sphere_front(objectives: int) -> Array:
    lattice = plane_front(objectives)
    return np.asarray(lattice / np.linalg.norm(lattice, axis=1, keepdims=True))


def arc_front(objectives: int) -> Array:
    """The front of DTLZ5 and 6, for up to three objectives."""
    position = np.full((FRONT_POINTS, objectives - 1), 0.5)
    position[:, 0] = np.linspace(0, 1, FRONT_POINTS)
    return sphere(position)


def patches_front(objectives: int) -> Array:
    """The last objective is a sum over the others, so the front is a product of one axis's good stretches."""
    axis = np.linspace(0, 1, 20 * FRONT_POINTS)[:, None]
    good = axis[moocore.is_nondominated(patches(axis, np.ones(1))), 0]
    ticks = good[np.linspace(0, len(good) - 1, math.ceil(FRONT_POINTS ** (1 / (objectives - 1)))).astype(int)]
    grid = np.stack(np.meshgrid(*[ticks] * (objectives - 1)), axis=-1).reshape(-1, objectives - 1)
    return patches(grid, np.ones(1))


_Recipe = tuple[Callable[[Array], Array], Callable[[Array, Array], Array], float, Callable[[int], Array]]
_RECIPES: dict[int, _Recipe] = {
    1: (rastrigin, lambda p, g: (1 + g) * plane(p) / 2, 0.5, lambda m: plane_front(m) / 2),
    2: (bowl, lambda p, g: (1 + g) * sphere(p), 0.5, sphere_front),
    3: (rastrigin, lambda p, g: (1 + g) * sphere(p), 0.5, sphere_front),
    4: (bowl, lambda p, g: (1 + g) * sphere(p**BIAS), 0.5, sphere_front),
    5: (bowl, lambda p, g: (1 + g) * sphere(narrowed(p, g)), 0.5, arc_front),
    6: (cusp, lambda p, g: (1 + g) * sphere(narrowed(p, g)), 0.0, arc_front),
    7: (ramp, patches, 0.0, patches_front),
}
"""The g, the objectives from the position and g, the best value of a distance variable, and the front."""


def dtlz(number: int, variables: int = 10, objectives: int = 3) -> Benchmark:
    """Raises `ValueError`."""
    g, shape, best, front = _RECIPES[number]
    most = 3 if front is arc_front else 6
    if not 2 <= objectives <= most:
        raise ValueError(f"dtlz{number} has 2 to {most} objectives")
    if variables < objectives:
        raise ValueError(f"dtlz{number} with {objectives} objectives needs at least as many variables")
    split = objectives - 1
    return Benchmark(
        function=lambda x: shape(x[..., :split], g(x[..., split:])),
        lower=np.zeros(variables),
        upper=np.ones(variables),
        optimum=np.where(np.arange(variables) < split, np.nan, best),
        front=lambda: front(objectives),
        objectives=objectives,
    )


def _nested(carried: Array, closing: Array) -> Array:
    one = np.ones((*carried.shape[:-1], 1))
    products = np.concatenate([one, carried], axis=-1).cumprod(axis=-1)
    return np.asarray(products * np.concatenate([closing, one], axis=-1))[..., ::-1]
