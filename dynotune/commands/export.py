import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import RunFolder
from dynotune.presenting.console.printing import show, show_file


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    MAP = "map"
    DCM = "dcm"
    MF4 = "mf4"


_BY_SUFFIX = {".json": Format.JSON, ".dcm": Format.DCM, ".mf4": Format.MF4}


def export(
    folder: RunFolder,
    form: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="By default as the name of FILE ends, or csv."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of standard output.")] = None,
) -> None:
    """Write out a run's points, its calibration or its samples.

    csv and json hold every point; map is a CSV with a row for each cell; dcm is the calibration for an
    ECU tool; mf4 holds the samples.
    """
    from controller.results.run import open_run
    from controller.results.summary import NOT_MET, summary_of
    from dynotune.presenting import exports
    from dynotune.saving import save

    run = open_run(folder)
    form = form or _BY_SUFFIX.get(out.suffix.lower() if out else "", Format.CSV)
    if form is Format.MF4:
        if not out and sys.stdout and sys.stdout.isatty():
            raise InputError("an MDF file is not for a terminal; give --out FILE, or redirect the output")
        with exports.as_mdf(run) as file:
            return save(out, file) if out else show_file(file)
    if form is Format.DCM:
        dcm = exports.as_dcm(run)
        text = dcm.text
        for caution in dcm.cautions:
            print(f"warning: {caution}", file=sys.stderr)
        for note in dcm.notes:
            print(note, file=sys.stderr)
    else:
        text = {Format.CSV: exports.as_csv, Format.JSON: exports.as_json, Format.MAP: exports.map_as_csv}[
            form
        ](run)
    if out:
        save(out, text.encode())
    else:
        show(text, end="")
    if form in (Format.DCM, Format.MAP) and not summary_of(run).is_confirmed:
        raise typer.Exit(NOT_MET)
    return None
