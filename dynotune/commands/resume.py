from typing import Annotated

import typer

from controller.errors import InputError
from dynotune.commands.arguments import DashboardPort, RunFolder, Yes
from dynotune.console.printing import show


def resume(
    folder: RunFolder,
    budget: Annotated[int | None, typer.Option(metavar="N", help="A new total budget.")] = None,
    yes: Yes = False,
    dashboard: DashboardPort = None,
) -> None:
    """Go on after a pause, a stop or a crash, or extend a finished run."""
    from controller import launch
    from controller.journal.records import State
    from controller.results.run import open_run
    from dynotune.console import remote
    from dynotune.console.foreground import ask_to_start, run_in_foreground, tell_differences
    from dynotune.dashboard.child_process import page_beside

    run = open_run(folder)
    if run.state is State.PAUSED:
        if budget is not None or dashboard is not None:
            raise InputError(
                f"{folder} is paused in another process; leave out --budget and --dashboard, or stop it first"
            )
        tell_differences(run)
        show(remote.resume(folder))
        return
    plan = launch.plan_to_resume(run, budget)
    tell_differences(run)
    with page_beside(folder, dashboard):
        ask_to_start(plan, yes or launch.is_complete(run, plan))
        raise typer.Exit(run_in_foreground(launch.resume, plan, folder, watched=dashboard is not None))
