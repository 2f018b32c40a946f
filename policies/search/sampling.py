"""Space-filling points of the unit cube that the guard will let through."""

from collections.abc import Sequence

import numpy as np

from policies.problem import Array, Mask, Observation, Problem

SAME = 1e-9
"""Points of the unit cube that are closer than this in every actuator are one point."""


def latin_hypercube(rng: np.random.Generator, size: int, dimension: int) -> Array:
    """Points (size, dimension) with one in each of `size` equal slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
    return np.asarray((slices + rng.random((size, dimension))) / size)


def tried(problem: Problem, history: Sequence[Observation]) -> Array:
    """Every point that was proposed, whatever became of it, in the unit cube."""
    return problem.to_unit(np.array([seen.x for seen in history]).reshape(-1, problem.dimension))


def is_new(u: Array, taken: Array) -> Mask:
    """Which of the points (m, d) are not among `taken` (n, d)."""
    return np.array([not (np.abs(taken - point) < SAME).all(axis=1).any() for point in u], dtype=bool)


def first_admissible(problem: Problem, candidates: Array, taken: Array) -> Array | None:
    """The first candidate that, once rounded, is new and breaks no interlock."""
    rounded, permitted = problem.admit(candidates)
    return next((point for point in rounded[permitted] if is_new(point[None], taken)[0]), None)


def any_admissible(problem: Problem, rng: np.random.Generator, history: Sequence[Observation]) -> Array:
    """A random new point; or, where interlocks and resolutions leave none, a measured one again."""
    taken = tried(problem, history)
    measured = tried(problem, [seen for seen in history if np.isfinite(seen.y).all()])
    anywhere = rng.random((2048, problem.dimension))
    if (point := first_admissible(problem, anywhere, taken)) is not None:
        return point
    if not len(measured):
        return np.asarray(anywhere[0])
    # Interlocks may leave only a sliver of the box, but it includes what has been measured.
    anchors = measured[rng.integers(len(measured), size=len(anywhere))]
    nearby = anchors + np.geomspace(1, 1e-3, len(anywhere))[:, None] * (anywhere - anchors)
    point = first_admissible(problem, nearby, taken)
    return anchors[0] if point is None else point
