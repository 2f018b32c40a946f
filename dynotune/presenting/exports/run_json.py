"""The status, the campaign, every point and every event, as JSON."""

from dataclasses import asdict

from controller import results
from controller.results.run import Run
from dynotune.presenting.exports.points_csv import feasibility
from dynotune.presenting.exports.status import intervals_of, status_document, strict_json

JSON_FORMAT = 1


def as_json(run: Run) -> str:
    outliers = results.outliers(run.points)
    points = [
        {
            "index": point.index,
            "kind": point.kind,
            "status": point.status,
            "feasible": feasibility(run, point),
            "conditions": {it: point.settings[it] for it in run.campaign.conditions if it in point.settings},
            "setpoints": point.setpoints,
            "measured": point.measured,
            "sem": point.sem,
            "started_s": point.started_s,
            "finished_s": point.finished_s,
            "note": point.note,
            "breach": point.breach and asdict(point.breach),
            "outlier": point.index in outliers,
            **({"extrapolated": point.extrapolated} if point.extrapolated else {}),
            **({"origin": point.origin} if point.origin else {}),
            **({"predicted": intervals_of(point.predicted)} if point.predicted else {}),
        }
        for point in run.points
    ]
    about = {key: run.facts[key] for key in ("version", "created", "units", "campaign")}
    events = [asdict(event) for event in run.events if event.name != "point"]
    document = {"format": JSON_FORMAT, **status_document(run), **about, "points": points, "events": events}
    return strict_json(document) + "\n"
