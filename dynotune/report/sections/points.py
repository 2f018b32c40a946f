"""The points, one to a row."""

from controller.records import Point, Status
from controller.results import is_feasible
from controller.run import Run
from dynotune.plots import axis_label
from dynotune.report.blocks import Row, Section, Table, Text
from dynotune.report.wording import column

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
    values = [column([{**it.measured, **it.setpoints}.get(name) for it in points]) for name in names]

    def row(point: Point, *numbers: str) -> Row:
        feasible = "yes" if is_feasible(campaign, point) else "no"
        cells = [str(point.index), point.kind, point.status or "", feasible, *numbers, point.note]
        return Row(cells, "" if point.status is Status.OK else "caution")

    headings = ["Point", "Kind", "Status", "Feasible", *(axis_label(run, name) for name in names), "Note"]
    table = Table("", headings, list(map(row, points, *values)), range(4, 4 + len(names)))
    return Section("Points", [Text(text), table])
