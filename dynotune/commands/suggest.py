import sys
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

    def agrees(warning: str) -> bool:
        if not all(it and it.isatty() for it in (sys.stdin, sys.stdout)):  # Nobody is there to ask.
            return True
        print(f"{warning}\nSuggest it anyway? [y/N] ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    show(remote.suggest(folder, setpoints, agrees))
