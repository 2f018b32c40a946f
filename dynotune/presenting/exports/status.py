"""Where a run stands, as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from controller import results
from controller.journal.records import Interval
from controller.results.cycle import CycleResult
from controller.results.gain import Gain
from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from dynotune.presenting.views.cells import loss_of

_OF_AMENDMENT = ("date", "first_point", "changes")


def status_document(run: Run) -> dict[str, Any]:
    summary = summary_of(run)
    document: dict[str, Any] = {
        "name": run.campaign.name,
        "state": run.state,
        "reason": run.facts.get("reason", ""),
        "evaluations": run.evaluations,
        "budget": run.campaign.budget,
        **({"failed": run.failures} if run.failures else {}),
        "met": summary.met,
        **({"shortfalls": summary.shortfalls} if summary.met is False else {}),
        **(_of_map if run.campaign.conditions else _of_point)(run, summary),
    }
    if run.campaign.base:
        for row, gain in zip(document.get("map", [document]), summary.gains, strict=True):
            row |= _against_base(gain)
        if run.campaign.conditions:
            document["gain"] = summary.gain and {
                "percent": summary.gain.percent,
                "sem_percent": summary.gain.sem,
            }
    if crossings := run.crossings():
        document["limits_crossed"] = {name: asdict(it) for name, it in crossings.items()}
    if run.imported_from:
        document["imported"] = {"points": len(run.points), **run.facts["imported"]}
    if run.sources:
        document["sources"] = run.sources
    if results.predictions(run.points):
        document["prediction"] = run.facts["prediction"]
    if run.amendments:
        document["amendments"] = [{key: it[key] for key in _OF_AMENDMENT} for it in run.amendments]
    return document


def status_as_json(run: Run) -> str:
    return strict_json(status_document(run))


def strict_json(document: object) -> str:
    """JSON has no NaN and no infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None), indent=2)


def _of_point(run: Run, summary: Summary) -> dict[str, object]:
    found: dict[str, object] = {"best": summary.best and _result(summary.best)}
    if summary.best is None:
        found["nearest"] = summary.nearest and _reading(summary.nearest)
    if len(run.campaign.objectives) > 1:
        found["front"] = [_reading(it) | {"point": it.point} for it in summary.front]
    return found


def _of_map(run: Run, summary: Summary) -> dict[str, object]:
    """Points of different cells are no rivals, so there is no front and no nearest."""
    cells = summary.cells
    rows = [
        {
            "conditions": it.conditions,
            **_reading(it.calibration),
            "state": it.state,
            "reason": it.reason,
            "smoothing_loss": loss_of(it),
        }
        for it in cells
    ]
    found: dict[str, object] = {"map": rows}
    if cycle := summary.cycle:
        found["map"] = [
            it | {"weight": weight} for it, weight in zip(rows, run.campaign.weights, strict=True)
        ]
        found["cycle"] = _of_cycle(run, cycle)
    if (best := summary.best) is None:
        return {"best": None, "nearest": None, **found}
    conditions = next(it.conditions for it in cells if it.calibration is best)
    return {"best": {**_result(best), "conditions": conditions}, **found}


def _of_cycle(run: Run, cycle: CycleResult) -> dict[str, object]:
    totals: dict[str, dict[str, object]] = {name: it._asdict() for name, it in cycle.totals.items()}
    for name, bounds in run.campaign.cycle_constraints.items():
        if name in totals:
            totals[name] |= {
                "min": bounds.min,
                "max": bounds.max,
                "margin": bounds.margin(cycle.totals[name].mean),
            }
    base = {name: it._asdict() for name, it in cycle.base.items()} or None
    return {
        "state": cycle.state,
        "met": cycle.is_met,
        "covered": cycle.covered,
        "totals": totals,
        "base": base,
    }


def _against_base(gain: Gain | None) -> dict[str, object]:
    if gain is None:
        return {"base": None, "gain": None}
    amounts = {"amount": gain.amount, "sem": gain.sem, "percent": gain.percent}
    base = _reading(gain.base) | {"feasible": gain.is_base_feasible}
    return {"base": base, "gain": None if gain.amount is None else amounts}


def _result(found: results.Calibrated) -> dict[str, object]:
    return _reading(found) | {"confirmed": found.confirmed}


def _reading(found: results.Calibrated | None) -> dict[str, object]:
    if found and found.predicted:
        return {"setpoints": found.setpoints, "measured": {}, "predicted": intervals_of(found.predicted)}
    return {"setpoints": found and found.setpoints, "measured": found and found.measured}


def intervals_of(predicted: Mapping[str, Interval]) -> dict[str, object]:
    return {name: it._asdict() for name, it in predicted.items()}
