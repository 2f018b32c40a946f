from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.presenting.console.printing import show


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log in CSV, XLSX, MDF, TDMS or Parquet.")],
    campaign: Annotated[
        Path,
        typer.Option("--campaign", metavar="CAMPAIGN", help="Gives the names, units, ranges and limits."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The new run folder.")],
    mapped: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="NAME=COLUMN", help="Where the log has a name: a heading, #N, or nothing."
        ),
    ] = None,
    decimal: Annotated[Decimal | None, typer.Option(case_sensitive=False, help="The decimal mark.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of a text file.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    no_value: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBER", help='What the logger writes where it has no reading, or "none".'),
    ] = None,
) -> None:
    """Turn another tool's log into a run folder."""
    from dynotune.desk.importing import Options, describe_import, import_log

    mark = decimal and {Decimal.POINT: ".", Decimal.COMMA: ","}[decimal]
    options = Options(_columns(mapped or []), mark, encoding, sheet, _numbers(no_value) if no_value else None)
    show(describe_import(import_log(file, campaign, out, options)))


def _numbers(texts: list[str]) -> list[float]:
    try:
        return [float(text.replace(",", ".")) for text in texts if text.lower() != "none"]
    except ValueError:
        raise InputError("--no-value takes one number, as in --no-value=-9999, or the word none") from None


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        name, equals, column = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(f'--map {pair}: write NAME=COLUMN, as in --map "spark=Ignition Timing"')
        if columns.setdefault(name, column) != column:
            raise InputError(f"--map names two columns for {name}; keep one")
    return columns
