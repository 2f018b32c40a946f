import sys
from functools import partial
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import RunFolder, Yes
from dynotune.presenting.console.printing import show


def suggest(
    folder: RunFolder,
    setpoints: Annotated[list[str], typer.Argument(metavar="NAME=VALUE", help="All that is set.")],
    yes: Yes = False,
) -> None:
    """Measure a point of yours, if the guard lets it through.

    A running campaign takes it in its turn. For one that has ended, this starts the bench for that one point.
    """
    from controller import launch
    from controller.results.run import open_run
    from dynotune.presenting.console import remote
    from dynotune.presenting.console.foreground import ask_to_start, run_in_foreground, tell_differences
    from dynotune.presenting.console.summaries import account_of_last_point
    from dynotune.presenting.views.risk import describe_risk
    from policies import screen

    given, run = remote.setpoints_in(setpoints), open_run(folder)
    if warning := describe_risk(run, given):
        _ask(f"WARNING: {warning}.", yes)
        show(f"WARNING: {warning}. It will be measured as you gave it.")
    if run.state.is_live:
        show(remote.suggest(folder, given))
        return
    plan = launch.plan_to_resume(run)
    point = launch.one_more(plan, given, {screen.REMARK: f"warned: {warning}"} if warning else {})
    tell_differences(run)
    ask_to_start(plan, yes)
    raise typer.Exit(
        run_in_foreground(partial(launch.measure, point), plan, folder, account=account_of_last_point)
    )


def _ask(warning: str, is_granted: bool) -> None:
    if not is_granted and all(it and it.isatty() for it in (sys.stdin, sys.stdout)):
        print(f"{warning}\nSuggest it anyway? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("not suggested, since you did not answer y")
