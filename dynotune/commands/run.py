from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import CampaignFile, Yes


def run(
    campaign: CampaignFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to make.")],
    yes: Yes = False,
) -> None:
    """Run a campaign; on a wire, show the plan and ask first."""
    from controller import launch
    from controller.journal import refuse_to_overwrite
    from controller.plan import load_plan
    from dynotune.attending import ask_leave, attend

    plan = load_plan(campaign)
    refuse_to_overwrite(out)
    ask_leave(plan, yes)
    raise typer.Exit(attend(launch.start, plan, out))
