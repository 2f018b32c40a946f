from pathlib import Path
from typing import Annotated

import typer

from dynotune.presenting.console.printing import show


def optimize(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Runs or imports of one engine.")],
    campaign: Annotated[Path, typer.Option(metavar="FILE", help="The job to find the best calibration for.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to make.")],
) -> None:
    """Predict the best calibration from earlier points, with no bench."""
    from dynotune.desk import optimizing
    from dynotune.presenting.console.summaries import describe_run

    show(describe_run(optimizing.optimize(folders, campaign, out)))
    show(f"\nConfirm it on the bench with: dynotune resume {out}")
