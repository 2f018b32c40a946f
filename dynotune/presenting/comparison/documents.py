"""Several runs as JSON."""

from dataclasses import asdict
from pathlib import Path

from dynotune.desk.comparing.differences import Comparison, Quantities
from dynotune.desk.comparing.finding import Unreadable, runs_below
from dynotune.desk.comparing.outcome import Outcome
from dynotune.presenting.comparison.tables import describe_result
from dynotune.presenting.exports.status import status_document, strict_json


def runs_as_json(folder: Path) -> str:
    """Each run below it, with the keys of its status."""
    return strict_json(
        [_unreadable(it) if isinstance(it, Unreadable) else it for it in runs_below(folder, _run)]
    )


def comparison_as_json(comparison: Comparison, report: Path) -> str:
    return strict_json(
        {
            "runs": [_run(it) for it in comparison.outcomes],
            "cells": [asdict(it) for it in comparison.cells],
            "means": _quantities(comparison.means),
            "cycles": {name: _quantities(it) for name, it in comparison.cycles.items()},
            "cautions": comparison.cautions,
            "report": str(report),
        }
    )


def _run(outcome: Outcome) -> dict[str, object]:
    run = outcome.run
    return {
        "folder": str(run.folder),
        "about": run.campaign.about,
        "created": run.facts.get("created"),
        "source": outcome.source,
        "result": describe_result(outcome),
        "units": outcome.units,
        **status_document(run),
    }


def _unreadable(run: Unreadable) -> dict[str, object]:
    return {"folder": str(run.folder), "about": {}, "state": "unreadable", "reason": run.reason, "met": None}


def _quantities(quantities: Quantities) -> dict[str, object]:
    return {name: asdict(it) for name, it in quantities.items()}
