"""The models for each cell: one set for the whole map, or in a large one, a set for each block of cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies.auto.model_choice import ModelChooser, Models
from policies.choosing.outlook import Outlook
from policies.models.evidence import Evidence
from policies.models.surrogate import MAX_POINTS
from policies.problem import Cell, Problem

LANDMARKS = 80
"""How many of the earlier engines' points a cell's search starts from."""
BLOCK = 3
"""Cells along each side of a block."""
MOST_OF_BLOCK = 0.6
"""A cell shares its block's models if its own points are well within theirs: among this share."""


class CellModels:
    """Each set is fitted when it is first needed."""

    def __init__(
        self, problem: Problem, chooser: ModelChooser, evidence: Evidence, memo: Mapping[str, Any]
    ) -> None:
        assert problem.grid is not None
        self._problem, self._cells = problem, problem.grid.cells
        self._chooser = chooser
        self._evidence = evidence
        self._memo = memo
        self._fitted: dict[Cell | None, Models | None] = {}
        self._outlooks: dict[int, Outlook | None] = {}
        self.are_shared = len(evidence.x) <= MAX_POINTS

    def of(self, cell: Cell) -> Models | None:
        """None while there is too little to fit."""
        centre = None if self.are_shared else self._centre(cell)
        if centre not in self._fitted:
            self._fitted[centre] = self._fit(self._nearest(self._evidence, centre or cell, MAX_POINTS))
        if (fitted := self._fitted[centre]) is None:
            return None
        logged = self._chooser.logged
        landmarks = self._nearest(logged, cell, LANDMARKS).x.clip(0, 1) if logged else self._evidence.x[:0]
        return replace(fitted, landmarks=landmarks)

    def outlook(self, index: int) -> Outlook | None:
        """None while the models can guide no search."""
        if index not in self._outlooks:
            fitted = self.of(cell := self._cells[index])
            can_guide = fitted and fitted.can_guide
            self._outlooks[index] = (
                fitted.outlook(self._problem.at(cell), cell.aims) if fitted and can_guide else None
            )
        return self._outlooks[index]

    def outlooks(self) -> dict[int, Outlook]:
        return {index: it for index in range(len(self._cells)) if (it := self.outlook(index))}

    def _fit(self, focus: Evidence) -> Models | None:
        try:
            return (
                self._chooser.fit(self._evidence, self._memo, focus) if self._chooser.can_fit(focus) else None
            )
        except LinAlgError:
            return None

    def _centre(self, cell: Cell) -> Cell:
        """The middle of its block, if the points nearest to that include all of the cell's own."""
        middle = tuple(it // BLOCK * BLOCK + BLOCK // 2 for it in cell.place)
        centre = min(self._cells, key=lambda it: np.abs(np.subtract(it.place, middle)).sum())
        own, theirs = (self._distances(self._evidence, it) for it in (cell, centre))
        furthest = theirs[own <= own.min() + 1e-9].max()
        return centre if (theirs <= furthest + 1e-9).sum() <= MOST_OF_BLOCK * MAX_POINTS else cell

    def _nearest(self, evidence: Evidence, cell: Cell, count: int) -> Evidence:
        """Of equally near rows, the latest."""
        if len(evidence.x) <= count:
            return evidence
        away = self._distances(evidence, cell)
        return evidence.rows(np.sort(np.lexsort((-np.arange(len(away)), away))[:count]))

    def _distances(self, evidence: Evidence, cell: Cell) -> np.ndarray:
        """From the cell's conditions and bounds."""
        away = self._problem.at(cell).distance(evidence.x)
        for band, widest in zip(cell.constraints, self._problem.constraints, strict=True):
            if band != widest and np.isfinite(widest.upper - widest.lower):
                readings = evidence.y[:, band.channel]
                miss = np.abs(readings - readings.clip(band.lower, band.upper))
                away += np.nan_to_num(miss / (widest.upper - widest.lower))
        return away
