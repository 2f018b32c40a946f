"""The best nodes of the ECU's labels by the models, under every total and every cell's bounds.

The nodes are the unknowns, so a scalar is shared, and a coarse map is chosen as coarse. Each cell first seeks
its own best setting over its whole range. From there, all nodes are moved at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from policies.choosing.cuts import between_cells, toward_reach
from policies.choosing.job import Aim, Job
from policies.choosing.layout import Layout, Points
from policies.choosing.outlook import Outlook, Outlooks, Score
from policies.models.safe_region import Forecast
from policies.problem import Array, CellChoice, Objective, Problem, Total

GENERATIONS, QUICK_GENERATIONS = 30, 10
CUTTINGS = 5
WAY_BACK = np.linspace(0, 1, 21)
"""If some cell is still out of reach, the whole change is cut by the least of these shares that mends it."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A whole calibration."""

    points: Points
    """A cell that is missing has no setting that would do."""
    aims: Mapping[int, Aim] = field(default_factory=dict)
    losses: Mapping[int, float] = field(default_factory=dict)
    """What `max_gradient` costs each cell, in the goal's units. It is infinite if it left no setting."""
    meets_totals: bool = True

    def in_cells(self, problem: Problem) -> list[CellChoice]:
        assert problem.grid is not None
        return [
            CellChoice(
                problem.at(cell).from_unit(self.points[index]) if index in self.points else None,
                self.losses.get(index, 0.0),
            )
            for index, cell in enumerate(problem.grid.cells)
        ]


