"""A run for other programs: its status, and its points as CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from controller import results
from controller.records import Point
from controller.run import Run

JSON_FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")

Column = Callable[[Point], object]


def status_document(run: Run) -> dict[str, Any]:
    best = run.best()
    document: dict[str, Any] = {
        "name": run.campaign.name,
        "state": run.state,
        "reason": run.facts.get("reason", ""),
        "evaluations": run.evaluations,
        "budget": run.campaign.budget,
        "best": best and asdict(best),
    }
    if run.imported_from:
        document["imported"] = {"points": len(run.points), **run.facts["imported"]}
    if best is None:
        nearest = results.nearest(run.campaign, run.points)
        document["nearest"] = nearest and _reading(nearest)
    if len(run.campaign.objectives) > 1:
        document["front"] = [_reading(member) for member in results.front(run.campaign, run.points)]
    return document


def status_as_json(run: Run) -> str:
    return _strict_json(status_document(run))


def as_json(run: Run) -> str:
    points = [
        {
            "index": point.index,
            "kind": point.kind,
            "status": point.status,
            "feasible": _feasible(run, point),
            "setpoints": point.setpoints,
            "measured": point.measured,
            "sem": point.sem,
            "started_s": point.started_s,
            "finished_s": point.finished_s,
            "note": point.note,
            "breach": point.breach and asdict(point.breach),
        }
        for point in run.points
    ]
    about = {key: run.facts[key] for key in ("version", "created", "units", "campaign")}
    events = [asdict(event) for event in run.events if event.name != "point"]
    document = {"format": JSON_FORMAT, **status_document(run), **about, "points": points, "events": events}
    return _strict_json(document) + "\n"


def as_csv(run: Run) -> str:
    columns = _columns(run)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(column(point)) for column in columns.values()] for point in run.points)
    return text.getvalue()


def csv_cell(value: object) -> object:
    """A value as a spreadsheet should get it: text is never taken for a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        line = " ".join(value.splitlines())  # Some readers would start a new row, even within quotes.
        return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _strict_json(document: object) -> str:
    """JSON has no NaN and no infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None), indent=2)


def _reading(calibrated: results.Calibrated) -> dict[str, object]:
    return {"setpoints": calibrated.setpoints, "measured": calibrated.measured}


def _columns(run: Run) -> dict[str, Column]:
    columns: dict[str, Column] = {}

    def add(name: str, column: Column) -> None:
        while name in columns:  # The user's names come first, and keep their spelling.
            name += "_"
        columns[name] = column

    def entry(table: str, name: str) -> Column:
        return lambda point: getattr(point, table).get(name)

    def reached(name: str) -> Column:
        return lambda point: point.breach and point.breach.at.get(name)

    add("index", lambda point: point.index)
    add("kind", lambda point: point.kind)
    add("status", lambda point: point.status)
    add("feasible", lambda point: _feasible(run, point))
    for name in run.campaign.actuators:
        add(name, entry("setpoints", name))
    for name in run.channels:
        add(name, entry("measured", name))
    for name in run.channels:
        add(f"{name}_sem", entry("sem", name))
    for name in run.campaign.actuators if run.campaign.limits else ():
        add(f"{name}_at_limit", reached(name))
    add("started_s", lambda point: round(point.started_s, 3))
    add("finished_s", lambda point: point.finished_s and round(point.finished_s, 3))
    add("note", lambda point: point.note)
    return columns


def _feasible(run: Run, point: Point) -> bool | None:
    return results.is_feasible(run.campaign, point) if point.is_result else None
