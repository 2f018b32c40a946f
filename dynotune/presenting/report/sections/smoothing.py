"""What `max_gradient` cost a map."""

from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Block, Facts, Figure, Section, Text
from dynotune.presenting.report.wording import number
from dynotune.presenting.views import map_plots
from dynotune.presenting.views.cells import describe_smoothing, loss_of
from dynotune.presenting.views.plots import axis_label


def section(run: Run, summary: Summary) -> Section | None:
    cells = summary.cells
    if not (cost := describe_smoothing(run, cells)):
        return None
    gradients = {
        axis_label(run, name): f"at most {number(it.max_gradient)} between neighbours"
        for name, it in run.campaign.actuators.items()
        if it.max_gradient
    }
    blocks: list[Block] = [Text(cost), Facts(gradients)]
    if any(map(loss_of, cells)):
        blocks.append(Figure("", [map_plots.smoothing_loss(run, cells)]))
    return Section("Smoothing", blocks, cost.partition(":")[0])
