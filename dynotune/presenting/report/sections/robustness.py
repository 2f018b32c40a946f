"""The worst case against the tolerance of the actuators."""

from collections.abc import Sequence

import numpy as np

from controller.results.run import Run
from dynotune.desk.fitting import Fit
from dynotune.desk.robust.curve import Curve, curve_of, describe_refusal, terms_of
from dynotune.presenting.charts import Axis, Band, Chart, Line, Mark
from dynotune.presenting.console.robust_summary import standing
from dynotune.presenting.report.blocks import Block, Figure, Row, Section, Table, Text
from dynotune.presenting.report.wording import column, listed, number
from dynotune.presenting.views import symbols
from dynotune.presenting.views.plots import axis_label

TITLE = "Robustness"
MAX_ACTUATORS, MAX_VALUES = 8, 1000
"""With more actuators, or more of them times points, the search would hold up the report."""


def section(run: Run, fit: Fit, poor: Sequence[str] = ()) -> Section | None:
    """Of a run that has a result. `poor` are the channels whose models are too poor to use."""
    if run.campaign.conditions or len(run.campaign.objectives) > 1:
        return None
    if poor:
        return Section(
            TITLE, [Text(f"Not shown, for lack of a usable model of {listed(poor)}.")], "Not shown"
        )
    if len(run.campaign.actuators) > MAX_ACTUATORS or fit.evidence.x.size > MAX_VALUES:
        return Section(TITLE, [Text("Not shown for so large a run: use dynotune robust.")], "Not shown")
    curve = curve_of(run, fit, terms_of(run))
    if not curve.rows:
        return Section(TITLE, [Text(describe_refusal(curve))], "No settings are sure to be feasible")
    text = (
        "If every actuator may be off by up to the tolerance, either way, these settings have the best worst "
        "case, and keep the constraints, limits and interlocks throughout. They are a model's predictions. "
    )
    figure = Figure("Worst case against tolerance", [_chart(run, curve)])
    blocks: list[Block] = [Text(text + describe_refusal(curve, in_percent=True)), figure, _table(run, curve)]
    widest = number(100 * curve.rows[-1].box.tolerance)
    return Section(
        TITLE, blocks, f"Predicted settings for actuators that are off by up to {widest} % of range"
    )


def _chart(run: Run, curve: Curve) -> Chart:
    percent = np.array([100 * row.box.tolerance for row in curve.rows])
    worst = np.array([row.box.worst for row in curve.rows])
    low, high = np.sort([row.box.interval for row in curve.rows]).T
    thin, verified = np.array([(row.thin, row.verified) for row in curve.rows]).T
    marks: list[Mark] = [Band(percent, low, high, "95 % interval"), Line(percent, worst, "Worst case")]
    if thin.any():
        marks.append(symbols.THIN_DATA.at(percent[thin], worst[thin]))
    if verified.any():
        marks.append(symbols.MEASURED_AGAIN.at(percent[verified], worst[verified]))
    y = Axis.around(axis_label(run, curve.terms.objective), [*worst, *low, *high])
    return Chart("Worst case against tolerance", Axis.around("Tolerance (% of range)", percent), y, marks)


def _table(run: Run, curve: Curve) -> Table:
    names = list(run.campaign.actuators)
    numbers = [
        [number(100 * row.box.tolerance) for row in curve.rows],
        column([row.box.worst for row in curve.rows]),
        *(column([row.setpoints[name] for row in curve.rows], 4) for name in names),
    ]
    rows = [
        Row([*cells, standing(row)], "caution" if row.thin else "")
        for row, *cells in zip(curve.rows, *numbers, strict=True)
    ]
    headings = [f"Worst {axis_label(run, curve.terms.objective)}", *(axis_label(run, it) for it in names)]
    return Table(
        "Settings for each tolerance", ["Tolerance (%)", *headings, "Note"], rows, range(len(numbers))
    )
