from functools import partial
from typing import Annotated

import typer

from dynotune.commands.arguments import DashboardPort, RunFolder, Yes


def confirm(
    folder: RunFolder,
    point: Annotated[int, typer.Option(metavar="N", help="Its index, as status lists it in the front.")],
    yes: Yes = False,
    dashboard: DashboardPort = None,
) -> None:
    """Measure another point of the front again, and make it the result."""
    from controller import launch
    from controller.results.run import open_run
    from dynotune.presenting.console.foreground import ask_to_start, run_in_foreground, tell, tell_differences
    from dynotune.presenting.dashboard.child_process import page_beside

    run = open_run(folder)
    plan = launch.plan_to_confirm(run, point)
    tell_differences(run)
    if not run.campaign.conditions:
        tell(
            f"To confirm point {point}", [plan.guard.describe(plan.guard.vector(run.points[point].setpoints))]
        )
    with page_beside(folder, dashboard):
        ask_to_start(plan, yes)
        confirming = partial(launch.confirm, point)
        raise typer.Exit(run_in_foreground(confirming, plan, folder, watched=dashboard is not None))
