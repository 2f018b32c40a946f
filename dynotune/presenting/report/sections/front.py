"""The trade-off between several objectives, from which the reader can pick a point."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from markupsafe import Markup

from controller import results
from controller.results import Calibrated
from controller.results.run import Run
from dynotune.presenting.charts import Axis, Chart, Colour, Dots, Mark
from dynotune.presenting.charts.scales import Scale
from dynotune.presenting.charts.svg import element
from dynotune.presenting.report.blocks import Choice, Choices, Facts, Figure, Row, Section, Table, Text
from dynotune.presenting.report.wording import column, counted
from dynotune.presenting.views import plots
from dynotune.presenting.views.predictions import NOT_MEASURED, plus_minus

MAX_CHARTS = 10


def section(run: Run) -> Section | None:
    campaign, best = run.campaign, run.best()
    if len(campaign.objectives) < 2 or not (front := results.front(campaign, run.points)):
        return None
    anchors = [f"front-{number}" for number in range(1, len(front) + 1)]
    pairs = itertools.islice(itertools.combinations(campaign.objectives, 2), MAX_CHARTS)
    charts = [_close_up(run, front, anchors, *pair) for pair in pairs]
    if len(charts) == 1:
        charts.append(plots.trade_off(run, front, *campaign.objectives))
    names = [*campaign.objectives, *campaign.actuators]
    values = [column([{**it.measured, **it.setpoints}.get(name) for it in front]) for name in names]

    def row(number: int, member: Calibrated, *cells: str) -> Row:
        texts = (it + plus_minus(member, name) for name, it in zip(names, cells, strict=True))
        point = f"{member.point}{', predicted' * bool(member.predicted)}"
        return Row([f"Pick {number}", *texts, point], anchor=anchors[number - 1])

    rows = [row(number, *it) for number, it in enumerate(zip(front, *values, strict=True), 1)]
    text = (
        "The feasible points that no other beats in every objective, by their own readings"
        f"{' or, where it says so, by the models' * any(it.predicted for it in front)}. "
        "Pick one, in a chart or in the table, to see all its settings and readings."
    )
    columns = ["", *(plots.axis_label(run, name) for name in names), "Point"]
    return Section(
        "Front",
        [
            Text(text),
            Figure("", charts),
            Choices([_choice(run, front[row], best, anchor, row + 1) for row, anchor in enumerate(anchors)]),
            Table("Points on the front", columns, rows, range(1, len(columns))),
        ],
        summary=f"{counted(len(front), 'point')} to choose from",
        is_open=True,
    )


def _close_up(run: Run, front: Sequence[Calibrated], anchors: Sequence[str], across: str, up: str) -> Chart:
    chart = plots.trade_off(run, front, across, up)
    places = {
        anchor: (it.measured[across], it.measured[up]) for anchor, it in zip(anchors, front, strict=True)
    }
    shown = [it.measured for it in (*front, run.best()) if it]
    x, y = (Axis.around(plots.axis_label(run, name), [it[name] for it in shown]) for name in (across, up))
    return replace(chart, title=f"{chart.title}, close up", x=x, y=y, marks=[*chart.marks, _Targets(places)])


def _choice(run: Run, point: Calibrated, best: Calibrated | None, anchor: str, number: int) -> Choice:
    """Settings are given in full, since they are there to be copied."""
    settings = {name: f"{value:.10g}" for name, value in point.setpoints.items()}
    readings = {
        name: column([point.measured.get(name)])[0] + plus_minus(point, name)
        for name in run.campaign.channels
    }
    if best and best.confirmed and best.setpoints == point.setpoints:
        standing = "This is the result, and measuring it again confirmed it."
    else:
        doubt = NOT_MEASURED if point.predicted else "Not confirmed: a reading this good may be partly luck."
        standing = f"{doubt} To measure it and make it the result: dynotune confirm DIR --point {point.point}"
    facts = [
        Facts({plots.axis_label(run, name): it for name, it in part.items()}) for part in (settings, readings)
    ]
    return Choice(anchor, f"Pick {number}", [*facts, Text(standing)])


@dataclass(frozen=True)
class _Targets:
    """Rings that are links. The style sheet shows the one that is pointed at or picked."""

    places: dict[str, tuple[float, float]]
    label: str = ""

    def draw(self, x: Scale, y: Scale) -> Markup:
        def ring(across: float, up: float) -> Markup:
            return element("circle", cx=float(x(across)), cy=float(y(up)), r=6)

        # The table has the same links for the keyboard.
        return element(
            "g", *(element("a", ring(*at), href=f"#{to}", tabindex=-1) for to, at in self.places.items())
        )

    def sample(self) -> Mark:
        return Dots([0.5], [0.5], colour=Colour.AMBER, shape="ring")
