from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder
from dynotune.presenting.console.printing import show


def pause(
    folder: RunFolder,
    safe: Annotated[bool, typer.Option("--safe", help="Hold it at the safe point instead.")] = False,
) -> None:
    """Hold a running campaign where it is; `resume` lets it go on."""
    from dynotune.presenting.console import remote

    show(remote.pause(folder, at_safe_point=safe))
