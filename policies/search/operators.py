"""The parts of a genetic algorithm on the unit cube, a whole population at a time. Costs are minimised."""

from collections.abc import Callable
from itertools import combinations

import moocore
import numpy as np
from numpy.typing import NDArray

from policies.problem import Array

Index = NDArray[np.intp]


def simulated_binary_crossover(
    mothers: Array, fathers: Array, rng: np.random.Generator, index: float = 20.0, probability: float = 1.0
) -> Array:
    """Two children for each pair, after Deb and Agrawal: (2 * pairs, d), all the first children first.

    A pair crosses with `probability`, and then in half of its variables. Children are clipped to the cube.
    """
    crossed = (rng.random(mothers.shape) < 0.5) & (rng.random((len(mothers), 1)) < probability)
    draw, swap = rng.random((2, int(crossed.sum())))
    spread = np.ones(mothers.shape)
    size = np.where(draw <= 0.5, 2 * draw, 0.5 / (1 - draw)) ** (1 / (index + 1))
    spread[crossed] = np.copysign(size, swap - 0.5)
    move = (spread - 1) * (mothers - fathers) / 2
    return np.concatenate([mothers + move, fathers - move]).clip(0, 1)


def polynomial_mutation(u: Array, rng: np.random.Generator, index: float = 20.0) -> Array:
    """Deb and Goyal's mutation, clipped to the cube. It changes one variable on average."""
    changed = rng.random(u.shape) < 1 / u.shape[1]
    draw = rng.uniform(-1, 1, int(changed.sum()))
    mutants = u.copy()
    mutants[changed] = (u[changed] + np.sign(draw) * (1 - np.abs(draw) ** (1 / (index + 1)))).clip(0, 1)
    return mutants


def tournament(ranked: Array, rng: np.random.Generator, children: int) -> Array:
    """Mothers and fathers (2, pairs, d) for so many children, each the better of two drawn from `ranked`."""
    return np.asarray(ranked[rng.integers(len(ranked), size=(2, 2, (children + 1) // 2)).min(axis=0)])


def offspring(
    ranked: Array,
    rng: np.random.Generator,
    count: int,
    crossover_index: float = 20.0,
    mutation_index: float = 20.0,
) -> Array:
    """Children of a population that is sorted best first, by binary tournament, crossover and mutation."""
    mothers, fathers = tournament(ranked, rng, count)
    children = simulated_binary_crossover(mothers, fathers, rng, crossover_index)[:count]
    return polynomial_mutation(children, rng, mutation_index)


def reference_vectors(objectives: int, divisions: int) -> Array:
    """Das and Dennis's lattice: all weights that are multiples of 1 / divisions and add up to 1."""
    slots = divisions + objectives - 1
    bars = np.array([(-1, *chosen, slots) for chosen in combinations(range(slots), objectives - 1)])
    return np.asarray((np.diff(bars) - 1) / divisions)


def crowding(costs: Array, fronts: Index) -> Array:
    """Each point's crowding distance within its front: infinite at the ends."""
    distance = np.zeros(len(costs))
    ordered = np.sort(fronts)
    first, last = np.searchsorted(ordered, ordered), np.searchsorted(ordered, ordered, side="right") - 1
    place = np.arange(len(costs))
    ends = (place == first) | (place == last)
    for column in costs.T:
        order = np.lexsort((column, fronts))
        values = column[order]
        gaps = values.take(place + 1, mode="clip") - values.take(place - 1, mode="clip")
        span = values[last] - values[first]
        distance[order] += np.where(ends, np.inf, gaps / np.where(span > 0, span, 1.0))
    return distance


def crowded_order(costs: Array, violation: Array | None = None) -> Index:
    """NSGA-II's ranking of finite costs (n, objectives), best first.

    The feasible come by front and then by crowding distance; the rest follow, least violation first.
    """
    violation = np.zeros(len(costs)) if violation is None else violation
    feasible = violation <= 0
    fronts = np.full(len(costs), len(costs), dtype=np.intp)
    if costs.shape[1] == 1:
        return np.lexsort((costs[:, 0], np.maximum(violation, 0)))
    if feasible.any():
        fronts[feasible] = moocore.pareto_rank(costs[feasible])
    return np.lexsort((-crowding(costs, fronts), np.maximum(violation, 0), fronts))


def nsga2(
    cost: Callable[[Array], Array],
    seeds: Array,
    rng: np.random.Generator,
    size: int,
    generations: int,
    violation: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array]:
    """Evolve the best `size` seeds on a cheap function. Returns the last ones and their costs, best first.

    After Deb, Pratap, Agarwal and Meyarivan. `violation` is positive where a point is infeasible.
    """

    def judged(u: Array) -> list[Array]:
        return [u, cost(u), violation(u) if violation else np.zeros(len(u))]

    def survivors(pool: list[Array]) -> list[Array]:
        kept = crowded_order(pool[1], pool[2])[:size]
        return [part[kept] for part in pool]

    parents = survivors(judged(seeds))
    for _ in range(generations):
        children = judged(offspring(parents[0], rng, size))
        parents = survivors([np.concatenate(pair) for pair in zip(parents, children, strict=True)])
    return parents[0], parents[1]
