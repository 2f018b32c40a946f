from pathlib import Path
from typing import Annotated

import typer

from dynotune.presenting.console.printing import show


def learn(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Run folders, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The experience file to write.")],
) -> None:
    """Learn experience from run folders, and check whether it helps."""
    from dynotune.presenting.console.learning import learn_from

    show(learn_from(folders, out))
