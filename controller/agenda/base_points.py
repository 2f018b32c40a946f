"""Before the search: the base calibration in each cell, which the search starts from and has to beat."""

from collections.abc import Sequence

import numpy as np

from controller.journal.records import BASE, Point
from controller.plan import Plan
from policies.auto.maps import cell_order
from policies.problem import Proposal

MAX_SHARE = 0.5
"""Of the budget. Where the cells are more than that, an even spread of them is measured."""
_REMARKS = {BASE: "measured"}


class BasePoints:
    """None without a base, but for the safe point."""

    def __init__(self, plan: Plan) -> None:
        guard, grid = plan.guard, plan.policy.problem.grid
        self._named = guard.named
        self._proposals: list[Proposal] = []
        if plan.campaign.base and grid:
            order = cell_order.tour(grid, range(len(grid.cells)), grid.home)
            count = min(len(order), int(MAX_SHARE * plan.campaign.budget))
            for place in np.linspace(0, len(order) - 1, count).round().astype(int):
                cell = grid.cells[order[place]]
                if guard.permits(x := guard.safe_at(cell.fixed)):
                    self._proposals.append(Proposal(x, {}, _REMARKS, cell.conditions))
        at_home = (it for it in self._proposals if np.array_equal(it.x, guard.safe))
        self.first = next(at_home, Proposal(guard.safe, {}, _REMARKS if plan.campaign.base else {}))
        """The safe point. It may be the base of a cell too."""

    def next(self, points: Sequence[Point]) -> Proposal | None:
        """The first that has not been tried."""
        if not self._proposals:
            return None
        tried = {frozenset(it.setpoints.items()) for it in points if not (it.is_owed or it.predicted)}
        return next((it for it in self._proposals if frozenset(self._named(it.x).items()) not in tried), None)
