"""`auto` on a map: passes through the cells, each of which spends its points where they promise most."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from policies.auto import first_points
from policies.auto.maps import cell_order, nodes, smoothing
from policies.auto.maps.cell import CellSearch, NextPoints, distance_to_conditions, problem_at
from policies.auto.maps.cell_models import CellModels
from policies.auto.maps.modes import Modes
from policies.auto.maps.neighbours import Neighbours
from policies.auto.maps.totals import Totals
from policies.auto.model_choice import ModelChooser
from policies.models.evidence import Evidence
from policies.problem import Array, CellChoice, Observation, Outcome, Problem, Proposal
from policies.search.sampling import any_admissible, first_admissible, tried
from policies.stopping import LEAST_POINTS, RIVAL, has_untried_values

PASS_SHARE = 0.5
"""Of the budget that is left, a pass spends this share; or all, where that share is under a point a cell."""
MOST_IN_PASS = 3
"""But for each cell, only so many more points than there are actuators."""
LEAST_POINTS_A_CELL = 3
"""Before the search may end."""
RETURNS = 0.3
"""What a further point in a cell is taken to gain, against the one before it."""
LEAST_WEIGHT = 0.02
"""Of the mean weight: a cell that a cycle never visits needs a setting too."""
TENSION = 3.0
"""For an excess over `max_gradient`. It is mild, since the neighbours may yet move."""
MOST_REFUSALS = 3
PRICINGS = 4
"""How often in a pass a cycle's prices are brought up to date, while one model serves all cells."""


