"""Every channel's curve against every actuator and condition, through a setting that the reader chooses."""

from controller.results.run import Run
from dynotune.report.blocks import Explorer, Section
from dynotune.report.explorer import explorer_data
from dynotune.views.model_errors import JudgedModels


def section(run: Run, models: JudgedModels) -> Section:
    summary = "Move a slider, or click in a chart. All of it is predicted, not measured."
    return Section("Explorer", [Explorer(explorer_data(run, models))], summary, is_open=True)
