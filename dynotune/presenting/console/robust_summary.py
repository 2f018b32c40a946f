"""A curve in plain text and as JSON."""

import json
from collections.abc import Sequence

from controller.journal.records import Point
from controller.results import is_feasible
from controller.results.run import Run
from dynotune.desk.robust.curve import Curve, Row, describe_refusal
from dynotune.presenting.console.layout import table


def curve_as_json(curve: Curve) -> str:
    rows = [
        {
            "tolerance": row.box.tolerance,
            "worst_case": row.box.worst,
            "setpoints": dict(row.setpoints),
            "interval": sorted(row.box.interval),
            "thin": row.thin,
            "verified": row.verified,
        }
        for row in curve.rows
    ]
    return json.dumps(rows, indent=2)


def describe_curve(run: Run, curve: Curve) -> str:
    objective = curve.terms.objective
    rows = [
        (
            f"{row.box.tolerance:g}",
            f"{row.box.worst:.5g}",
            "{:.5g} to {:.5g}".format(*sorted(row.box.interval)),
            *(f"{value:.5g}" for value in row.setpoints.values()),
            standing(row),
        )
        for row in curve.rows
    ]
    heading = ("tolerance", f"worst {objective}", "95 % interval", *curve.terms.weights, "")
    title = (
        f"{run.campaign.name}: the model's worst {objective} within each tolerance, "
        "which is a share of each actuator's range either way"
    )
    parts = (title, table([heading, *rows]) if rows else "", describe_refusal(curve))
    return "\n\n".join(filter(None, parts))


def standing(row: Row) -> str:
    return ", ".join(["verified"] * row.verified + ["too little data"] * row.thin)


def describe_checks(run: Run, points: Sequence[Point]) -> str:
    """What a verification measured."""
    channels = run.campaign.channels
    rows = [
        (
            str(point.remarks["role"]),
            *(f"{point.measured[it]:.5g}" if it in point.measured else "" for it in channels),
            "feasible" if is_feasible(run.campaign, point) else f"NOT FEASIBLE {point.note}",
        )
        for point in points
        if point.is_verification and not point.needs_retry
    ]
    return f"Measured to verify:\n{table([('', *channels, ''), *rows])}"
