from typing import Annotated

import typer

from dynotune.commands.arguments import CampaignFile, check_range
from dynotune.presenting.console.printing import show


def probe(
    campaign: CampaignFile,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to listen.")] = 3.0,
) -> None:
    """Connect and write no setpoint; show each channel's value, rate and noise."""
    from controller.plan import load_plan
    from controller.rig.probing import listen
    from dynotune.presenting.console.probe_summary import describe_hearings, problems
    from dynotune.presenting.console.terminal import logging_to_stderr

    check_range("--seconds", seconds, 0.1, 600)
    plan = load_plan(campaign)
    with logging_to_stderr():
        hearings = listen(plan, seconds)
    show(describe_hearings(plan, hearings))
    raise typer.Exit(3 if problems(plan, hearings) else 0)
