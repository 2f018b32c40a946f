"""What became of the points that `[plan]` asked for."""

import itertools
from collections.abc import Iterator, Sequence

from controller.campaign import Campaign
from controller.guard import Guard
from controller.journal.records import CALIBRATION, ROW, SWEEP, Breach, Kind, Point, Status
from controller.plan.grid import grid_of
from controller.plan.rows import Row, rows_of
from controller.results.results import place
from controller.results.run import Run

MAX_NAMED = 5


class PlanProgress:
    """It follows from the journal's points alone. `read` takes in those that are new."""

    def __init__(self, campaign: Campaign, rows: Sequence[Row], points: Sequence[Point]) -> None:
        self.rows = rows
        self.points: list[Point | None] = [None] * len(rows)
        """For each row, the point that settled it."""
        self._campaign, self._driven = campaign, campaign.driven
        self._sweeps: dict[int, list[int]] = {}
        for number, row in enumerate(rows):
            if row.sweep is not None:
                self._sweeps.setdefault(row.sweep, []).append(number)
        self._barred: set[int] = set()
        """The rows of sweeps that lie beyond a trip."""
        self._read = self._first_open = 0
        self.read(carried := list(itertools.takewhile(lambda it: it.carried, points)))
        if any(it.kind is Kind.PLAN for it in carried):
            self._reopen_split_cells()
        self.read(points)

    def read(self, points: Sequence[Point]) -> None:
        for point in points[self._read :]:
            number = int(point.remarks.get(ROW, 0)) - 1 if point.kind is Kind.PLAN else -1
            if 0 <= number < len(self.rows) and self._settles(point, self.rows[number]):
                self.points[number] = point
                if (breach := point.standing_breach) and self.rows[number].sweep is not None:
                    self._barred.update(self._beyond(number, point, breach))
        self._read = len(points)

    @property
    def next(self) -> Row | None:
        while self._first_open < len(self.rows) and not self._is_open(self._first_open):
            self._first_open += 1
        return self.rows[self._first_open] if self._first_open < len(self.rows) else None

    @property
    def measured(self) -> int:
        return sum(bool(it and it.status is Status.OK) for it in self.points)

    @property
    def left(self) -> int:
        return sum(map(self._is_open, range(len(self.rows))))

    @property
    def ended_sweeps(self) -> int:
        return sum(any(it.breach for it in sweep) for sweep in self.sweeps())

    @property
    def failed(self) -> list[Point]:
        """A limit is the usual end of a sweep. It is no failure if it is proven, and the sweep has a
        reading."""
        read = (sweep for sweep in self.sweeps() if any(it.status is Status.OK for it in sweep))
        ends = {it.index for sweep in read for it in sweep if it.breach and it.breach.proven}
        return [it for it in self.points if it and it.status is not Status.OK and it.index not in ends]

    def sweeps(self) -> Iterator[list[Point]]:
        """Those that have begun."""
        each = ([it for number in own if (it := self.points[number])] for own in self._sweeps.values())
        return filter(None, each)

    def describe_failures(self) -> Iterator[str]:
        if failed := self.failed:
            named = ", ".join(f"{it.remarks[ROW]} ({it.status})" for it in failed[:MAX_NAMED])
            more = " and more" * (len(failed) > MAX_NAMED)
            count = f"{len(failed)} of the plan's {len(self.rows)} points"
            yield f"{count} have no settled reading: {named}{more}"

    def _is_open(self, number: int) -> bool:
        return self.points[number] is None and number not in self._barred

    def _settles(self, point: Point, row: Row) -> bool:
        if point.carried and not self._still_serves(point, row):
            return False
        if (breach := point.standing_breach) and self._campaign.limits[breach.channel].action == "stop":
            return True  # A second try might cross it again.
        return not point.needs_retry and point.breach is breach

    def _still_serves(self, point: Point, row: Row) -> bool:
        """Whether a point from before an amendment is that of the row as it is now."""
        assert point.carried is not None
        if point.status is Status.REJECTED or not point.carried.is_admitted:
            return False
        if CALIBRATION in row.remarks and not point.carried.still_confirms:
            return False
        return all(point.remarks.get(it) == row.remarks.get(it) for it in (SWEEP, CALIBRATION)) and all(
            abs(point.setpoints[name] - value) <= max((it.resolution or 0) / 2, 1e-3 * (it.max - it.min))
            for (name, it), value in zip(self._driven.items(), row.x.tolist(), strict=True)
        )

    def _reopen_split_cells(self) -> None:
        """Calibrations compare only if they were measured back to back."""
        cells = {n: place(it.conditions) for n, it in enumerate(self.rows) if CALIBRATION in it.remarks}
        split = {cell for number, cell in cells.items() if self._is_open(number)}
        for number in (number for number, cell in cells.items() if cell in split):
            self.points[number] = None

    def _beyond(self, number: int, point: Point, breach: Breach) -> list[int]:
        """The rest of a sweep; but if it has tripped on the way to its start, not what lies before the
        trip."""
        row, name = self.rows[number], str(point.remarks[SWEEP])
        assert row.sweep is not None
        own = self._sweeps[row.sweep]
        has_begun = any(it and it.status is Status.OK for it in map(self.points.__getitem__, own))
        reached = row.from_safe + breach.at[name] - point.setpoints[name]
        if has_begun or reached * row.from_safe <= 0:
            return own
        return [it for it in own if self.rows[it].from_safe / min(reached, row.from_safe, key=abs) > 1 - 1e-9]


def progress_in(run: Run) -> PlanProgress | None:
    """None without a plan. Raises `InputError`."""
    campaign = run.campaign
    if campaign.plan is None or run.imported_from or run.is_unmeasured:
        return None
    guard = Guard.without_interlocks(campaign)
    rows = rows_of(campaign, guard, grid_of(campaign, guard) if campaign.conditions else None)
    return PlanProgress(campaign, rows, run.points)
