"""The points, one to a row."""

from controller.journal.records import Point, Status
from controller.results import Calibrated, is_feasible
from controller.results.run import Run
from dynotune.presenting.report.blocks import Caution, Row, Section, Table, Text, Tone
from dynotune.presenting.report.wording import UNKNOWN, column, counted, number
from dynotune.presenting.views.drift_and_outliers import outliers
from dynotune.presenting.views.plots import axis_label
from dynotune.presenting.views.predictions import plus_minus

MAX_ROWS = 500
"""More would make the page slow to open, and nobody reads them there."""
MAX_CHANNELS = 12
"""A plan is measured for every channel, not only for those that the campaign names."""


def section(run: Run) -> Section | None:
    if not run.points:
        return None
    points, campaign = run.points, run.campaign
    text = "“dynotune export” gives every point and channel in full precision."
    if wild := outliers(run):
        text += " An outlier is shown as it was read. Results and models use its second reading instead."
    if len(points) > MAX_ROWS:
        half = MAX_ROWS // 2
        text = (
            f"The first and last {half} of {len(points)} points{', and every outlier' * bool(wild)}. {text}"
        )
        points = [*points[:half], *(it for it in points[half:-half] if it.index in wild), *points[-half:]]
    names = [*campaign.actuators, *(run.channels[:MAX_CHANNELS] if campaign.plan else campaign.channels)]
    values = [[number(it.settings.get(name), 6) for it in points] for name in campaign.conditions]
    values += [column([{**it.measured, **it.setpoints}.get(name) for it in points]) for name in names]
    names = [*campaign.conditions, *names]

    def row(point: Point, *numbers: str) -> Row:
        feasible = "yes" if is_feasible(campaign, point) else "no"
        if any(it.at(point.settings) is None for it in campaign.constraints.values()):
            feasible = UNKNOWN  # The safe point of a map belongs to no cell.
        notes = [point.note, point.origin and f"From {point.origin}"]
        if point.predicted:
            found = Calibrated.at(point)
            values = (f"{name} {number(it)}{plus_minus(found, name)}" for name, it in found.measured.items())
            feasible, notes = UNKNOWN, [f"Predicted: {', '.join(values)}"]
        if point.index in wild:
            notes.append(f"Outlier: {wild[point.index]}")
        if point.rechecks is not None:
            notes.append(f"Point {point.rechecks} again")
        cells = [str(point.index), point.kind, point.status or "", feasible, *numbers]
        tone: Tone = "bad" if point.index in wild else "" if point.status is Status.OK else "caution"
        return Row([*cells, "; ".join(filter(None, notes))], tone)

    headings = ["Point", "Kind", "Status", "Feasible", *(axis_label(run, name) for name in names), "Note"]
    table = Table("", headings, list(map(row, points, *values)), range(4, 4 + len(names)))
    replaced = f"{counted(len(wild), 'outlier')} had to be measured again."
    summary = f"{counted(len(run.points), 'row')}, with every setting and reading"
    return Section("Points", [Text(text), table], summary, cautions=[Caution(replaced)] * bool(wild))
