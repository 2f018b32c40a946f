"""The trade-off between several objectives, from which the reader can pick a point."""

import itertools
from dataclasses import dataclass, replace

from markupsafe import Markup

from controller.results import Calibrated
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.charts import Axis, Chart, Colour, Dots, Mark
from dynotune.presenting.charts.scales import Scale
from dynotune.presenting.charts.svg import element
from dynotune.presenting.report.blocks import Choice, Choices, Facts, Figure, Row, Section, Table, Text, Tone
from dynotune.presenting.report.wording import column, counted, quoted
from dynotune.presenting.views import plots
from dynotune.presenting.views.predictions import NOT_MEASURED, plus_minus

MAX_CHARTS = 10


def number_of_result(summary: Summary) -> int | None:
    """The one that it has on the front, which `confirm` takes. Its confirmation has a row of its own."""
    if (best := summary.best) is None:
        return None
    return next((it for it in summary.front if it.setpoints == best.setpoints), best).point


def section(run: Run, summary: Summary) -> Section | None:
    campaign, front, result = run.campaign, summary.front, number_of_result(summary)
    if not front:
        return None
    pairs = itertools.islice(itertools.combinations(campaign.objectives, 2), MAX_CHARTS)
    charts = [_close_up(run, summary, *pair) for pair in pairs]
    if len(charts) == 1:
        charts.append(plots.trade_off(run, summary, *campaign.objectives))
    names = [*campaign.objectives, *campaign.actuators]
    values = [column([{**it.measured, **it.setpoints}.get(name) for it in front]) for name in names]

    def row(member: Calibrated, *cells: str) -> Row:
        texts = (it + plus_minus(member, name) for name, it in zip(names, cells, strict=True))
        notes = ["the result"] * (member.point == result) + ["predicted"] * bool(member.predicted)
        tone: Tone = "chosen" if member.point == result else ""
        return Row([f"Point {member.point}", ", ".join(notes), *texts], tone, _anchor(member))

    rows = list(map(row, front, *values))
    text = (
        "The feasible points that no other beats in every objective, by their own readings"
        f"{' or, where it says so, by the models' * any(it.predicted for it in front)}. "
        "Pick one, in a chart or in the table, to see all its settings and readings."
    )
    if summary.best and all(it.point != result for it in front):
        text += f" The result, point {result}, is not among them: another reading beats it."
    columns = ["Point", "Note", *(plots.axis_label(run, name) for name in names)]
    return Section(
        "Front",
        [
            Text(text),
            Figure("", charts),
            Choices([_choice(run, it, summary.best) for it in front]),
            Table("Points on the front", columns, rows, range(2, len(columns))),
        ],
        summary=f"{counted(len(front), 'point')} to choose from",
        is_open=True,
    )


def _anchor(member: Calibrated) -> str:
    return f"point-{member.point}"


def _close_up(run: Run, summary: Summary, across: str, up: str) -> Chart:
    chart = plots.trade_off(run, summary, across, up)
    places = {_anchor(it): (it.measured[across], it.measured[up]) for it in summary.front}
    shown = [it.measured for it in (*summary.front, summary.best) if it]
    x, y = (Axis.around(plots.axis_label(run, name), [it[name] for it in shown]) for name in (across, up))
    return replace(chart, title=f"{chart.title}, close up", x=x, y=y, marks=[*chart.marks, _Targets(places)])


def _choice(run: Run, point: Calibrated, best: Calibrated | None) -> Choice:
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
        command = f"dynotune confirm {quoted(run.folder.as_posix())} --point {point.point}"
        standing = f"{doubt} To measure it and make it the result: {command}"
    facts = [
        Facts({plots.axis_label(run, name): it for name, it in part.items()}) for part in (settings, readings)
    ]
    return Choice(_anchor(point), f"Point {point.point}", [*facts, Text(standing)])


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
