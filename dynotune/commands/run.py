from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import CampaignFile, DashboardPort, Yes


def run(
    campaign: CampaignFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to make.")],
    yes: Yes = False,
    dashboard: DashboardPort = None,
) -> None:
    """Run a campaign; on a wire, show the plan and ask first."""
    from controller import launch
    from controller.journal import refuse_to_overwrite
    from controller.plan import load_plan
    from dynotune.console.foreground import ask_to_start, run_in_foreground
    from dynotune.dashboard.child_process import page_beside

    plan = load_plan(campaign)
    refuse_to_overwrite(out)
    with page_beside(out, dashboard):
        ask_to_start(plan, yes)
        raise typer.Exit(run_in_foreground(launch.start, plan, out, watched=dashboard is not None))
