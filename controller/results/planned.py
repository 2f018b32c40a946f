"""What became of the points that `[plan]` asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.campaign import Campaign
from controller.guard import Guard
from controller.journal.records import ROW, SWEEP, Kind, Point, Status
from controller.plan.grid import grid_of
from controller.plan.rows import Row, rows_of
from controller.results.run import Run

MAX_NAMED = 5


@dataclass(frozen=True)
class PlanProgress:
    rows: Sequence[Row]
    points: Sequence[Point | None]
    """For each row, the point that settled it."""
    ended_sweeps: frozenset[int]
    """Those that have met a limit. Their later rows are left out."""

    @property
    def next(self) -> Row | None:
        pairs = zip(self.rows, self.points, strict=True)
        return next((row for row, point in pairs if not point and row.sweep not in self.ended_sweeps), None)

    @property
    def measured(self) -> int:
        return sum(bool(it and it.status is Status.OK) for it in self.points)

    @property
    def left(self) -> int:
        pairs = zip(self.rows, self.points, strict=True)
        return sum(not point and row.sweep not in self.ended_sweeps for row, point in pairs)

    @property
    def failed(self) -> list[Point]:
        """A limit is the usual end of a sweep, and no failure."""
        points = (it for it in self.points if it and it.status is not Status.OK)
        return [it for it in points if not (SWEEP in it.remarks and it.status is Status.LIMIT)]

    def sweeps(self) -> Iterator[list[Point]]:
        found: dict[int, list[Point]] = {}
        for row, point in zip(self.rows, self.points, strict=True):
            if point and row.sweep is not None:
                found.setdefault(row.sweep, []).append(point)
        return iter(found.values())

    def describe_failures(self) -> Iterator[str]:
        if failed := self.failed:
            named = ", ".join(f"{it.remarks[ROW]} ({it.status})" for it in failed[:MAX_NAMED])
            more = " and more" * (len(failed) > MAX_NAMED)
            count = f"{len(failed)} of the plan's {len(self.rows)} points"
            yield f"{count} have no settled reading: {named}{more}"


def progress_of(campaign: Campaign, rows: Sequence[Row], points: Sequence[Point]) -> PlanProgress:
    """A row that an amendment has changed is measured anew."""
    settled: list[Point | None] = [None] * len(rows)
    driven, ended = campaign.driven, set()
    for point in points:
        if point.kind is not Kind.PLAN or not 0 <= (number := int(point.remarks.get(ROW, 0)) - 1) < len(rows):
            continue
        row = rows[number]
        if point.age and not all(
            abs(point.setpoints[name] - value) <= max((it.resolution or 0) / 2, 1e-3 * (it.max - it.min))
            for (name, it), value in zip(driven.items(), row.x.tolist(), strict=True)
        ):
            continue
        # A second try would cross the limit again. A trip on the way to the cell says nothing of the sweep.
        breach = point.standing_breach
        is_there = breach and all(breach.at.get(it) == point.setpoints.get(it) for it in point.conditions)
        if row.sweep is not None and breach and (breach.proven or is_there):
            ended.add(row.sweep)
        elif point.needs_retry or (point.breach and not breach):
            continue
        settled[number] = point
    return PlanProgress(rows, settled, frozenset(ended))


def progress_in(run: Run) -> PlanProgress | None:
    """None without a plan. Raises `InputError`."""
    campaign = run.campaign
    if campaign.plan is None or run.imported_from or run.is_unmeasured:
        return None
    guard = Guard(campaign.model_copy(update={"interlocks": {}}), {})  # No wire is at hand to round for them.
    rows = rows_of(campaign, guard, grid_of(campaign, guard) if campaign.conditions else None)
    return progress_of(campaign, rows, run.points)
