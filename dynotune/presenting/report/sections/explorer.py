"""Every channel's curve against every actuator and condition, through a setting that the reader chooses."""

from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.desk.model_errors import JudgedModels
from dynotune.presenting.report.blocks import Explorer, Section
from dynotune.presenting.report.explorer import explorer_data


def section(run: Run, summary: Summary, models: JudgedModels) -> Section:
    hint = "Move a slider, or click in a chart. All of it is predicted, not measured."
    return Section("Explorer", [Explorer(explorer_data(run, summary, models))], hint, is_open=True)
