from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder
from dynotune.presenting.console.printing import show


def report(
    folder: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of DIR/report.html.")] = None,
) -> None:
    """Write one HTML file that opens offline, and print its path."""
    from dynotune.presenting.report import write_report

    show(str(write_report(folder, out)))
