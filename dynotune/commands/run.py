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
    from dynotune.attending import ask_leave, attend
    from dynotune.dashboard.beside import page_beside

    plan = load_plan(campaign)
    refuse_to_overwrite(out)
    with page_beside(out, dashboard):
        ask_leave(plan, yes)
        raise typer.Exit(attend(launch.start, plan, out, watched=dashboard is not None))
