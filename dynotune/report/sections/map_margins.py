"""How near each cell of a map comes to each constraint and limit."""

from controller import maps
from controller.run import Run
from dynotune import map_plots
from dynotune.cells import requirements
from dynotune.plots import axis_label
from dynotune.report.blocks import Figure, Row, Section, Table, Text
from dynotune.report.wording import number


def section(run: Run) -> Section | None:
    cells, required = run.map(), requirements(run.campaign)
    rows = [
        Row(
            [
                axis_label(run, it.channel),
                f"{it.kind}, {it.bounds}",
                number(least[0], 3),
                maps.describe(least[1].conditions),
            ]
        )
        for it in required
        if (least := it.tightest(cells))
    ]
    if not rows:
        return None
    text = "A margin is the distance from a cell's reading to the nearer bound."
    if len(run.campaign.conditions) > 1:
        text += " The darkest cells have the least."
    return Section(
        "Margins",
        [
            Text(text),
            Table("", ["Channel", "Bound", "Least margin", "At"], rows, range(2, 3)),
            Figure("In each cell", [map_plots.margin(run, cells, it) for it in required]),
        ],
    )
