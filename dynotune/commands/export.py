from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import RunFolder
from dynotune.printing import show


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"


def export(
    folder: RunFolder,
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="What to write.")
    ] = Format.CSV,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of standard output.")] = None,
) -> None:
    """Write out every point of a run."""
    from controller.run import open_run
    from dynotune import exports
    from dynotune.saving import save

    render = {Format.CSV: exports.as_csv, Format.JSON: exports.as_json}[form]
    text = render(open_run(folder))
    if out:
        save(out, text.encode())
    else:
        show(text, end="")
