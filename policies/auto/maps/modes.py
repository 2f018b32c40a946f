"""Where the values of an actuator with choices are still to be tried.

The best mode may change from cell to cell, and a model that has seen a mode in one cell cannot know that.
"""

import math

import numpy as np

from policies.choosing.outlook import Outlook
from policies.models.evidence import Evidence
from policies.problem import Array, Problem
from policies.search.sampling import SAME

BUDGET_SHARE = 0.5
"""If trying each mode in each cell would take more of the budget, neighbours share a trial."""


class Modes:
    """The points are those of the unit cube."""

    def __init__(self, problem: Problem, evidence: Evidence) -> None:
        assert problem.grid is not None
        self._problem, self._cells = problem, problem.grid.cells
        self._tried = np.vstack([evidence.x, evidence.mishaps])
        self._places = np.array([it.place for it in self._cells])
        trials = len(self._cells) * sum(len(it) - 1 for it in problem.choices.values())
        sides = int(np.count_nonzero(np.ptp(self._places, axis=0))) or 1
        self._spacing = math.ceil((trials / (BUDGET_SHARE * problem.budget)) ** (1 / sides))

    def untried(self, index: int) -> list[tuple[int, float]]:
        """Each actuator's place and value that has not been tried in this cell, or near it."""
        if not self._problem.choices:
            return []
        near = np.flatnonzero(np.abs(self._places - self._places[index]).max(axis=1) < self._spacing)
        distances = [self._problem.at(self._cells[it]).distance(self._tried) for it in near]
        tried = self._tried[np.min(distances, axis=0) < SAME]
        return [
            (axis, value)
            for axis, values in self._problem.choices.items()
            for value in np.linspace(0, 1, len(values)).tolist()
            if not np.isclose(tried[:, axis], value).any()
        ]

    def trial(self, index: int, outlook: Outlook, rng: np.random.Generator) -> Array | None:
        """Candidates for the cell's best setting in an untried mode, if one is safe and may be feasible."""
        for axis, value in self.untried(index):
            goal = np.where(np.arange(self._problem.dimension) == axis, value, outlook.leaders[0])
            found = outlook.toward(goal, rng)
            if np.isclose(found[0, axis], value):
                return found
        return None
