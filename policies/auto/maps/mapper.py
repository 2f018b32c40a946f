"""`auto` on a map: passes through the cells, each of which spends its points where they promise most."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from policies.auto import first_points
from policies.auto.improvement import Search
from policies.auto.maps import cell_order
from policies.auto.maps.cell_models import CellModels
from policies.auto.maps.modes import Modes
from policies.auto.model_choice import ModelChooser
from policies.choosing import fronts, stopping
from policies.choosing.chooser import Chooser
from policies.choosing.job import Aim
from policies.choosing.outlook import HOPELESS, Outlook
from policies.models.evidence import Evidence, distance_to
from policies.problem import Array, Observation, Outcome, Problem, Proposal
from policies.search.sampling import any_admissible, first_admissible, tried

PASS_SHARE = 0.5
"""Of the budget that is left, a pass spends this share; or all, where that share is under a point a cell."""
MOST_IN_PASS = 3
"""But for each cell, only so many more points than there are actuators."""
RETURNS = 0.3
"""What a further point in a cell is taken to gain, against the one before it."""
LEAST_WEIGHT = 0.02
"""Of the mean weight: a cell that a cycle never visits needs a setting too."""
MOST_REFUSALS = 3
SKETCHES = 4
"""How often in a pass the best nodes are worked out anew, while one model serves all cells."""
TRADE_OFFS = 2
"""For two objectives, the search takes turns at the ends of the front and at so many places between."""
GENERATIONS, DOUBT = 12, 3.0
"""Every other point in a cell widens the deviations by this factor."""
FAIR_CHANCE = 0.1
"""A cell may yet be reached while some setting has this chance to be feasible."""
NEW_GROUND = 0.1


class Mapper:
    """Answers one question.

    The memo holds the pass under way, as each cell with the points that it has left. Where the best nodes
    were worked out anew, it also holds each cell's aims.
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
        self._modes = Modes(problem, self._evidence)
        self._visits = Counter(it.memo["cell"] for it in history if "cell" in it.memo)
        self._aims = _aims_in(
            next((it.memo["sketch"] for it in reversed(history) if "sketch" in it.memo), [])
        )

    def propose(self) -> Proposal:
        barred = self._barred()
        queue = [it for it in self._memo.get("pass", []) if it[0] not in barred]
        memo: dict[str, Any] = {"sketch": self._sketch()} if self._is_time_to_sketch(queue) else {}
        queue = queue or self._next_pass(barred)
        while True:
            (index, left), *queue = queue
            candidates, is_dead_end = self._candidates(index, left)
            if not (queue and is_dead_end):
                break
        problem = self._problem.at(cell := self._grid.cells[index])
        point = first_admissible(problem, candidates, tried(problem, self._history))
        if point is None:
            point = any_admissible(problem, self._rng, self._history)
        memo |= {"cell": index, "pass": [[index, left - 1]] * (left > 1) + queue}
        if (fitted := self._models.of(cell)) is None:
            return Proposal(problem.from_unit(point), memo, conditions=cell.conditions)
        return Proposal(
            problem.from_unit(point), fitted.memo(point) | memo, fitted.remarks(problem), cell.conditions
        )

    def reason_to_stop(self, within: float) -> str | None:
        """Judged between passes. A cell in which nothing is feasible does not hold the others up for long."""
        if self._memo.get("pass") != [] or not stopping.may_be_asked(self._problem, self._evidence):
            return None
        outlooks = {}
        for index in sorted({*range(len(self._grid.cells))} - self._barred()):
            outlook = self._models.outlook(index)
            if outlook is None or self._modes.trial(index, outlook, self._rng) is not None:
                return None
            if self._visits[index] <= self._problem.dimension or self._may_be_reached(outlook):
                outlooks[index] = outlook
        reason = stopping.reason_to_stop(self._problem, outlooks, within)
        if reason and self._grid.totals:
            return (
                reason
                if Chooser(self._problem, outlooks).sketch(self._problem.objectives[0]).meets_totals
                else None
            )
        return reason

    def _may_be_reached(self, outlook: Outlook) -> bool:
        return outlook.is_promising(outlook.best(outlook.merit, self._rng, GENERATIONS)[0], FAIR_CHANCE)

    def _candidates(self, index: int, left: int) -> tuple[Array, bool]:
        """And whether the cell is a dead end: nothing is likely to be feasible, and the nearest was tried."""
        if (outlook := self._models.outlook(index)) is None:
            problem = self._problem.at(self._grid.cells[index])
            return first_points.around_first(problem, self._evidence, self._rng), False
        search = Search(outlook, aim := self._aim(index, outlook), DOUBT if left % 2 == 0 else 1.0)
        if search.chance >= 0.5 and (trial := self._modes.trial(index, outlook, self._rng)) is not None:
            return trial, False
        if left == 1 and index in self._aims and self._is_tied and self._is_last_pass():
            return outlook.toward(
                aim.point, self._rng
            ), False  # The result can only go near what was measured.
        found = search.nearby(self._rng, GENERATIONS)
        if search.chance >= 0.5 or outlook.is_promising(found[0], FAIR_CHANCE):
            return found, False
        if (goal := self._feasible_beyond_reach(search)) is not None:
            return outlook.best(
                lambda u, _: -np.linalg.norm(u - goal, axis=1), self._rng, GENERATIONS, goal
            ), False
        is_tried = distance_to(self._evidence.x, found[:1])[0] < NEW_GROUND
        return found, bool(is_tried and not outlook.is_promising(found[0], HOPELESS))

    def _feasible_beyond_reach(self, search: Search) -> Array | None:
        """A setting that other cells or engines show to be likely feasible and safe, however far off."""
        goal, region = search.anywhere(self._rng, GENERATIONS), search.outlook.region
        return goal if region.log_met(region.forecast(goal[None]))[0] > np.log(0.5) else None

    def _is_last_pass(self) -> bool:
        queued = sum(count for _, count in self._memo.get("pass", []))
        return len(self._history) + (queued or len(self._grid.cells)) >= self._problem.budget

    def _aim(self, index: int, outlook: Outlook) -> Aim:
        if aims := self._aims.get(index):
            return aims[(self._visits[index] + index) % len(aims)]
        goal, prices = self._problem.objectives[0], np.zeros(len(self._problem.channels))
        prices[goal.channel] = goal.sign
        return Aim(outlook.leaders[0], prices, np.zeros(self._problem.dimension))

    def _is_time_to_sketch(self, queue: Sequence[Sequence[int]]) -> bool:
        if not queue:
            return "cell" in self._memo or bool(self._problem.base)
        is_new_cell, every = queue[0][0] != self._memo["cell"], -(-len(self._grid.cells) // SKETCHES)
        return bool(self._is_tied and is_new_cell and self._models.are_shared and not len(queue) % every)

    def _sketch(self) -> list[Any]:
        """Where the best nodes would put each cell, as JSON."""
        chooser = Chooser(self._problem, self._models.outlooks())
        found = [
            [index, *([float(f"{value:.5g}") for value in it] for it in astuple(aim))]
            for choice in fronts.best_calibrations(chooser, chooser.sketch, TRADE_OFFS)
            for index, aim in choice.aims.items()
        ]
        self._aims = _aims_in(found)
        return found

    def _barred(self) -> set[int]:
        """The cells to which the controller finds no way: their latest proposals were all refused."""
        refusals: Counter[int] = Counter()
        for it in (it for it in self._history if "cell" in it.memo):
            refusals[it.memo["cell"]] = (refusals[it.memo["cell"]] + 1) * (it.outcome is Outcome.REJECTED)
        barred = {index for index, count in refusals.items() if count >= MOST_REFUSALS}
        return barred if len(barred) < len(self._grid.cells) else set()

    def _next_pass(self, barred: Collection[int]) -> list[list[int]]:
        """Each cell that has an aim, and each untried mode, gets a point, as far as there are any."""
        grid, cells, size = self._grid, self._grid.cells, self._pass_size()
        weights = np.array([it.weight for it in cells])
        weights = np.maximum(weights / weights.mean(), LEAST_WEIGHT)
        counts = np.zeros(len(cells), dtype=int)
        if "cell" in self._memo:
            gains = weights * [self._gain(index) for index in range(len(cells))]
            is_open = ~np.isin(range(len(cells)), [*barred])
            due = sorted((it for it in self._aims if is_open[it]), key=lambda it: -weights[it])
            untried = (at for at in np.flatnonzero(is_open).tolist() for _ in self._modes.untried(at))
            np.add.at(counts, [*(due if self._is_tied else []), *untried][:size], 1)
            counts[is_open] += _shared_out(size - counts.sum(), gains[is_open])
            order = cell_order.tour(grid, np.flatnonzero(counts).tolist(), cells[self._memo["cell"]].place)
        else:
            # Where only the actuators change along a line, a new one is entered at its mild end.
            moves_along = len({cell.fixed.tobytes() for cell in cells}) == len(cells)
            order = cell_order.tour(grid, range(len(cells)), self._start(), winding=moves_along)
            in_totals = (len(cells) * it.weights / it.weights.sum() for it in grid.totals)
            shares = np.append(0, np.cumsum(1 + np.max([weights, *in_totals], axis=0)[order]))
            counts[order] = np.diff(np.ceil((size * shares / shares[-1]).round(9)))
        return [[index, int(counts[index])] for index in order if counts[index]]

    @property
    def _is_tied(self) -> bool:
        return bool(self._grid.totals or self._problem.base or len(self._problem.objectives) > 1)

    def _pass_size(self) -> int:
        problem, count = self._problem, len(self._grid.cells)
        left = max(problem.budget - len(self._history), 1)
        if problem.has_slow_condition:  # Then there are two passes.
            return left if "cell" in self._memo else max(round(PASS_SHARE * left), 1)
        size = round(PASS_SHARE * left) if left >= count / PASS_SHARE else left
        return min(size, count * (int(problem.is_searched.sum()) + MOST_IN_PASS))

    def _gain(self, index: int) -> float:
        if (outlook := self._models.outlook(index)) is None:
            return 1.0
        search = Search(outlook, self._aim(index, outlook), DOUBT)
        if search.chance < 0.5 and self._feasible_beyond_reach(search) is not None:
            return float(outlook.spreads[self._problem.objectives[0].channel])
        return search.gain(search.nearby(self._rng, GENERATIONS // 3)[0])

    def _start(self) -> tuple[int, ...]:
        """Where the tour of the base has left the engine. Without a base, only the safe point is known."""
        if not (self._problem.base and len(last := self._evidence.x[-1:])):
            return self._grid.home
        return min(self._grid.cells, key=lambda it: self._problem.at(it).distance(last)[0]).place


def _aims_in(sketch: Sequence[Any]) -> dict[int, list[Aim]]:
    aims: dict[int, list[Aim]] = {}
    for index, *parts in sketch:
        aims.setdefault(index, []).append(Aim(*map(np.array, parts)))
    return aims


def _shared_out(points: int, gains: Array) -> np.ndarray:
    """How many points each cell gets, when each goes where it gains most."""
    worth = np.log(gains + 1e-300)
    most = min(points, points // len(gains) + 2 + int(np.ptp(worth) / -np.log(RETURNS)))
    offers = (worth + np.log(RETURNS) * np.arange(most)[:, None]).ravel()
    return np.bincount(np.argsort(-offers, kind="stable")[:points] % len(gains), minlength=len(gains))
