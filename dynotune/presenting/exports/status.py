"""Where a run stands, as JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from controller import results
from controller.journal.records import Interval
from controller.results.cycle import CycleResult
from controller.results.gain import Gain
from controller.results.maps import MapCell
from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from dynotune.presenting.views.cells import loss_of

if TYPE_CHECKING:
    from controller.results.calibrations import MeasuredFile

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
        **(_of_map if summary.cells else _of_point)(run, summary),
        **_of_plan(summary),
    }
    if summary.time.total_s:
        document["bench_time"] = asdict(summary.time)
    if run.campaign.base and summary.gains:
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
    if len(run.campaign.objectives) > 1 and run.campaign.budget:
        found["front"] = [_reading(it) | {"point": it.point} for it in summary.front]
    return found


def _of_map(run: Run, summary: Summary) -> dict[str, object]:
    """Points of different cells are no rivals, so there is no nearest."""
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
    if summary.cycles:
        rows = [it | {"weight": weight} for it, weight in zip(rows, run.campaign.weights, strict=True)]
    found: dict[str, object] = {"map": rows, **_of_cycles(summary.cycles)}
    if len(run.campaign.objectives) > 1:
        found["front"] = [
            {"point": it.point, "result": it.is_result, **_of_whole(it.cells, it.whole, it.cycles)}
            for it in summary.map_front
        ]
    if (best := summary.best) is None:
        return {"best": None, "nearest": None, **found}
    conditions = next(it.conditions for it in cells if it.calibration is best)
    return {"best": {**_result(best), "conditions": conditions}, **found}


def _of_plan(summary: Summary) -> dict[str, object]:
    if (plan := summary.plan) is None:
        return {}
    counts = {
        "points": len(plan.rows),
        "measured": plan.measured,
        "failed": len(plan.failed),
        "left": plan.left,
    }
    files = list(map(_of_file, summary.files))
    return {"plan": counts} | ({"calibrations": files} if files else {})


def _of_file(file: "MeasuredFile") -> dict[str, object]:
    def differences(cycle: str) -> dict[str, object]:
        return {"differences": {name: it._asdict() for name, it in file.differences.get(cycle, {}).items()}}

    found = {"file": file.file, **_of_whole(file.cells, file.whole, {}), **differences(file.whole.cycle.name)}
    cycles = {name: _of_cycle(it) | differences(name) for name, it in file.cycles.items() if name}
    return found | ({"cycles": cycles} if cycles else {}) | {"shortfalls": file.shortfalls}


def _of_whole(
    cells: Sequence[MapCell], whole: CycleResult, cycles: Mapping[str, CycleResult]
) -> dict[str, object]:
    rows = [{"conditions": it.conditions, **_reading(it.calibration)} for it in cells]
    return {"totals": _totals(whole), "cells": rows, **({} if "" in cycles else _of_cycles(cycles))}


def _of_cycles(cycles: Mapping[str, CycleResult]) -> dict[str, object]:
    """`[cycle]` has no name."""
    named = {name: _of_cycle(it) for name, it in cycles.items()}
    return {"cycle": named[""]} if "" in named else {"cycles": named} if named else {}


def _totals(result: CycleResult) -> dict[str, dict[str, object]]:
    totals: dict[str, dict[str, object]] = {name: it._asdict() for name, it in result.totals.items()}
    for name, cap in result.cycle.caps.items():
        if name in totals:
            totals[name] |= {"min": cap.min, "max": cap.max, "margin": cap.margin(result.totals[name].mean)}
            totals[name] |= {"per": cap.per} if cap.per else {}
    return totals


def _of_cycle(cycle: CycleResult) -> dict[str, object]:
    base = {name: it._asdict() for name, it in cycle.base.items()} or None
    return {
        "state": cycle.state,
        "met": cycle.is_met,
        "covered": cycle.covered,
        "totals": _totals(cycle),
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
