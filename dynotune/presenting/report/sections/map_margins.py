"""How near each cell of a map comes to each constraint and limit."""

from controller.results.maps import CellState
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Figure, Row, Section, Table, Text
from dynotune.presenting.report.key_figures import margin_cautions, tightest_margin
from dynotune.presenting.report.wording import UNKNOWN, number
from dynotune.presenting.views import map_plots
from dynotune.presenting.views.cells import requirements
from dynotune.presenting.views.margins import Margins
from dynotune.presenting.views.plots import axis_label


def section(run: Run, summary: Summary) -> Section | None:
    cells, required = summary.cells, requirements(run.campaign)
    rows = [
        Row(
            [
                axis_label(run, it.channel),
                f"{it.kind}, {it.bounds}",
                number(least[0], 3) + " (predicted)" * (least[1].state is CellState.PREDICTED),
                *(number(value, 6) for value in least[1].conditions.values()),
            ]
        )
        for it in required
        if (least := it.tightest(cells))
    ]
    judge = Margins(run)
    caps = judge.of_cycles(summary.cycles.values())
    rows[:0] = [
        Row(
            [
                it.cycle.name_of(it.requirement.channel),
                f"cap on {it.cycle.title}'s mean, {it.bounds}",
                number(it.size, 3),
                *[UNKNOWN] * len(run.campaign.conditions),
            ],
            it.tone,
        )
        for it in caps
        if it.cycle
    ]
    if not rows:
        return None
    text = "A margin is the distance from a cell's reading to the nearer bound."
    if len(run.campaign.conditions) > 1:
        text += " The darkest cells have the least."
    places = (f"At {axis_label(run, name)}" for name in run.campaign.conditions)
    columns = ["Channel", "Bound", "Least margin", *places]
    margins = [
        it
        for cell in cells
        if cell.calibration
        for it in judge.at(cell.calibration.measured, cell.conditions, cell.calibration.predicted)
    ]
    every = [*caps, *margins]
    return Section(
        "Margins",
        [
            Text(text),
            Table("", columns, rows, range(2, len(columns))),
            *[Figure("In each cell", [map_plots.margin(run, cells, it) for it in required])] * bool(required),
        ],
        summary=f"{sum(it.tone != '' for it in every)} of {len(every)} are narrow or missed",
        key_figures=tightest_margin(run, every),
        cautions=list(margin_cautions(run, margins)),
    )
