"""The recommended settings and their margins, or else the nearest miss."""

import math
from collections.abc import Mapping

from controller import results
from controller.campaign import Actuator, Bounds
from controller.results import Calibrated
from controller.results.run import Run
from dynotune.report.blocks import Block, Row, Section, Table, Text, Verdict
from dynotune.report.wording import UNKNOWN, number, quantity
from dynotune.views.plots import axis_label

END_OF_RANGE = 0.002
"""A setting within this share of an end is pointed out, since a wider range might do better."""
_VALUES = range(2, 4)


def section(run: Run) -> Section:
    campaign, best = run.campaign, run.best()
    chosen = best or results.nearest(campaign, run.points)
    if chosen is None:
        detail = "No point has been measured in full within the limits."
        return Section("Result", [Verdict("No result", detail, "caution")])
    blocks: list[Block] = [
        _verdict(run, best) if best else _nothing_feasible(run, chosen),
        _settings(run, chosen),
        _objectives(run, chosen),
    ]
    for title, table in (("Constraints", campaign.constraints), ("Limits", campaign.limits)):
        if table:
            blocks.append(_margins(run, chosen, title, table))
    note = (
        "A reading is a mean, ± its standard error where known. A margin is its distance to the nearer bound."
    )
    return Section("Result", [*blocks, Text(note)])


def _verdict(run: Run, best: Calibrated) -> Verdict:
    found = ", ".join(f"{it} {quantity(run, it, best.measured[it])}" for it in run.campaign.objectives)
    if best.confirmed:
        detail = "Measured again after the search, these settings met every constraint and limit."
        return Verdict(f"Recommended calibration, confirmed: {found}", detail, "good")
    detail = "These settings were feasible when measured, but no confirmation has shown it again."
    return Verdict(f"Best so far, not confirmed: {found}", detail, "caution")


def _nothing_feasible(run: Run, nearest: Calibrated) -> Verdict:
    detail = "The nearest point is shown below. It is not a recommendation."
    if run.campaign.is_met_by(nearest.measured):
        detail += " Its readings are within the bounds, but had not settled or did not hold at another visit."
    return Verdict("Nothing feasible was found", detail, "bad")


def _settings(run: Run, chosen: Calibrated) -> Table:
    def row(name: str, actuator: Actuator) -> Row:
        value, span = chosen.setpoints.get(name), f"{number(actuator.min)} to {number(actuator.max)}"
        slack = END_OF_RANGE * (actuator.max - actuator.min)
        if value is not None and min(abs(value - actuator.min), abs(value - actuator.max)) <= slack:
            span += " (at the end)"
        return Row([axis_label(run, name), span, number(actuator.safe, 6), number(value, 6)])

    rows = [row(name, actuator) for name, actuator in run.campaign.actuators.items()]
    return Table("Settings", ["Actuator", "Range", "Safe point", "Setting"], rows, _VALUES, summary=True)


def _objectives(run: Run, chosen: Calibrated) -> Table:
    safe = next((it for it in results.believed(run.points) if it.is_good), None)  # It is measured first.
    before = safe.measured if safe else {}
    rows = [
        Row([axis_label(run, name), goal, number(before.get(name)), _reading(run, chosen, name)])
        for name, goal in run.campaign.objectives.items()
    ]
    unlike = " (not feasible)" if safe and not results.is_feasible(run.campaign, safe) else ""
    return Table(
        "Objectives", ["Channel", "Goal", f"Safe point{unlike}", "Reading"], rows, _VALUES, summary=True
    )


def _margins(run: Run, chosen: Calibrated, title: str, table: Mapping[str, Bounds]) -> Table:
    def row(name: str, bounds: Bounds) -> Row:
        cells = [axis_label(run, name), str(bounds), _reading(run, chosen, name)]
        if name not in chosen.measured:
            return Row([*cells, "not measured"], "caution")
        if (margin := bounds.margin(chosen.measured[name])) < 0:
            return Row([*cells, f"missed by {number(-margin, 3)}"], "bad")
        return Row([*cells, number(margin, 3)])

    rows = [row(name, bounds) for name, bounds in table.items()]
    return Table(title, ["Channel", "Bound", "Reading", "Margin"], rows, _VALUES, summary=True)


def _reading(run: Run, chosen: Calibrated, channel: str) -> str:
    if channel not in chosen.measured:
        return UNKNOWN
    if chosen.confirmed:
        visits = results.confirmations(run.points)[-1]
    else:
        visits = [
            it
            for it in results.believed(run.points)
            if (it.setpoints, it.measured) == (chosen.setpoints, chosen.measured)
        ][:1]
    error = math.hypot(*(visit.sem.get(channel, math.nan) for visit in visits)) / len(visits)
    return number(chosen.measured[channel]) + (f" ±\N{NO-BREAK SPACE}{number(error, 2)}" if error > 0 else "")
