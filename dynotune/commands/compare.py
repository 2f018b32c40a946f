from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import AsJson
from dynotune.presenting.console.printing import show


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR DIR...", help="Each is compared with the first.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The report to write.")] = Path("comparison.html"),
    as_json: AsJson = False,
) -> None:
    """Show runs side by side, with each difference and its error, and write a report."""
    from dynotune.desk.comparing.differences import Comparison
    from dynotune.desk.comparing.outcome import Outcome
    from dynotune.presenting.comparison.documents import comparison_as_json
    from dynotune.presenting.comparison.page import write_comparison
    from dynotune.presenting.comparison.terminal import describe_comparison

    if len(folders) < 2:
        raise InputError("give at least two run folders; dynotune status shows one")
    comparison = Comparison([Outcome.read(it) for it in folders])
    write_comparison(comparison, out)
    show(
        comparison_as_json(comparison, out)
        if as_json
        else f"{describe_comparison(comparison)}\n\nReport: {out}"
    )
