"""`auto` on a map: passes through the cells, each of which spends its points where they promise most."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies import opening
from policies.evidence import Evidence
from policies.maps import smoothing, touring
from policies.maps.cell import CellSearch, problem_at
from policies.modelling import Beliefs, Modeller
from policies.problem import Array, Cell, CellChoice, Observation, Problem, Proposal
from policies.sampling import any_admissible, first_admissible, tried
from policies.surrogate import MAX_POINTS

PASS_SHARE = 0.4
"""Of the budget that is left, a pass spends this share, and at least a point for each cell."""
RETURNS = 0.3
"""What a further point in a cell is taken to gain, against the one before it."""


class Mapper:
    """Answers one question. The memo holds the pass under way: each cell with the points that it has left."""

    def __init__(
        self,
        problem: Problem,
        modeller: Modeller,
        history: Sequence[Observation],
        memo: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> None:
        assert problem.grid is not None
        self._problem, self._grid = problem, problem.grid
        self._modeller = modeller
        self._history = history
        self._memo = memo
        self._rng = rng
        self._evidence = Evidence.of(problem, history)
        self._shared: Beliefs | None = None

    def propose(self) -> Proposal:
        (index, left), *later = self._memo.get("pass") or self._next_pass()
        cell = self._grid.cells[index]
        problem, search = problem_at(self._problem, cell), self._search(cell)
        if search and search.beliefs.can_guide:
            candidates = search.explore(self._evidence.x[-1])[0]
        else:
            candidates = opening.around_first(problem, self._evidence, self._rng)
        point = first_admissible(problem, candidates, tried(problem, self._history))
        if point is None:
            point = any_admissible(problem, self._rng, self._history)
        memo = {"cell": index, "pass": [[index, left - 1]] * (left > 1) + later}
        if search is None:
            return Proposal(problem.from_unit(point), memo, conditions=cell.conditions)
        beliefs = search.beliefs
        return Proposal(
            problem.from_unit(point), beliefs.memo(point) | memo, beliefs.remarks(problem), cell.conditions
        )

    def recommend(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        searches = {index: it for index, cell in enumerate(self._grid.cells) if (it := self._search(cell))}
        return smoothing.smooth_map(self._problem, searches, settled)

    def _next_pass(self) -> list[list[int]]:
        cells = self._grid.cells
        left = max(self._problem.budget - len(self._history), 1)
        size = max(round(PASS_SHARE * left), len(cells))
        size = left if left - size < len(cells) / 2 else size
        if "cell" in self._memo:
            start, gains = cells[self._memo["cell"]].place, np.array([self._gain(cell) for cell in cells])
        else:
            start, gains = self._grid.home, np.ones(len(cells))
        offers = (np.log(gains + 1e-300) + np.log(RETURNS) * np.arange(size)[:, None]).ravel()
        counts = np.bincount(np.argsort(-offers, kind="stable")[:size] % len(cells), minlength=len(cells))
        return [
            [it, int(counts[it])] for it in touring.tour(self._grid, np.flatnonzero(counts).tolist(), start)
        ]

    def _gain(self, cell: Cell) -> float:
        search = self._search(cell)
        return search.explore(self._evidence.x[-1])[1] if search else 1.0

    def _search(self, cell: Cell) -> CellSearch | None:
        """None while there is no model."""
        focus = self._focus(cell)
        if not self._modeller.can_fit(focus):
            return None
        try:
            beliefs = self._shared or self._modeller.beliefs(self._evidence, self._memo, focus)
        except LinAlgError:
            return None
        self._shared = beliefs if focus is self._evidence else None
        return CellSearch(self._problem, cell, beliefs, self._rng)

    def _focus(self, cell: Cell) -> Evidence:
        """As much of the evidence as a model takes: what is nearest to the cell's conditions and bounds."""
        evidence, problem = self._evidence, self._problem
        if len(evidence.x) <= MAX_POINTS:
            return evidence
        away = np.nansum(np.abs(evidence.x - problem.to_unit(cell.fixed)), axis=1)
        for band, widest in zip(cell.constraints, problem.constraints, strict=True):
            if band != widest:
                miss = np.abs(evidence.y[:, band.channel] - (band.lower + band.upper) / 2)
                away += np.nan_to_num(miss / (widest.upper - widest.lower))
        return evidence.rows(np.sort(away.argsort(kind="stable")[:MAX_POINTS]))
