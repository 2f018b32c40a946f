from typing import Annotated

import typer

from dynotune import templates
from dynotune.printing import show


def init(template: Annotated[str, typer.Argument(help=f"One of: {', '.join(templates.names())}.")]) -> None:
    """Print a commented campaign file to start from."""
    show(templates.read(template), end="")
