"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file, in TOML.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Move a real engine without asking first.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
