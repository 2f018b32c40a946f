"""Every point, one to a row."""

from collections.abc import Callable, Iterator
from operator import attrgetter

from controller import results
from controller.journal.records import CALIBRATION, LINE, ROW, SWEEP, Kind, Point
from controller.results.run import Run
from dynotune.presenting.exports.sheets import interval_columns, sheet

Column = Callable[[Point], object]


def as_csv(run: Run) -> str:
    return sheet(_columns(run), run.points)


def feasibility(run: Run, point: Point) -> bool | None:
    return results.is_feasible(run.campaign, point) if point.is_result else None


def _columns(run: Run) -> Iterator[tuple[str, Column]]:
    campaign, outliers = run.campaign, results.outliers(run.points)

    def entry(table: str, name: str) -> Column:
        return lambda point: getattr(point, table).get(name)

    def reached(name: str) -> Column:
        return lambda point: point.breach and point.breach.at.get(name)

    yield "index", lambda point: point.index
    yield "kind", lambda point: point.kind
    yield "status", lambda point: point.status
    yield "feasible", lambda point: feasibility(run, point)
    yield from ((name, entry("settings", name)) for name in (*campaign.conditions, *campaign.actuators))
    yield from ((name, entry("measured", name)) for name in run.channels)
    yield from ((f"{name}_sem", entry("sem", name)) for name in run.channels)
    yield from ((f"{name}_at_limit", reached(name)) for name in campaign.driven if campaign.limits)
    yield "started_s", lambda point: round(point.started_s, 3)
    yield "finished_s", lambda point: point.finished_s and round(point.finished_s, 3)
    yield "note", lambda point: point.note
    yield "outlier", lambda point: point.index in outliers
    if any(it.extrapolated for it in run.points):
        yield "extrapolated", lambda point: " ".join(point.extrapolated)
    for remark in (ROW, LINE, SWEEP, CALIBRATION):
        if any(it.kind is Kind.PLAN and remark in it.remarks for it in run.points):
            yield f"plan_{remark}", entry("remarks", remark)
    if run.sources:
        yield "origin", lambda point: point.origin
    for name in campaign.channels if "prediction" in run.facts else ():
        yield from interval_columns(name, attrgetter("predicted"))
