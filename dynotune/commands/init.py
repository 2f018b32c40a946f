from typing import Annotated

import typer

from dynotune import templates
from dynotune.console.printing import show

_HELP = f"One of: {', '.join(templates.names())}; or dbc, for the DBC that can names."


def init(template: Annotated[str, typer.Argument(metavar="TEMPLATE", help=_HELP)]) -> None:
    """Print a commented campaign file to start from."""
    show(templates.read(template), end="")
