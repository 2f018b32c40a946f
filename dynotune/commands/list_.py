from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import AsJson
from dynotune.presenting.console.printing import show


def list_(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is searched to any depth.")],
    as_json: AsJson = False,
) -> None:
    """Show a line for each run below a folder, with its result and its [about]."""
    from dynotune.presenting.comparison.documents import runs_as_json
    from dynotune.presenting.comparison.terminal import describe_runs

    show(runs_as_json(folder) if as_json else describe_runs(folder))
