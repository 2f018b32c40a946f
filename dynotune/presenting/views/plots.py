"""A run's charts, for any page that shows them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Kind, Point, Status
from controller.results import is_feasible, without_outliers
from controller.results.drift import Track
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.charts import Axis, Chart, Colour, Line, Mark, Rule
from dynotune.presenting.views import symbols
from dynotune.presenting.views.drift_and_outliers import outliers, pauses


def axis_label(run: Run, name: str) -> str:
    return f"{name} ({unit})" if (unit := run.units.get(name)) else name


def bound_rules(campaign: Campaign, channel: str, conditions: Mapping[str, float]) -> list[Rule]:
    """The channel's constraint and limit."""
    kinds = (("Constraint", campaign.constraints, Colour.AMBER), ("Limit", campaign.limits, Colour.RED))
    return [
        Rule(level, label, colour, dashed=label == "Constraint")
        for label, table, colour in kinds
        if channel in table and (bounds := table[channel].at(conditions))
        for level in (bounds.min, bounds.max)
        if level is not None
    ]


def convergence(run: Run, objective: str, *, close_up: bool = False) -> Chart:
    """Each reading of an objective, and the best feasible one so far. A close-up spans the better half."""
    sign, wild = run.campaign.sign(objective), outliers(run)
    points = [it for it in _measured(run, objective) if it.index not in wild]
    feasible = [point for point in points if is_feasible(run.campaign, point)]
    values = np.array([point.measured[objective] for point in feasible])
    indices = [point.index for point in run.points]
    repeats = [point for point in points if point.kind is Kind.CONFIRM and point.rechecks is None]
    repeated = [point.measured[objective] for point in repeats]
    shown = [point.measured[objective] for point in points]
    if close_up and feasible:
        shown = [*values[sign * values <= np.quantile(sign * values, 0.5, method="higher")], *repeated]
    y = Axis.around(axis_label(run, objective), shown)
    marks = list(_readings(run, points, objective))
    if feasible:
        record = sign * np.minimum.accumulate(sign * values)
        steps = [*(point.index for point in feasible), indices[-1]]
        marks.append(Line(steps, [*record, record[-1]], "Best feasible reading", Colour.INK, stepped=True))
    if repeats:
        marks.append(symbols.MEASURED_AGAIN.at([it.index for it in repeats], repeated))
    edge = 0.025 * (y.high - y.low)
    if doubted := [it for it in _measured(run, objective) if it.index in wild and not close_up]:
        places = np.clip([it.measured[objective] for it in doubted], y.low + edge, y.high - edge)
        marks.append(symbols.OUTLIER.at([it.index for it in doubted], places))
    trips = [point.index for point in run.points if point.status is Status.LIMIT]
    if trips and not close_up:
        top = y.high - edge
        marks.append(symbols.AT_LIMIT.at(trips, [top] * len(trips)))
    title = f"{objective} point by point{', close up' if close_up else ''}"
    return Chart(title, Axis.around("Point", indices, whole=True), y, marks)


def trade_off(run: Run, summary: Summary, across: str, up: str) -> Chart:
    """The feasible points in two objectives, with the front and the recommendation picked out."""
    feasible = [point.measured for point in without_outliers(run.points) if is_feasible(run.campaign, point)]

    def columns(readings: Sequence[Mapping[str, float]]) -> tuple[list[float], list[float]]:
        return [it[across] for it in readings], [it[up] for it in readings]

    best, front = summary.best, summary.front
    shown = {
        symbols.FEASIBLE: feasible,
        symbols.ON_FRONT: [it.measured for it in front if not it.predicted],
        symbols.PREDICTED: [it.measured for it in front if it.predicted],
        symbols.RESULT: [best.measured] if best and not best.predicted else [],
    }
    marks = [symbol.at(*columns(readings)) for symbol, readings in shown.items() if readings]
    x, y = columns([*feasible, *(it.measured for it in front)])
    axes = Axis.around(axis_label(run, across), x), Axis.around(axis_label(run, up), y)
    return Chart(f"{up} against {across}", *axes, marks)


def drift(run: Run, channel: str, track: Track) -> Chart:
    """A channel's readings at the safe point, and their course."""
    marks: list[Mark] = [
        Line(track.indices, track.course, "Course"),
        symbols.MEASURED_AGAIN.at(track.indices, track.readings),
    ]
    if after := [index for index, name in pauses(run).items() if name == channel]:
        heights = np.interp(after, track.indices, track.readings)
        marks.append(symbols.AFTER_PAUSE.at(after, heights))
    x = Axis.around("Point", track.indices, whole=True)
    y = Axis.around(axis_label(run, channel), [*track.readings, *track.course])
    return Chart(f"Drift of {channel}", x, y, marks, width=320, height=200)


def _measured(run: Run, channel: str) -> list[Point]:
    """Readings caught at a limit are true of no setpoint, so they are left out."""
    return [it for it in run.points if it.status in (Status.OK, Status.UNSETTLED) and channel in it.measured]


def _readings(run: Run, points: Sequence[Point], channel: str) -> Iterator[Mark]:
    places = np.array([[point.index for point in points], [point.measured[channel] for point in points]])
    feasible = np.array([is_feasible(run.campaign, point) for point in points], dtype=bool)
    if not feasible.all():
        yield symbols.NOT_FEASIBLE.at(*places[:, ~feasible])
    if feasible.any():
        yield symbols.FEASIBLE.at(*places[:, feasible])
