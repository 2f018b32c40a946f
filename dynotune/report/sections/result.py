"""The recommended settings and their margins, or else the nearest miss."""

from collections.abc import Iterator

from controller import results
from controller.results import Calibrated
from controller.run import Run
from dynotune.report.blocks import Block, Row, Section, Table, Text, Verdict
from dynotune.report.wording import UNKNOWN, number, quantity, with_unit


def section(run: Run) -> Section:
    if chosen := run.best():
        found = ", ".join(f"{it} {quantity(run, it, chosen.measured[it])}" for it in run.campaign.objectives)
        if chosen.confirmed:
            detail = "Measured again after the search, these settings met every constraint and limit."
            verdict = Verdict(f"Recommended calibration, confirmed: {found}", detail, "good")
        else:
            detail = "These settings were feasible when measured, but no second measurement confirms it."
            verdict = Verdict(f"Best so far, not confirmed: {found}", detail, "caution")
    elif chosen := results.nearest(run.campaign, run.points):
        detail = "The nearest point is shown below. It is not a recommendation."
        verdict = Verdict("Nothing feasible was found", detail, "bad")
    else:
        detail = "No point has been measured in full within the limits."
        return Section("Result", [Verdict("No result", detail, "caution")])
    blocks: list[Block] = [verdict, _settings(run, chosen), _objectives(run, chosen)]
    if margins := list(_margins(run, chosen)):
        columns = ["Channel", "Bound", "Measured", "Margin"]
        blocks += [
            Table("Margins", columns, margins, range(2, 4)),
            Text("A margin is the distance from the mean reading to the nearer bound."),
        ]
    return Section("Result", blocks)


def _settings(run: Run, chosen: Calibrated) -> Table:
    rows = []
    for name, actuator in run.campaign.actuators.items():
        value = chosen.setpoints.get(name)
        span = with_unit(run, name, f"{number(actuator.min)} to {number(actuator.max)}")
        end = {actuator.min: " (at its minimum)", actuator.max: " (at its maximum)", None: ""}.get(value, "")
        rows.append(
            Row([name + end, span, quantity(run, name, actuator.safe), quantity(run, name, value, 6)])
        )
    return Table("Settings", ["Actuator", "Range", "Safe point", "Setting"], rows, range(2, 4))


def _objectives(run: Run, chosen: Calibrated) -> Table:
    """The first good point is the safe point, which need not meet the constraints."""
    first = next((point for point in run.points if point.is_good), None)
    rows = [
        Row(
            [
                name,
                direction,
                quantity(run, name, first.measured.get(name)) if first else UNKNOWN,
                quantity(run, name, chosen.measured.get(name)),
            ]
        )
        for name, direction in run.campaign.objectives.items()
    ]
    unlike = " (not feasible)" if first and not results.is_feasible(run.campaign, first) else ""
    return Table("Objectives", ["Channel", "Goal", f"Safe point{unlike}", "Measured"], rows, range(2, 4))


def _margins(run: Run, chosen: Calibrated) -> Iterator[Row]:
    for kind, table in (("Constraint", run.campaign.constraints), ("Limit", run.campaign.limits)):
        for name, bounds in table.items():
            value = chosen.measured.get(name)
            cells = [name, with_unit(run, name, f"{kind}: {bounds}"), quantity(run, name, value)]
            if value is None:
                yield Row([*cells, "not measured"], "caution")
            elif (margin := bounds.margin(value)) < 0:
                yield Row([*cells, f"missed by {quantity(run, name, -margin, 3)}"], "bad")
            else:
                yield Row([*cells, quantity(run, name, margin, 3)])
