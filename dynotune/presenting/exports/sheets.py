"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import TypeVar

from controller.journal.records import Interval

_FORMULA_STARTS = ("=", "+", "-", "@")

Row = TypeVar("Row")


def sheet(columns: Iterable[tuple[str, Callable[[Row], object]]], rows: Iterable[Row]) -> str:
    """Each column is a name, and the way to its value in a row."""
    named: dict[str, Callable[[Row], object]] = {}
    for name, column in columns:
        named[free_name(name, named)] = column
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, named))
    writer.writerows([csv_cell(column(row)) for column in named.values()] for row in rows)
    return text.getvalue()


def interval_columns(
    channel: str, predicted: Callable[[Row], Mapping[str, Interval]]
) -> Iterator[tuple[str, Callable[[Row], object]]]:
    """A prediction has columns of its own, so that no program takes it for a reading."""

    def column(part: str) -> Callable[[Row], object]:
        return lambda row: getattr(predicted(row).get(channel), part, None)

    for part, suffix in (("value", ""), ("low", "_low"), ("high", "_high")):
        yield f"{channel}_predicted{suffix}", column(part)


def free_name(name: str, taken: Container[str]) -> str:
    """The user's names come first, and keep their spelling."""
    while name in taken:
        name += "_"
    return name


def csv_cell(value: object) -> object:
    """A value as a spreadsheet should get it: text is never taken for a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        line = " ".join(value.splitlines())  # Some readers would start a new row, even within quotes.
        return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line
    return None if isinstance(value, float) and not math.isfinite(value) else value
