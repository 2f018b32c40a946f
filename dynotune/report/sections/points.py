"""The points, one to a row."""

from controller.records import Point, Status
from controller.results import is_feasible
from controller.run import Run
from dynotune.plots import axis_label
from dynotune.report.blocks import Row, Section, Table, Text
from dynotune.report.wording import number

MAX_ROWS = 500
"""More would make the page slow to open, and nobody reads them there."""


def section(run: Run) -> Section | None:
    if not run.points:
        return None
    points, campaign = run.points, run.campaign
    text = "“dynotune export” gives every point and channel in full precision."
    if len(points) > MAX_ROWS:
        text = f"The first and last {MAX_ROWS // 2} of {len(points)} points. {text}"
        points = points[: MAX_ROWS // 2] + points[-MAX_ROWS // 2 :]
    names = [*campaign.actuators, *campaign.channels]

    def row(point: Point) -> Row:
        values = {**point.measured, **point.setpoints}
        labels = [
            str(point.index),
            point.kind,
            point.status or "",
            "yes" if is_feasible(campaign, point) else "no",
        ]
        cells = [*labels, *(number(values.get(name)) for name in names), point.note]
        return Row(cells, "" if point.status is Status.OK else "caution")

    columns = ["Point", "Kind", "Status", "Feasible", *(axis_label(run, name) for name in names), "Note"]
    return Section(
        "Points", [Text(text), Table("", columns, list(map(row, points)), range(4, 4 + len(names)))]
    )
