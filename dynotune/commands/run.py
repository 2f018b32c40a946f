from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import CampaignFile, DashboardPort, Yes


def run(
    campaign: CampaignFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to make.")],
    earlier: Annotated[
        list[Path] | None,
        typer.Option(
            "--from", metavar="DIR...", help="Begin with the points that this engine gave in these runs."
        ),
    ] = None,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="DIR")] = None,
    yes: Yes = False,
    dashboard: DashboardPort = None,
) -> None:
    """Run a campaign; on a wire, show the plan and ask first."""
    from controller import launch
    from controller.journal import refuse_to_overwrite
    from controller.plan import load_plan
    from controller.results.copies import copy_points
    from dynotune.presenting.console.carrying import describe_copies
    from dynotune.presenting.console.foreground import ask_to_start, run_in_foreground, tell
    from dynotune.presenting.dashboard.child_process import page_beside

    if more and not earlier:  # An option takes one value, so the others after --from arrive as arguments.
        raise InputError(f"{more[0]} is one argument too many; a run has one campaign file")
    plan = load_plan(campaign)
    refuse_to_overwrite(out)
    copies = copy_points([*earlier, *(more or ())], plan.campaign, plan.policy.problem) if earlier else None
    tell("It begins with", describe_copies(copies) if copies else ())
    with page_beside(out, dashboard):
        ask_to_start(plan, yes)
        starting = partial(launch.start, copies=copies)
        raise typer.Exit(run_in_foreground(starting, plan, out, watched=dashboard is not None))
