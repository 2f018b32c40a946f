"""The upper level of both nested searches: Algorithms 1, 3, 5 and 6 of Ke Lu's thesis.

Costs are minimised here, where the thesis maximises. Mutation takes steps of every size up to the thesis's
fifth of the range, and the point-based front is thinned one member at a time. Both sharpen the front.
A point's tolerance is bred as a share of the room around its centre, so that every box lies within range.
"""

from collections.abc import Iterator

import moocore
import numpy as np

from policies.problem import Array
from policies.robust.lower import LowerLevel
from policies.robust.members import TOUCHING, Front, Members, least_crowded
from policies.robust.preselection import Archive
from policies.robust.variant import BoxProblem, Strategy, Variant
from policies.search.operators import Index, crowded_order, simulated_binary_crossover, tournament
from policies.search.sampling import latin_hypercube

LEVELS = 400
"""The tolerances at which envelopes are compared."""
MUTATION = 0.2
STRANGERS = 0.15
"""The share of children that are drawn anywhere. Without them, a peak that dies out early stays lost."""


def nested_search(
    problem: BoxProblem, variant: Variant, rng: np.random.Generator, seeds: Array | None = None
) -> Iterator[tuple[Front, int]]:
    """After each generation, the front and the evaluations so far. `seeds` are centres to start from."""
    lower, size, uses = LowerLevel(problem, variant, rng), variant.population, variant.strategies
    ranking = _rank_envelopes if variant.envelope else _rank_points
    dimension = len(problem.weights)

    def born(genes: Array, generation: int) -> Members:
        x = genes[:, :dimension]
        widest = problem.room(x) * (1 if variant.envelope else genes[:, -1])
        return lower.blank(generation * size + np.arange(size), x, widest)

    genes = latin_hypercube(rng, size, dimension + (not variant.envelope))
    if seeds is not None:
        genes[: len(seeds), :dimension] = seeds[:size]
    parents = born(genes, 0)
    lower.search(parents, np.arange(size))
    parents = parents[ranking(parents, size)]
    archive, front = Archive(size * (variant.generations + 1), parents), Front.of(parents)
    for generation in range(1, variant.generations + 1):
        shares = parents.tolerances / np.maximum(problem.room(parents.x), TOUCHING)[:, None]
        genes = parents.x if variant.envelope else np.hstack([parents.x, shares])
        children = born(_offspring(genes, rng), generation)
        if variant.preselect:
            archive.keep(parents)
            children = children[archive.promising(children, front)]
        abort_at = front if Strategy.ABORT in uses else None
        _, finished = lower.search(children, np.arange(len(children)), abort_at=abort_at)
        archive.keep(children)
        if variant.envelope:
            children = children[finished]
        if Strategy.NEIGHBOURS in uses:
            parents.learn_from(children if generation > 1 else parents + children, problem)
            children.learn_from(parents + children, problem)
        union = parents + children
        parents = union[ranking(union, size)]
        if Strategy.NEIGHBOURS not in uses:
            due = np.flatnonzero(~parents.resting)
            worsened, _ = lower.search(parents, due, resume=Strategy.RESUME in uses)
            parents.resting[:] = False
            parents.resting[due] = ~worsened & (Strategy.SKIP in uses)
        front = Front.of(parents)
        yield front, lower.evaluations


def _offspring(ranked: Array, rng: np.random.Generator) -> Array:
    size = len(ranked)
    mothers, fathers = tournament(ranked, rng, size)
    children = simulated_binary_crossover(mothers, fathers, rng, probability=0.9)[:size]
    scales = MUTATION * np.minimum(2 * rng.random((size, 1)), 1) ** 4
    children = (children + scales * rng.standard_normal(children.shape)).clip(0, 1)
    strangers = rng.random((size, 1)) < STRANGERS
    return np.asarray(np.where(strangers, rng.random(children.shape), children))


def _rank_points(members: Members, size: int) -> Index:
    """The survivors, best first, as in NSGA-II."""
    costs = np.hstack([members.worst, -members.tolerances])
    leaders = np.flatnonzero(moocore.is_nondominated(costs))
    if len(leaders) <= size:
        return crowded_order(costs)[:size]
    leaders = leaders[costs[leaders, 0].argsort()]
    leaders = leaders[least_crowded(-costs[leaders, 1], costs[leaders, 0], size)]
    return np.asarray(leaders[crowded_order(costs[leaders])])


def _rank_envelopes(members: Members, size: int) -> Index:
    """The survivors, best first: each adds most hypervolume to those before it in its front.

    The thesis ranks by what each adds to all the others. Two twins then count for nothing, and both can die.
    """
    levels = np.linspace(0, members.tolerances.max(), LEVELS)
    reference = members.worst.max() + 0.1 * (np.ptp(members.worst) or 1.0)
    padded = np.column_stack([members.worst, np.full(len(members), reference)])
    steps = np.array(
        [row[it.searchsorted(levels)] for row, it in zip(padded, members.tolerances, strict=True)]
    )
    left, ranked, attained = np.arange(len(members)), list[int](), np.full(LEVELS, reference)
    while len(ranked) < size and len(left):
        added = np.maximum(attained - steps[left], 0).sum(axis=1)
        if not added.any() and (attained < reference).any():  # This front is complete, and the next begins.
            attained = np.full(LEVELS, reference)
            continue
        ranked.append(left[added.argmax()])
        left, attained = np.delete(left, added.argmax()), np.minimum(attained, steps[ranked[-1]])
    return np.array(ranked)
