"""The trade-off between several objectives."""

import itertools

from controller import results
from controller.run import Run
from dynotune import plots
from dynotune.report.blocks import Figure, Row, Section, Table, Text
from dynotune.report.wording import column

MAX_CHARTS = 10


def section(run: Run) -> Section | None:
    campaign = run.campaign
    if len(campaign.objectives) < 2 or not (front := results.front(campaign, run.points)):
        return None
    pairs = itertools.islice(itertools.combinations(campaign.objectives, 2), MAX_CHARTS)
    names = [*campaign.objectives, *campaign.actuators]
    values = [column([{**it.measured, **it.setpoints}.get(name) for it in front]) for name in names]
    rows = [Row(cells) for cells in zip(*values, strict=True)]
    return Section(
        "Front",
        [
            Text("The feasible points that no other beats in every objective, by their own readings."),
            Figure("", [plots.trade_off(run, front, *pair) for pair in pairs]),
            Table(
                "Points on the front",
                [plots.axis_label(run, name) for name in names],
                rows,
                range(len(names)),
            ),
        ],
    )
