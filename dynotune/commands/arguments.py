"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError

CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file, in TOML.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Move a real engine without asking first.")]
DashboardPort = Annotated[
    int | None,
    typer.Option("--dashboard", metavar="PORT", min=0, max=65535, help="Serve the operator's page; 0 picks."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def check_range(flag: str, value: float, lowest: float, highest: float) -> None:
    """Unlike typer's own `min` and `max`, this refuses NaN."""
    if not lowest <= value <= highest:
        raise InputError(f"{flag} {value:g}: give a number from {lowest:g} to {highest:g}")
