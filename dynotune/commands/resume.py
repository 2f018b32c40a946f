from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder, Yes


def resume(
    folder: RunFolder,
    budget: Annotated[int | None, typer.Option(metavar="N", help="A new total budget.")] = None,
    yes: Yes = False,
) -> None:
    """Go on after a stop or a crash, or extend a finished run."""
    from controller import launch
    from controller.run import open_run
    from dynotune.attending import ask_leave, attend

    run = open_run(folder)
    plan = launch.plan_to_resume(run, budget)
    ask_leave(plan, yes or launch.is_complete(run, plan))
    raise typer.Exit(attend(launch.resume, plan, folder))
