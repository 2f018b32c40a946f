"""The trade-off between two objectives on a map, in which each point is a whole calibration."""

from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.charts import Axis, Chart, Colour, Line, Mark
from dynotune.presenting.report.blocks import Figure, Row, Section, Table, Text
from dynotune.presenting.report.wording import counted, quoted
from dynotune.presenting.views import symbols
from dynotune.presenting.views.cycle import unit_of
from dynotune.presenting.views.whole_maps import front_table


def section(run: Run, summary: Summary) -> Section | None:
    if not (front := summary.map_front):
        return None
    headings, *texts = front_table(run, summary)
    rows = [Row(text, "chosen" if it.is_result else "") for it, text in zip(front, texts, strict=True)]
    text = (
        "Each point is a whole calibration, and all but the result are predicted by the models. To measure "
        f"one and make it the result: dynotune confirm {quoted(run.folder.as_posix())} --point NUMBER"
    )
    return Section(
        "Front",
        [Text(text), Figure("", [_chart(run, summary)]), Table("", headings, rows, range(len(headings) - 2))],
        summary=f"{counted(len(front), 'calibration')} to choose from",
        is_open=True,
    )


def _chart(run: Run, summary: Summary) -> Chart:
    front, (up, across, *_) = summary.map_front, run.campaign.objectives
    whole = front[0].whole
    shown = {
        symbols.PREDICTED: [it.whole.totals for it in front if not it.is_result],
        symbols.RESULT: [it.whole.totals for it in front if it.is_result],
        symbols.BASE: [whole.base] * bool(whole.base),
    }
    line = ([it.whole.totals[name].mean for it in front] for name in (across, up))
    marks: list[Mark] = [Line(next(line), next(line), colour=Colour.GREY, dashed=True)]
    marks += [
        symbol.at([it[across].mean for it in totals], [it[up].mean for it in totals])
        for symbol, totals in shown.items()
        if totals
    ]
    x, y = (
        Axis.around(
            f"{whole.cycle.name_of(name)} ({unit_of(run, whole.cycle, name)})".removesuffix(" ()"),
            [it[name].mean for totals in shown.values() for it in totals],
        )
        for name in (across, up)
    )
    return Chart(f"{up} against {across}", x, y, marks)
