"""The lower level: the worst points in the boxes of a whole upper population at once.

The point-based form is Algorithm 2 of Lu's thesis. The envelope-based form departs from Algorithm 4: its
probes are spread by giving each a tolerance of its own, not by crowding distance. That needs no sorting,
and the widest probe stands for the thesis's artificial individual.
"""

import numpy as np

from policies.problem import Array, Mask
from policies.robust.members import Front, Members
from policies.robust.variant import WIDEST, Landscape, Strategy, Variant
from policies.search.operators import Index

LEAST_GENERATIONS = 10
STALL_GENERATIONS, STALL_GAIN = 5, 1e-3
NEIGHBOURHOOD = 5
"""An envelope's probe mates with one up to so many tolerances away."""


class LowerLevel:
    def __init__(self, landscape: Landscape, variant: Variant, rng: np.random.Generator) -> None:
        self.evaluations = 0
        self._landscape, self._variant, self._rng = landscape, variant, rng

    def blank(self, serial: Index, x: Array, widest: Array) -> Members:
        """Members of which nothing is known yet."""
        (n, d), p = x.shape, self._variant.lower_population
        tolerances = widest[:, None]
        if self._variant.envelope:
            tolerances = tolerances * np.minimum(np.arange(p) / (self._sizes(widest, d)[:, None] - 1), 1)
        worst, witnesses = np.full(tolerances.shape, -np.inf), np.zeros((*tolerances.shape, d))
        probes, costs = np.zeros((n, p, d)), np.zeros((n, p))
        return Members(serial, x, tolerances, worst, witnesses, probes, costs, np.zeros(n, dtype=bool))

    def search(
        self, members: Members, rows: Index, *, abort_at: Front | None = None, resume: bool = False
    ) -> tuple[Mask, Mask]:
        """Update these rows in place. Says which have a new worst case, and which were not aborted."""
        own = members[rows]
        widest, (n, p, d) = own.tolerances[:, -1], own.probes.shape
        sizes, generations = self._sizes(widest, d), self._generations(widest)
        alive = np.arange(p) < sizes[:, None]
        halves = own.tolerances[..., None] * self._landscape.weights
        probes, costs = own.probes, own.costs
        if not resume:
            # A worst point is often on a face, so a third of the coordinates start on one.
            probes = self._rng.uniform(-1.5, 1.5, (n, p, d)).clip(-1, 1)
            costs = self._evaluate(own.x[:, None] + probes * halves, alive)
            if not self._variant.envelope:
                probes, costs = _worst_first(probes, costs, p)
        bar = abort_at.bar(own.tolerances) if abort_at else np.full(own.worst.shape, np.inf)
        levels = np.full((STALL_GENERATIONS, n), -np.inf)
        going = np.ones(n, dtype=bool)
        for generation in range(self._variant.lower_generations):
            worst = self._worst(costs)
            promising, level, lap = worst < bar, worst.mean(axis=1), generation % STALL_GENERATIONS
            going &= promising.any(axis=1) & (generation < generations)
            if resume:
                going &= level - levels[lap] >= STALL_GAIN
                levels[lap] = level
            if not (at := np.flatnonzero(going)).size:
                break
            children = self._breed(probes[at], sizes[at])
            bred = alive[at]
            if abort_at and self._variant.envelope:  # The thesis's rank of 0.5: dominated probes breed less.
                bred &= promising[at] | bool(generation % 2)
            found = self._evaluate(own.x[at, None] + children * halves[at], bred)
            probes[at], costs[at] = self._survivors(probes[at], costs[at], children, found)
        members.probes[rows], members.costs[rows] = probes, costs
        worst = self._worst(costs)
        source = np.maximum.accumulate(np.arange(worst.shape[1]) * (costs[:, : worst.shape[1]] == worst), 1)
        witnesses = (own.x[:, None] + probes * halves)[np.arange(n)[:, None], source]
        return members.adopt(rows, worst, witnesses), np.asarray((worst < bar).any(axis=1))

    def _worst(self, costs: Array) -> Array:
        return np.maximum.accumulate(costs, axis=1) if self._variant.envelope else costs[:, :1]

    def _evaluate(self, u: Array, wanted: Mask) -> Array:
        self.evaluations += int(wanted.sum())
        if wanted.all():
            return self._landscape.cost(u.reshape(-1, u.shape[2])).reshape(wanted.shape)
        costs = np.full(wanted.shape, -np.inf)
        if wanted.any():
            costs[wanted] = self._landscape.cost(u[wanted])
        return costs

    def _breed(self, probes: Array, sizes: Index) -> Array:
        """Arithmetic crossover, and Gaussian mutation on every scale up to the box's own."""
        (n, p, d), rng = probes.shape, self._rng
        first, second, blend, scale = rng.random((4, n, p), dtype=np.float32)
        if self._variant.envelope:
            steps = (np.stack([first, second]) * (2 * NEIGHBOURHOOD + 1)).astype(np.intp) - NEIGHBOURHOOD
            parents = (np.arange(p) + steps).clip(0, sizes[:, None] - 1)
        else:  # The lesser of two uniform draws: a binary tournament among sorted probes.
            parents = ((1 - np.sqrt(1 - np.stack([first, second]))) * sizes[:, None]).astype(np.intp)
        mothers, fathers = probes.reshape(-1, d).take(parents + p * np.arange(n)[:, None], axis=0)
        noise = rng.standard_normal((n, p, d), dtype=np.float32) * (2 * scale**4)[..., None]
        return np.asarray((mothers + (2 * blend[..., None] - 1) * (fathers - mothers) + noise).clip(-1, 1))

    def _survivors(self, probes: Array, costs: Array, children: Array, found: Array) -> tuple[Array, Array]:
        if self._variant.envelope:
            return np.where((found > costs)[..., None], children, probes), np.maximum(found, costs)
        return _worst_first(np.hstack([probes, children]), np.hstack([costs, found]), costs.shape[1])

    def _sizes(self, widest: Array, dimension: int) -> Index:
        size = self._variant.lower_population
        if Strategy.SMALLER_POPULATION not in self._variant.strategies:
            return np.full(len(widest), size)
        sizes: Index = np.ceil((size - 1) * (widest / WIDEST) ** min(dimension, 2) + 1).astype(np.intp)
        return sizes.clip(1 + self._variant.envelope, size)

    def _generations(self, widest: Array) -> Array:
        shortened = Strategy.FEWER_GENERATIONS in self._variant.strategies
        share = widest / WIDEST if shortened else np.ones(len(widest))
        return np.maximum(np.ceil(self._variant.lower_generations * share), LEAST_GENERATIONS)


def _worst_first(probes: Array, costs: Array, size: int) -> tuple[Array, Array]:
    n, p, d = probes.shape
    order = np.argsort(-costs, axis=1)[:, :size] + p * np.arange(n)[:, None]
    return probes.reshape(-1, d).take(order, axis=0), costs.take(order)
