"""The best trade-offs by the models: settings of one operating point, or whole calibrations of a map."""

from collections.abc import Callable, Sequence

import numpy as np

from policies.choosing.chooser import Choice, Chooser
from policies.choosing.layout import Points
from policies.choosing.outlook import Outlook, Score
from policies.problem import Array, Objective, Total
from policies.search.front import Front

SIZE = 14
"""So many trade-offs are sought between the ends of a front."""
TIE_BREAK = 0.02
"""What the other objectives count for, so that no point of a front gives them away for nothing."""
GENERATIONS, QUICK_GENERATIONS = 80, 25

Choosing = Callable[[Objective, Sequence[Total], Points | None], Choice]
"""`Chooser.choose` or `Chooser.sketch`."""


def best_settings(outlook: Outlook) -> Array:
    """The best one; or a front, with its most even compromise first."""
    rng, count = np.random.default_rng(0), len(outlook.problem.objectives)
    spreads = outlook.spreads[[it.channel for it in outlook.problem.objectives]]

    def costs_at(u: Array) -> Array:
        return outlook.as_predicted(u, outlook.region.forecast(u))

    def summed(weights: Array) -> Score:
        return lambda u, forecast: -outlook.as_predicted(u, forecast) @ (weights / spreads)

    alone = np.eye(count) + TIE_BREAK * (1 - np.eye(count))
    ends = np.array([outlook.best(summed(it), rng, GENERATIONS)[0] for it in alone])
    if count == 1:
        return ends
    ideal, extent = costs_at(ends).min(axis=0), np.maximum(np.ptp(costs_at(ends), axis=0), 1e-9 * spreads)

    def toward(weights: Array, generations: int) -> Array:
        def score(u: Array, forecast: Sequence[tuple[Array, Array]]) -> Array:
            shortfalls = weights * (outlook.as_predicted(u, forecast) - ideal) / extent
            return np.asarray(-shortfalls.max(axis=1) - TIE_BREAK * shortfalls.sum(axis=1))

        return np.asarray(outlook.best(score, rng, generations, weights @ ends)[0])

    shares = np.linspace(0, 1, SIZE + 2)[1:-1]
    spread = np.c_[shares, 1 - shares] if count == 2 else rng.dirichlet(np.ones(count), 2 * SIZE)
    even = toward(np.full(count, 1 / count), GENERATIONS)
    found = np.vstack([even, ends, *(toward(it, QUICK_GENERATIONS) for it in spread)])
    rows = {0, *Front(costs_at(found), spreads).rows.tolist()}
    return np.array(list({tuple(found[row]): found[row] for row in sorted(rows)}.values()))


def best_calibrations(chooser: Chooser, choosing: Choosing, size: int = SIZE) -> list[Choice]:
    """The best one; or for two objectives a front, in the order of the first, with `size` between its ends.

    Each has the best first objective under a cap on the second.
    """
    problem = chooser.problem
    assert problem.grid is not None
    first, *others = problem.objectives
    best = choosing(first, (), None)
    if not others or not best.points:
        return [best]
    (second,) = others
    weights = np.array([it.weight for it in problem.grid.cells])
    most, least = (costs_of(chooser, it)[1] for it in (best, choosing(second, (), best.points)))

    def capped(cost: float, start: Points) -> Choice:
        bounds = (-np.inf, cost) if second.sign > 0 else (-cost, np.inf)
        return choosing(first, [Total(second.channel, weights / weights.sum(), *bounds)], start)

    front = [best]
    # The last bit of the second objective costs most of the first, so the caps lie closer there.
    for share in np.linspace(1, 0, size + 2)[1:]:
        front.append(
            capped(least + (most - least) * (TIE_BREAK + (1 - TIE_BREAK) * share**1.5), front[-1].points)
        )
    # Some caps were out of reach, or ended at a poor local optimum. Others are tried in the widest gaps.
    front = _unbeaten(chooser, front)
    costs = np.array([costs_of(chooser, it)[1] for it in front])
    gaps = np.argsort(np.diff(costs))[: max(size - len(front), 0)].tolist()
    return _unbeaten(
        chooser, [*front, *(capped(costs[it : it + 2].mean(), front[it + 1].points) for it in gaps)]
    )


def most_even(chooser: Chooser, front: Sequence[Choice]) -> Choice:
    return front[
        int(compromise(np.array([costs_of(chooser, it) for it in front]))[0]) if len(front) > 1 else 0
    ]


def costs_of(chooser: Chooser, choice: Choice) -> Array:
    """The weighted mean of each objective, signed so that less is better. A cell with no setting has
    its base."""
    problem = chooser.problem
    assert problem.grid is not None
    costs, weights = [], []
    for index, outlook in chooser.outlooks.items():
        if (u := choice.points.get(index, problem.unchanged)) is not None:
            costs.append(outlook.costs(outlook.region.forecast(outlook.problem.admit(u[None])[0]))[0])
            weights.append(problem.grid.cells[index].weight + 1e-12)
    return np.average(costs, axis=0, weights=weights) if costs else np.full(len(problem.objectives), np.inf)


def _unbeaten(chooser: Chooser, front: Sequence[Choice]) -> list[Choice]:
    """Those that have the most cells, meet the totals if any does, and are beaten by no other."""
    rank = max((len(it.points), it.meets_totals) for it in front)
    front = [it for it in front if (len(it.points), it.meets_totals) == rank]
    if len(front) == 1:
        return front
    costs = np.array([costs_of(chooser, it) for it in front])
    is_beaten = np.any(np.all(costs[:, None] > costs, axis=2), axis=1)
    rows = np.unique(costs[:, 0], return_index=True)[1]
    return [front[row] for row in rows if not is_beaten[row]]


def compromise(costs: Array) -> np.ndarray:
    """Rows in the order of their worst shortfall in any objective, on the scale that the best of each
    span."""
    span = np.ptp(costs[costs.argmin(axis=0)], axis=0)
    shortfall = (costs - costs.min(axis=0)) / np.where(span > 0, span, 1.0)
    return np.argsort(shortfall.max(axis=1) + 0.01 * shortfall.sum(axis=1), kind="stable")
