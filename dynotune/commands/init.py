from typing import Annotated

import typer

from dynotune import templates
from dynotune.presenting.console.printing import show

_HELP = (
    f"One of: {', '.join(templates.names())}; "
    f"or a file that one of them names: {', '.join(templates.companions())}."
)


def init(template: Annotated[str, typer.Argument(metavar="TEMPLATE", help=_HELP)]) -> None:
    """Print a commented campaign file to start from."""
    show(templates.read(template), end="")
