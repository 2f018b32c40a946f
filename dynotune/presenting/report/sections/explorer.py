"""Every channel's curve against every actuator and condition, through a setting that the reader chooses."""

from controller.results.run import Run
from dynotune.desk.model_errors import JudgedModels
from dynotune.presenting.report.blocks import Explorer, Section
from dynotune.presenting.report.explorer import explorer_data


def section(run: Run, models: JudgedModels) -> Section:
    summary = "Move a slider, or click in a chart. All of it is predicted, not measured."
    return Section("Explorer", [Explorer(explorer_data(run, models))], summary, is_open=True)
