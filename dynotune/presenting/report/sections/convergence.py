"""How each objective improved."""

from controller.journal.records import Status
from controller.results import is_feasible
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Figure, Section, Text
from dynotune.presenting.views import plots


def section(run: Run, summary: Summary) -> Section | None:
    if not any(point.status in (Status.OK, Status.UNSETTLED) for point in run.points):
        return None
    text = "Every reading, in the order of measurement."
    views = [False]
    if summary.best:
        views.append(True)
        text += (
            " The second chart is a close-up of the better half of the feasible ones."
            " Readings are noisy, so the best of them need not be the one recommended."
        )
    figures = [
        Figure(f"{name}, to {goal}", [plots.convergence(run, name, close_up=view) for view in views])
        for name, goal in run.campaign.objectives.items()
    ]
    feasible = sum(is_feasible(run.campaign, it) for it in run.points)
    return Section(
        "Convergence", [Text(text), *figures], f"{feasible} of {len(run.points)} points were feasible"
    )
