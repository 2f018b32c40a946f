"""Particle swarm optimisation on the unit cube, after Kennedy and Eberhart, with a ring of neighbours."""

from collections.abc import Callable

import numpy as np

from policies.problem import Array

INERTIA, ATTRACTION = 0.5, 1.5


def maximise(
    score: Callable[[Array], Array], start: Array, rng: np.random.Generator, evaluations: int, neighbours: int
) -> Array:
    """Fly the particles from `start`, and return the best place that each has seen, best first."""
    size = len(start)
    ring = (np.arange(size)[:, None] + np.arange(neighbours) - neighbours // 2) % size
    places, velocity = start, np.zeros(start.shape)
    best, fitness = start.copy(), score(start)
    for _ in range(evaluations // size - 1):
        leaders = ring[np.arange(size), fitness[ring].argmax(axis=1)]
        own, social = ATTRACTION * rng.random((2, *start.shape))
        velocity = INERTIA * velocity + own * (best - places) + social * (best[leaders] - places)
        places = (places + velocity).clip(0, 1)
        scores = score(places)
        better = scores > fitness
        best[better], fitness[better] = places[better], scores[better]
    return best[np.argsort(-fitness)]
