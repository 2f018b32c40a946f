"""Differential evolution on the unit cube, a whole population at a time."""

from collections.abc import Callable

import numpy as np

from policies.problem import Array


def maximise(
    score: Callable[[Array], Array], seeds: Array, rng: np.random.Generator, size: int, generations: int
) -> Array:
    """Evolve the best `size` of the seeds, and return the last population, best first.

    Each member moves toward one of the leaders and along the gap between two others, as in Zhang and
    Sanderson's JADE. Steps are clipped, not reflected, because an optimum often lies on a bound.
    """
    fitness = score(seeds)
    chosen = np.argsort(-fitness)[:size]
    population, fitness = seeds[chosen], fitness[chosen]
    size = len(population)
    for _ in range(generations):
        leaders = np.argsort(-fitness)[rng.integers(max(size // 5, 1), size=size)]
        first, second = rng.integers(size, size=(2, size))
        direction = population[leaders] - population + population[first] - population[second]
        crossed = rng.random(population.shape) < 0.9
        trials = (population + rng.uniform(0.4, 1.0, (size, 1)) * direction * crossed).clip(0, 1)
        trial_fitness = score(trials)
        better = trial_fitness > fitness
        population[better], fitness[better] = trials[better], trial_fitness[better]
    return population[np.argsort(-fitness)]


def scatter(centres: Array, rng: np.random.Generator, count: int) -> Array:
    """Seeds around the centres at every scale, from a nudge to the whole cube."""
    scales = np.geomspace(0.01, 0.7, count)[:, None]
    noise = rng.standard_normal((count, centres.shape[1]))
    noise *= rng.random(noise.shape) < max(0.7 * min(1.0, 10 / centres.shape[1]), 1 / centres.shape[1])
    return np.asarray((centres[rng.integers(len(centres), size=count)] + scales * noise).clip(0, 1))