class Chooser:
    """For a map. The cells that are `held` stay where they are, and need an outlook only under a total."""

    def __init__(self, problem: Problem, outlooks: Outlooks, held: Points | None = None) -> None:
        assert problem.grid is not None
        self.problem, self._grid, self.outlooks, self._held = problem, problem.grid, outlooks, held or {}
        self._free = {index: it for index, it in outlooks.items() if index not in self._held}
        self._rng = np.random.default_rng(0)
        self._own: Points | None = None

    def sketch(self, goal: Objective, caps: Sequence[Total] = (), start: Points | None = None) -> Choice:
        """Quickly, from the best measured settings, and however far from them. It tells where to measure."""
        leaders = start or {index: it.leaders[0] for index, it in self._free.items()}
        if not (start := {index: u for index, u in leaders.items() if self._free[index].is_promising(u)}):
            return Choice({})
        layout = Layout(self.problem, self._with_shared_modes(start), start)
        job = Job(self.problem, self.outlooks, layout, goal, caps)
        nodes, forces = job.solve(layout.nearest_to(start))
        aims = job.aims(nodes, forces)
        points = {index: it.point for index, it in aims.items()}
        return Choice(points, aims, meets_totals=not job.excess(layout.read(nodes)))

    def choose(self, goal: Objective, caps: Sequence[Total] = (), start: Points | None = None) -> Choice:
        """A cell that is feasible only beyond its neighbours' reach is given up, so that it bends no
        other."""
        has_start = start is not None
        start = {index: u for index, u in (start or self._own_bests()).items() if index in self._free}
        given_up: dict[int, float] = {}
        if self.problem.choices and (self._grid.totals or caps):
            # The best mode of a cell depends on what its channels cost.
            for index, aim in self.sketch(goal, caps, start).aims.items():
                start[index] = self._best(index, _at_prices(self._free[index], aim), aim.point)
        start = self._with_shared_modes(start)
        while start:
            layout = Layout(self.problem, {**start, **self._held}, start)
            job = Job(self.problem, self.outlooks, layout, goal, caps)
            points = self._within_reach(job, layout, start, has_start)
            if not (lost := self._lost(start, points, layout)):
                assert points is not None
                if self._is_base_as_good(job, layout, points):
                    points = layout.base
                losses = dict(self._losses(start, points)) | given_up
                chosen = {index: points[index] for index in start}
                return Choice({**chosen, **self._held}, losses=losses, meets_totals=not job.excess(points))
            del start[lost[0]]
            given_up[lost[0]] = np.inf if np.isfinite(self._grid.max_gradient).any() else 0.0
        return Choice(self._held, losses=given_up)

    def _own_bests(self) -> Points:
        """Of the cells that have a promising setting, or else a feasible base."""
        if self._own is None:
            self._own = own = {}
            for index, outlook in self._free.items():
                best, base = outlook.best(outlook.merit, self._rng, GENERATIONS)[0], self.problem.unchanged
                if outlook.is_promising(best):
                    own[index] = best
                elif base is not None and outlook.was_feasible(base):
                    own[index] = outlook.problem.admit(base)[0]
        return self._own

    def _best(self, index: int, score: Score, near: Array) -> Array:
        return np.asarray(self._free[index].best(score, self._rng, QUICK_GENERATIONS, near)[0])

    def _with_shared_modes(self, start: Points) -> dict[int, Array]:
        """Cells that share a node of an actuator with choices get the value that is best for them all."""
        start = dict(start)
        for axis, values in self.problem.choices.items():
            for cells in (np.flatnonzero(it).tolist() for it in self._grid.labels[axis].shares.T):
                free, held = [it for it in cells if it in start], [it for it in cells if it in self._held]
                if len({({**start, **self._held})[it][axis] for it in free + held}) > 1:
                    modes = [self._held[held[0]][axis]] if held else np.linspace(0, 1, len(values)).tolist()
                    offers = [{it: self._in_mode(it, axis, mode, start[it]) for it in free} for mode in modes]
                    start |= min(offers, key=self._summed_cost)
        return start

    def _in_mode(self, index: int, axis: int, mode: float, near: Array) -> Array:
        outlook, is_mode = self._free[index], np.arange(len(near)) == axis

        def merit(u: Array, forecast: Forecast) -> Array:
            return np.where(np.isclose(u[:, axis], mode), outlook.merit(u, forecast), -np.inf)

        return np.where(is_mode, mode, self._best(index, merit, np.where(is_mode, mode, near)))

    def _summed_cost(self, points: Points) -> float:
        return sum(
            self._grid.cells[index].weight * it.as_predicted(u[None], it.region.forecast(u[None]))[0, 0]
            for index, u in points.items()
            for it in [self._free[index]]
        )

    def _within_reach(self, job: Job, layout: Layout, start: Points, is_good_start: bool) -> Array | None:
        """The best points that may be visited, as far as cuts find them. None if the rules allow none."""
        nodes = layout.nearest_to(start)
        home = layout.exact(layout.unchanged if self.problem.base else nodes)
        if home is None:
            return None
        outlooks = {index: self._free[index] for index in start}
        if self._grid.totals and not is_good_start:  # A cap may be met in several ways, as rich or lean.
            starts = nodes, home, layout.nearest_to({at: it.leaders[0] for at, it in outlooks.items()})
            nodes = min((job.solve(it)[0] for it in starts), key=job.penalised)
        for _ in range(CUTTINGS):
            nodes = job.solve(nodes)[0]
            points = layout.read(nodes)
            cuts = [
                *toward_reach(outlooks, layout, points, self._rng),
                *between_cells(outlooks, layout, points),
            ]
            if not cuts:
                break
            job.cuts += cuts
        points, home = (
            layout.read(home if (exact := layout.exact(nodes)) is None else exact),
            layout.read(home),
        )
        ways = points + WAY_BACK[:, None, None] * (home - points)
        allowed = np.array([it.may_visit(ways[:, index]) for index, it in outlooks.items()])
        return np.asarray(ways[allowed.sum(axis=0).argmax()])

    def _lost(self, start: Points, points: Array | None, layout: Layout) -> list[int]:
        """The cells that the others leave no setting, with the worst first."""
        if points is None:  # Cells that are held leave some neighbour no room.
            held = ~layout.is_free & layout.has_setting
            return sorted(start, key=lambda it: -held[self._grid.neighbours[it]].sum())
        doubts = {
            index: it.doubt(it.region.forecast(points[[index]]))[0]
            for index in start
            if not ((it := self._free[index]).is_promising(points[index]) or it.was_feasible(points[index]))
        }
        return sorted(doubts, key=lambda it: -doubts[it])

    def _is_base_as_good(self, job: Job, layout: Layout, points: Array) -> bool:
        """Whether the base was measured to meet the job, and these points are not expected to beat it."""
        if not (self.problem.base and layout.is_free.all()) or (layout.excess(layout.unchanged) > 1e-9).any():
            return False
        is_met = all(it.was_feasible(layout.base[index]) for index, it in self._free.items())
        return is_met and not job.excess(layout.base) and job.cost(layout.base) <= job.cost(points)

    def _losses(self, start: Points, points: Array) -> Iterator[tuple[int, float]]:
        problem, grid = self.problem, self._grid
        wanted = {index: problem.unrounded(u) for index, u in {**start, **self._held}.items()}
        for index, u in start.items():
            others = (wanted[it] for it in grid.neighbours[index] if it in wanted)
            if any((np.abs(wanted[index] - it) > grid.max_gradient).any() for it in others):
                outlook = self._free[index]
                own, smoothed = outlook.costs(outlook.region.forecast(np.array([u, points[index]])))[:, 0]
                yield index, max(float(smoothed - own), 0.0)


def _at_prices(outlook: Outlook, aim: Aim) -> Score:
    def merit(u: Array, forecast: Forecast) -> Array:
        values = (it.warp.inverse(mean) for it, (mean, _) in zip(outlook.models, forecast, strict=True))
        charges = aim.prices @ np.array([*values]) - outlook.costs(forecast)[:, 0]
        return np.asarray(outlook.merit(u, forecast) - charges / outlook.prices[0])

    return merit
