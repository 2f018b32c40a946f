from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file, in TOML.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results. Trials found there are kept.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many cores to use; by default, all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
) -> None:
    """Compare policies on simulated problems; exit with 1 if a threshold is missed."""
    if workers and scheduler is not None:
        raise InputError("--workers is for this machine and --scheduler for a cluster; give one of them")
    from dynotune.studies.runner import conduct
    from dynotune.studies.study import load_study

    raise typer.Exit(conduct(load_study(file), out, workers, scheduler))
