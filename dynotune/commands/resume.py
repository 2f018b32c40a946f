from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import DashboardPort, RunFolder, Yes
from dynotune.presenting.console.printing import show


def resume(
    folder: RunFolder,
    budget: Annotated[int | None, typer.Option(metavar="N", help="A new total budget.")] = None,
    campaign: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Go on under this amended campaign, with every point kept."),
    ] = None,
    yes: Yes = False,
    dashboard: DashboardPort = None,
) -> None:
    """Go on after a pause, a stop or a crash, or extend or amend a run."""
    from controller import launch
    from controller.journal.records import State
    from controller.results.run import open_run
    from dynotune.presenting.console import remote
    from dynotune.presenting.console.carrying import describe_effects
    from dynotune.presenting.console.foreground import ask_to_start, run_in_foreground, tell, tell_differences
    from dynotune.presenting.dashboard.child_process import page_beside

    run = open_run(folder)
    if run.state is State.PAUSED:
        if campaign is not None:
            raise InputError(
                f"{folder} is paused in another process; to amend it, first use: dynotune stop {folder}"
            )
        if budget is not None or dashboard is not None:
            raise InputError(
                f"{folder} is paused in another process; leave out --budget and --dashboard, or stop it first"
            )
        tell_differences(run)
        show(remote.resume(folder))
        return
    amendment = campaign and launch.amendment_of(run, campaign, budget)
    if amendment and amendment.changes:
        plan, going_on, is_idle = amendment.plan, partial(launch.amend, amendment), False
        tell("What changes", amendment.changes)
        tell("What that means", describe_effects(amendment))
    else:
        plan, going_on = launch.plan_to_resume(run, budget), partial(launch.resume)
        is_idle = launch.is_complete(run, plan)
        tell("What changes", ["Nothing: the run already has this campaign."] if amendment else ())
        tell_differences(run)
    with page_beside(folder, dashboard):
        ask_to_start(plan, yes or is_idle)
        raise typer.Exit(run_in_foreground(going_on, plan, folder, watched=dashboard is not None))
