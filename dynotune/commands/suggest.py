from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder
from dynotune.presenting.console.printing import show


def suggest(
    folder: RunFolder,
    setpoints: Annotated[list[str], typer.Argument(metavar="NAME=VALUE", help="All that is set.")],
) -> None:
    """Have a running campaign measure a point of yours, if the guard lets it through."""
    from dynotune.presenting.console import remote

    show(remote.suggest(folder, setpoints))
