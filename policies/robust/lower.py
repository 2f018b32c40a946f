"""The lower level: the worst points in the boxes of a whole upper population at once.

The point-based form is Algorithm 2 of Lu's thesis. The envelope-based form departs from Algorithm 4: its
probes are spread by giving each a tolerance of its own, not by crowding distance. That needs no sorting,
and the widest probe stands for the thesis's artificial individual.

Strategy VI leaves a narrow box few probes, so they are placed with care. In the point-based form they start
at the box's corners, where a cost that is nearly linear is worst. An envelope's tolerances lie between those
of other members, so that twins fill the gaps in each other's curve.
"""

import numpy as np

from policies.problem import Array, Mask
from policies.robust.members import Front, Members
from policies.robust.variant import WIDEST, BoxProblem, Strategy, Variant
from policies.search.operators import Index

LEAST_GENERATIONS = 10
STALL_GENERATIONS, STALL_GAIN = 5, 1e-3
NEIGHBOURHOOD = 5
"""An envelope's probe mates with one up to so many tolerances away."""
_GOLDEN = (5**0.5 - 1) / 2


class LowerLevel:
    def __init__(self, problem: BoxProblem, variant: Variant, rng: np.random.Generator) -> None:
        self.evaluations = 0
        self._problem, self._variant, self._rng = problem, variant, rng
        self._is_shrunk = Strategy.SMALLER_POPULATION in variant.strategies

    def blank(self, serial: Index, x: Array, widest: Array) -> Members:
        """Members of which nothing is known yet."""
        (n, d), p = x.shape, self._variant.lower_population
        tolerances = widest[:, None]
        if self._variant.envelope:
            places, last = np.arange(p), self._sizes(widest, d)[:, None] - 1
            shift = self._is_shrunk * (serial[:, None] * _GOLDEN % 1)
            tolerances = tolerances * np.where(places < last, np.maximum(places - shift, 0) / last, 1)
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
        halves = own.tolerances[..., None] * self._problem.weights
        probes, costs = own.probes, own.costs
        if not resume:
            # A worst point is often on a face, so a third of the coordinates start on one.
            probes = self._rng.uniform(-1.5, 1.5, (n, p, d)).clip(-1, 1)
            if self._is_shrunk and not self._variant.envelope:
                corners = np.arange(min(2**d, p))
                probes[:, corners] = 2 * (corners[:, None] >> np.arange(d) & 1) - 1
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
            return self._problem.cost(u.reshape(-1, u.shape[2])).reshape(wanted.shape)
        costs = np.full(wanted.shape, -np.inf)
        if wanted.any():
            costs[wanted] = self._problem.cost(u[wanted])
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
        if not self._is_shrunk:
            return np.full(len(widest), size)
        sizes: Index = np.ceil((size - 1) * (widest / WIDEST) ** min(dimension, 2) + 1).astype(np.intp)
        return sizes.clip(min(2**dimension, size), size)

    def _generations(self, widest: Array) -> Array:
        shortened = Strategy.FEWER_GENERATIONS in self._variant.strategies
        share = widest / WIDEST if shortened else np.ones(len(widest))
        return np.maximum(np.ceil(self._variant.lower_generations * share), LEAST_GENERATIONS)


def _worst_first(probes: Array, costs: Array, size: int) -> tuple[Array, Array]:
    n, p, d = probes.shape
    order = np.argsort(-costs, axis=1)[:, :size] + p * np.arange(n)[:, None]
    return probes.reshape(-1, d).take(order, axis=0), costs.take(order)