class Mapper:
    """Answers one question.

    The memo holds the pass under way, as each cell with the points that it has left; the best setting in the
    proposal's own cell; and a cycle's prices. The first of a pass also holds what each cell is to try first.
    """

    def __init__(
        self,
        problem: Problem,
        chooser: ModelChooser,
        history: Sequence[Observation],
        memo: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> None:
        assert problem.grid is not None
        self._problem, self._grid = problem, problem.grid
        self._history = history
        self._memo = memo
        self._rng = rng
        self._evidence = Evidence.of(problem, history)
        self._models = CellModels(problem, chooser, self._evidence, memo)
        self._searches: dict[int, CellSearch | None] = {}
        self._neighbours = Neighbours(problem)
        self._modes = Modes(problem, self._evidence)
        self._bests = {it.memo["cell"]: np.array(it.memo["best"]) for it in history if "best" in it.memo}
        prices, count = memo.get("prices", []), len(self._grid.totals)  # An amendment may change the count.
        self._prices = np.array(prices) if len(prices) == count else np.zeros(count)

    def propose(self) -> Proposal:
        if self._grid.totals and self._is_time_to_price():
            self._set_prices()
        barred = self._barred()
        queue = [it for it in self._memo.get("pass", []) if it[0] not in barred]
        is_new_pass = not queue
        aims = self._new_aims(barred) if is_new_pass else self._open_aims()
        queue = queue or self._next_pass(barred, aims.keys())
        while True:
            (index, left), *queue = queue
            found = self._explore(index, doubting=left % 2 == 0)
            if not (queue and found and found.is_dead_end):
                break
        cell = self._grid.cells[index]
        problem = problem_at(self._problem, cell)
        candidates = self._candidates(index, found, aims.get(index))
        point = first_admissible(problem, candidates, tried(problem, self._history))
        if point is None:
            point = any_admissible(problem, self._rng, self._history)
        memo: dict[str, Any] = {"cell": index, "pass": [[index, left - 1]] * (left > 1) + queue}
        if found and found.to_beat is not None:
            memo["best"] = found.to_beat.round(4).tolist()
        if is_new_pass and aims:
            memo["aims"] = [[at, u.round(4).tolist()] for at, u in aims.items()]
        if self._grid.totals:
            memo["prices"] = self._prices.tolist()
        if (search := self._search(index)) is None:
            return Proposal(problem.from_unit(point), memo, conditions=cell.conditions)
        fitted = search.fitted
        return Proposal(
            problem.from_unit(point), fitted.memo(point) | memo, fitted.remarks(problem), cell.conditions
        )

    def recommend(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        needed = [it for it in range(len(self._grid.cells)) if self._grid.totals or it not in settled]
        return smoothing.smooth_map(self._problem, self._searches_of(needed), settled)

    def reason_to_stop(self, within: float) -> str | None:
        """Judged between passes. A cell in which nothing is feasible does not hold the others up for long."""
        cells, problem = self._grid.cells, self._problem
        least = max(LEAST_POINTS * problem.dimension, LEAST_POINTS_A_CELL * len(cells))
        if (
            self._memo.get("pass") != []
            or self._evidence.sound.sum() < least
            or has_untried_values(problem, self._evidence)
        ):
            return None
        reached = {}
        for index in sorted({*range(len(cells))} - self._barred()):
            if (search := self._search(index)) is None or self._modes.trial(index, search) is not None:
                return None
            if (shortfall := search.shortfall()) is not None:
                reached[index] = shortfall, within * abs(search.cost.objective(search.leader))
            elif not self._is_given_up(index, search):
                return None
        weights = np.array([cells[index].weight for index in reached])
        if not weights.any():
            return None
        shortfalls, allowed = np.array(list(reached.values())).T
        if not self._grid.is_cycle:
            what, is_done = "every cell that can be reached is", (shortfalls <= allowed).all()
        else:
            what, is_done = (
                "the cycle is",
                weights @ shortfalls <= weights @ allowed and self._can_meet_totals(),
            )
        return f"{what} likely within {100 * within:g} % of the optimum" if is_done else None

    def _candidates(self, index: int, found: NextPoints | None, aim: Array | None) -> Array:
        if not (found and (search := self._search(index))):
            problem = problem_at(self._problem, self._grid.cells[index])
            return first_points.around_first(problem, self._evidence, self._rng)
        if aim is not None:
            return search.toward(aim)
        trial = None if found.to_beat is None else self._modes.trial(index, search)
        return found.points if trial is None else trial

    def _is_given_up(self, index: int, search: CellSearch) -> bool:
        tries = sum(it.memo.get("cell") == index for it in self._history)
        return tries > self._problem.dimension and not search.is_promising(search.best(), RIVAL)

    def _can_meet_totals(self) -> bool:
        return not self._grid.totals or bool((totals := self._set_prices()) and totals.are_within_reach)

    def _barred(self) -> set[int]:
        """The cells to which the controller finds no way: their latest proposals were all refused."""
        refusals: Counter[int] = Counter()
        for it in (it for it in self._history if "cell" in it.memo):
            refusals[it.memo["cell"]] = (refusals[it.memo["cell"]] + 1) * (it.outcome is Outcome.REJECTED)
        barred = {index for index, count in refusals.items() if count >= MOST_REFUSALS}
        return barred if len(barred) < len(self._grid.cells) else set()

    def _open_aims(self) -> dict[int, Array]:
        """Those of the pass under way, for the cells that it has yet to visit."""
        visited = set()
        for memo in (it.memo for it in reversed(self._history) if "cell" in it.memo):
            if not memo.get("pass"):
                break
            visited.add(memo["cell"])
            if "aims" in memo:
                return {index: np.array(u) for index, u in memo["aims"] if index not in visited}
        return {}

    def _new_aims(self, barred: set[int]) -> dict[int, Array]:
        """Where the best nodes would put each cell. The result can only go near what has been measured."""
        if "cell" not in self._memo:
            return {}
        searches = self._searches_of(range(len(self._grid.cells)))
        start = {at: it.leader for at, it in searches.items() if it.fitted.can_guide and at not in barred}
        return nodes.best_points(self._problem, searches, start)

    def _next_pass(self, barred: set[int], due: Collection[int]) -> list[list[int]]:
        """Each cell that is `due`, and each untried mode, gets a point, as far as there are any."""
        grid, cells = self._grid, self._grid.cells
        left = max(self._problem.budget - len(self._history), 1)
        size = round(PASS_SHARE * left) if left >= len(cells) / PASS_SHARE else left
        size = min(size, len(cells) * (int(np.isnan(cells[0].fixed).sum()) + MOST_IN_PASS))
        weights = np.array([it.weight for it in cells])
        weights = np.maximum(weights / weights.mean(), LEAST_WEIGHT)
        if "cell" in self._memo:
            found = [self._explore(index, doubting=True) for index in range(len(cells))]
            gains = weights * [it.gain if it else 1.0 for it in found]
            counts, is_open = np.zeros(len(cells), dtype=int), ~np.isin(range(len(cells)), [*barred])
            untried = (at for at in np.flatnonzero(is_open).tolist() for _ in self._modes.untried(at))
            np.add.at(counts, [*sorted(due, key=lambda it: -weights[it]), *untried][:size], 1)
            counts[is_open] += _shared_out(size - counts.sum(), gains[is_open])
            order = cell_order.tour(grid, np.flatnonzero(counts).tolist(), cells[self._memo["cell"]].place)
        else:
            # Where only the actuators change along a line, a new one is entered at its mild end.
            moves_along = len({cell.fixed.tobytes() for cell in cells}) == len(cells)
            order = cell_order.tour(grid, range(len(cells)), self._start(), winding=moves_along)
            shares = np.append(0, np.cumsum(1 + weights[order]))
            counts = np.zeros(len(cells), dtype=int)
            counts[order] = np.diff(np.ceil((size * shares / shares[-1]).round(9)))
        return [[index, int(counts[index])] for index in order if counts[index]]

    def _start(self) -> tuple[int, int]:
        """Where the tour of the base has left the engine. Without a base, only the safe point is known."""
        if not (self._problem.base and len(last := self._evidence.x[-1:])):
            return self._grid.home
        return min(self._grid.cells, key=lambda it: distance_to_conditions(self._problem, it, last)[0]).place

    def _is_time_to_price(self) -> bool:
        if not (queue := self._memo.get("pass")):
            return True
        is_new_cell = queue[0][0] != self._memo["cell"]
        return (
            is_new_cell and self._models.are_shared and not len(queue) % -(-len(self._grid.cells) // PRICINGS)
        )

    def _set_prices(self) -> Totals | None:
        searches = self._searches_of(range(len(self._grid.cells)))
        bests = {index: it.leader for index, it in searches.items() if it.fitted.can_guide}
        if not (bests := {index: u for index, u in bests.items() if searches[index].is_promising(u)}):
            return None
        totals = Totals(self._grid, searches, bests)
        totals.set_prices(bests, rounds=1 if self._memo.get("pass") else 2)
        self._prices = next(iter(searches.values())).cost.prices
        return totals

    def _explore(self, index: int, *, doubting: bool) -> NextPoints | None:
        if (search := self._search(index)) is None or not search.fitted.can_guide:
            return None
        return search.explore(
            self._neighbours.penalty(index, search, self._bests, TENSION), doubting=doubting
        )

    def _searches_of(self, cells: Sequence[int]) -> dict[int, CellSearch]:
        return {index: it for index in cells if (it := self._search(index))}

    def _search(self, index: int) -> CellSearch | None:
        """None while there is no model."""
        if index not in self._searches:
            fitted = self._models.of(cell := self._grid.cells[index])
            self._searches[index] = (
                CellSearch(self._problem, cell, fitted, self._prices, self._rng) if fitted else None
            )
        return self._searches[index]


def _shared_out(points: int, gains: Array) -> np.ndarray:
    """How many points each cell gets, when each goes where it gains most."""
    worth = np.log(gains + 1e-300)
    most = min(points, points // len(gains) + 2 + int(np.ptp(worth) / -np.log(RETURNS)))
    offers = (worth + np.log(RETURNS) * np.arange(most)[:, None]).ravel()
    return np.bincount(np.argsort(-offers, kind="stable")[:points] % len(gains), minlength=len(gains))
