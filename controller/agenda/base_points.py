"""The base calibration in each cell: before the search, and again right beside each confirmation."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller import results
from controller.journal.records import BASE, Kind, Point, Status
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
        self._named, self._vector = guard.named, guard.vector
        self._proposals: list[Proposal] = []
        self._lines: dict[results.Place, int] = {}
        """For each cell, the place of a condition that is slow to change."""
        if grid and plan.policy.problem.has_slow_condition:
            self._lines = {results.place(it.conditions): it.place[0] for it in grid.cells}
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

    def next(self, points: Sequence[Point], coming: Proposal | None = None) -> Proposal | None:
        """The first that has not been tried, where the engine is or where the `coming` point is.

        A slow condition is not changed for the base alone.
        """
        if not self._proposals:
            return None
        own = [it for it in points if not (it.needs_retry or it.predicted or it.kind is Kind.PLAN)]
        tried = {results.place(it.setpoints) for it in own}
        last = next((it for it in reversed(points) if it.conditions), self._proposals[0])
        line = self._lines.get(results.place((coming or last).conditions))
        due = (it for it in self._proposals if self._lines.get(results.place(it.conditions)) == line)
        return next((it for it in due if results.place(self._named(it.x)) not in tried), None)

    def beside(self, points: Sequence[Point], coming: Proposal | None) -> Proposal | None:
        """The base again, if it is due after the last confirmation or before the `coming` one.

        The order changes from cell to cell, result and base and then base and result, so that drift cancels.
        """
        latest = [it for it in results.since_search(points) if not it.needs_retry and it.rechecks is None]
        last = latest[-1] if latest else None
        if last is None:
            return None
        is_repeated = coming is not None and self._named(coming.x) == last.setpoints
        if last.kind is Kind.CONFIRM and last.status is Status.OK and not is_repeated:
            earlier = (it for it in reversed(latest) if it.setpoints != last.setpoints)
            if not (
                (before := next(earlier, None))
                and BASE in before.remarks
                and before.conditions == last.conditions
            ):
                return self._again(points, last.setpoints, last.conditions)
        if coming and not coming.memo and BASE in last.remarks and last.conditions != coming.conditions:
            return self._again(points, self._named(coming.x), coming.conditions)
        return None

    def _again(
        self, points: Sequence[Point], setpoints: Mapping[str, float], conditions: Mapping[str, float]
    ) -> Proposal | None:
        """Only where the base has been measured within the limits, and is not the result itself."""
        bases = [
            it for it in points if BASE in it.remarks and it.conditions == conditions and not it.needs_retry
        ]
        bases = [it for it in bases if not it.carried]
        if not bases or any(it.status is not Status.OK for it in bases) or bases[0].setpoints == setpoints:
            return None
        return Proposal(self._vector(bases[0].setpoints), {}, {BASE: "beside the result"}, conditions)
