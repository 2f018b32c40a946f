"""Can the models be trusted? Left-out predictions against the readings, channel by channel."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.results import is_feasible, without_outliers
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.desk.model_errors import Grade, JudgedModels, ModelErrors
from dynotune.presenting.charts import Axis, Chart, Colour, Line, Mark
from dynotune.presenting.report.blocks import Caution, Figure, KeyFigure, Row, Section, Table, Text, Tone
from dynotune.presenting.report.wording import UNKNOWN, listed, number, quantity
from dynotune.presenting.views import symbols
from dynotune.presenting.views.plots import axis_label
from policies.problem import Array

TITLE = "Can the models be trusted?"
WORST = 3
MAX_DOTS = 1000
TONES: dict[Grade, Tone] = {Grade.GOOD: "", Grade.FLAT: "", Grade.ROUGH: "caution", Grade.POOR: "bad"}
_METHOD = (
    "Each reading was predicted by a model that was fitted without it, and without any repeat of it. "
    "The error is the root mean square of those misses. No model can beat the repeatability: the scatter of "
    "readings at one setting or, in brackets, the noise left after averaging. Q² is the share of the "
    "readings' variance that is explained: a model is good from 0.9, and too poor to use below 0.5. "
    "The 95 % interval should hold about 95 % of the readings. "
    "All this holds only where the data is, and for the engine as it was during this run."
)


def section(run: Run, summary: Summary, models: JudgedModels) -> Section | None:
    if not (errors := list(models.errors.values())):
        return None
    own = [it for it in errors if it.channel in run.campaign.channels]
    result = _result(summary, models)
    doubted = [it for it in errors if TONES[it.grade] or it.is_overconfident]
    rough, poor = ([it.channel for it in own if it.grade is grade] for grade in (Grade.ROUGH, Grade.POOR))
    flaws = [f"{word}: {listed(names)}" for word, names in (("too poor", poor), ("rough", rough)) if names]
    tone: Tone = "bad" if poor else "caution" if rough else ""
    count = f"{len(own) - len(poor) - len(rough)} of {len(own)} good"
    note = "; ".join(flaws) or "tested on left-out readings"
    return Section(
        TITLE,
        [
            _table(run, errors, result),
            *(_remark(run, it, result) for it in doubted),
            Text(_METHOD),
            Figure("Left-out prediction against reading", list(_charts(run, errors)), small=True),
            _worst(run, errors),
        ],
        summary=f"{count}; {note}",
        tone=tone,
        key_figures=[KeyFigure("Models", count, note, "bad" if poor else "")],
        cautions=[Caution(it.describe(run.units.get(it.channel, ""))) for it in own if it.channel in poor],
    )


def _remark(run: Run, errors: ModelErrors, result: Array | None) -> Text:
    text = errors.describe(run.units.get(errors.channel, ""))
    if result is not None and (near := errors.error_near(result)) < errors.error / 2:
        text += (
            f" Near the result it does better: its error there is {quantity(run, errors.channel, near, 2)}."
        )
    return Text(text, TONES[errors.grade] or "caution")


def _table(run: Run, errors: Sequence[ModelErrors], result: Array | None) -> Table:
    def row(it: ModelErrors) -> Row:
        repeatability = number(it.repeatability, 2)
        cells = [
            axis_label(run, it.channel),
            it.grade,
            number(it.error, 3),
            *([] if result is None else [number(it.error_near(result), 2)]),
            repeatability if it.is_repeated or repeatability == UNKNOWN else f"({repeatability})",
            number(it.spread, 3),
            f"{it.explained:z.3f}" if it.explained >= 0 else "below 0",
            f"{100 * it.coverage:.0f} % of {len(it.readings)}",
        ]
        return Row(cells, TONES[it.grade])

    near = [] if result is None else ["Near the result"]
    columns = ["Channel", "Model", "Error", *near, "Repeatability", "Spread", "Q²", "In the 95 % interval"]
    return Table("", columns, [row(it) for it in errors], range(2, len(columns)))


def _result(summary: Summary, models: JudgedModels) -> Array | None:
    """In the unit cube. A map has no one result."""
    best, problem = None if summary.cells else summary.best, models.fit.problem
    if best is None or not best.setpoints.keys() >= set(problem.actuators):
        return None
    return problem.to_unit(np.array([best.setpoints[name] for name in problem.actuators]))


def _charts(run: Run, errors: Sequence[ModelErrors]) -> Iterator[Chart]:
    feasible = {it.index for it in without_outliers(run.points) if is_feasible(run.campaign, it)}
    for it in errors:
        span = Axis.around("", [*it.readings, *it.predictions])
        ends = [span.low, span.high]
        marks: list[Mark] = [Line(ends, ends, "Prediction = reading", Colour.GREY, dashed=True)]
        rows = np.union1d(np.arange(0, len(it.points), len(it.points) // MAX_DOTS + 1), it.worst(WORST))
        is_good = np.array([it.points[row] in feasible for row in rows])
        for symbol, some in ((symbols.NOT_FEASIBLE, rows[~is_good]), (symbols.FEASIBLE, rows[is_good])):
            marks += [symbol.at(it.readings[some], it.predictions[some])] * bool(some.size)
        x, y = (Axis(label, span.low, span.high) for label in (axis_label(run, it.channel), "Predicted"))
        yield Chart(f"{it.channel}: prediction against reading", x, y, marks, width=300, height=240)


def _worst(run: Run, errors: Sequence[ModelErrors]) -> Table:
    def miss(it: ModelErrors, row: int) -> str:
        read, predicted = number(it.readings[row], 4), number(it.predictions[row], 4)
        return f"Point {it.points[row]}: read {read}, predicted {predicted}"

    rows = [Row([axis_label(run, it.channel), *(miss(it, row) for row in it.worst(WORST))]) for it in errors]
    return Table("The worst points", ["Channel", "Largest miss", "Second", "Third"], rows)
