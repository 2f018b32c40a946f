"""`auto` on a map: passes through the cells, each of which spends its points where they promise most."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies.auto import first_points
from policies.auto.maps import cell_order, smoothing
from policies.auto.maps.cell import CellSearch, distance_to_conditions, problem_at
from policies.auto.model_choice import ModelChooser, Models
from policies.models.evidence import Evidence
from policies.models.surrogate import MAX_POINTS
from policies.problem import Array, Cell, CellChoice, Observation, Problem, Proposal
from policies.search.sampling import any_admissible, first_admissible, tried

PASS_SHARE = 0.5
"""Of the budget that is left, a pass spends this share; or all, where that share is under a point a cell."""
LANDMARKS = 80
"""How many of the earlier engines' points a cell's search starts from."""
RETURNS = 0.3
"""What a further point in a cell is taken to gain, against the one before it."""


class Mapper:
    """Answers one question. The memo holds the pass under way: each cell with the points that it has left."""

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
        self._chooser = chooser
        self._history = history
        self._memo = memo
        self._rng = rng
        self._evidence = Evidence.of(problem, history)
        self._shared: Models | None = None

    def propose(self) -> Proposal:
        queue = self._memo.get("pass") or self._next_pass()
        while True:
            (index, left), *queue = queue
            cell = self._grid.cells[index]
            search = self._search(cell)
            prospect = search.explore(doubting=left % 2 == 0) if search and search.fitted.can_guide else None
            if not (queue and prospect and prospect.is_dead_end):
                break
        problem = problem_at(self._problem, cell)
        candidates = (
            prospect.points if prospect else first_points.around_first(problem, self._evidence, self._rng)
        )
        point = first_admissible(problem, candidates, tried(problem, self._history))
        if point is None:
            point = any_admissible(problem, self._rng, self._history)
        memo = {"cell": index, "pass": [[index, left - 1]] * (left > 1) + queue}
        if search is None:
            return Proposal(problem.from_unit(point), memo, conditions=cell.conditions)
        fitted = search.fitted
        return Proposal(
            problem.from_unit(point), fitted.memo(point) | memo, fitted.remarks(problem), cell.conditions
        )

    def recommend(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        searches = {index: it for index, cell in enumerate(self._grid.cells) if (it := self._search(cell))}
        return smoothing.smooth_map(self._problem, searches, settled)

    def _next_pass(self) -> list[list[int]]:
        grid, cells = self._grid, self._grid.cells
        left = max(self._problem.budget - len(self._history), 1)
        size = round(PASS_SHARE * left) if left >= len(cells) / PASS_SHARE else left
        if "cell" in self._memo:
            counts = _shared_out(size, np.array([self._gain(cell) for cell in cells]))
            order = cell_order.tour(grid, np.flatnonzero(counts).tolist(), cells[self._memo["cell"]].place)
        else:
            # Where only the actuators change along a line, a new one is entered at its mild end.
            moves_along = len({cell.fixed.tobytes() for cell in cells}) == len(cells)
            order = cell_order.tour(grid, range(len(cells)), grid.home, winding=moves_along)
            counts = np.zeros(len(cells), dtype=int)
            counts[order] = np.diff(np.ceil(np.linspace(0, size, len(cells) + 1)))
        return [[index, int(counts[index])] for index in order if counts[index]]

    def _gain(self, cell: Cell) -> float:
        search = self._search(cell)
        return search.explore(doubting=True).gain if search else 1.0

    def _search(self, cell: Cell) -> CellSearch | None:
        """None while there is no model."""
        focus = self._nearest(self._evidence, cell, MAX_POINTS)
        if not self._chooser.can_fit(focus):
            return None
        try:
            fitted = self._shared or self._chooser.fit(self._evidence, self._memo, focus)
        except LinAlgError:
            return None
        self._shared = fitted if focus is self._evidence else None
        logged = self._chooser.logged
        landmarks = self._nearest(logged, cell, LANDMARKS).x.clip(0, 1) if logged else focus.x[:0]
        return CellSearch(self._problem, cell, replace(fitted, landmarks=landmarks), self._rng)

    def _nearest(self, evidence: Evidence, cell: Cell, count: int) -> Evidence:
        """The rows that come nearest to the cell's conditions and bounds, and of equals the latest."""
        if len(evidence.x) <= count:
            return evidence
        away = distance_to_conditions(self._problem, cell, evidence.x)
        for band, widest in zip(cell.constraints, self._problem.constraints, strict=True):
            if band != widest:
                readings = evidence.y[:, band.channel]
                miss = np.abs(readings - readings.clip(band.lower, band.upper))
                away += np.nan_to_num(miss / (widest.upper - widest.lower))
        return evidence.rows(np.sort(np.lexsort((-np.arange(len(away)), away))[:count]))


def _shared_out(points: int, gains: Array) -> np.ndarray:
    """How many points each cell gets, when each goes where it gains most."""
    worth = np.log(gains + 1e-300)
    most = min(points, points // len(gains) + 2 + int(np.ptp(worth) / -np.log(RETURNS)))
    offers = (worth + np.log(RETURNS) * np.arange(most)[:, None]).ravel()
    return np.bincount(np.argsort(-offers, kind="stable")[:points] % len(gains), minlength=len(gains))
