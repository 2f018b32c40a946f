"""Several runs in plain text."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from dynotune.desk.comparing.differences import Comparison
from dynotune.desk.comparing.finding import Unreadable, runs_below
from dynotune.presenting.comparison import tables
from dynotune.presenting.console.layout import table
from dynotune.presenting.report.blocks import Table


def describe_runs(folder: Path) -> str:
    """A line for each run below it, and no heading, so that they can be searched and counted."""
    rows = [
        (str(it.folder), "unreadable", "-", "-", it.reason) if isinstance(it, Unreadable) else it
        for it in runs_below(folder, tables.run_row)
    ]
    return textwrap.dedent(_aligned(rows)) if rows else f"There is no run below {folder}."


def describe_comparison(comparison: Comparison) -> str:
    """The cells come first, so that the totals and the cautions stay in view."""
    shown = [tables.runs_table(comparison), *tables.map_tables(comparison), *tables.result_tables(comparison)]
    notes = "\n".join(map(_printable, [*comparison.cautions, tables.ERRORS]))
    return "\n\n".join([*map(_titled, shown), notes])


def _titled(shown: Table) -> str:
    return f"{_printable(shown.title)}:\n{_aligned([shown.columns, *(it.cells for it in shown.rows)])}"


def _aligned(rows: Iterable[Sequence[str]]) -> str:
    return table([tuple(map(_printable, it)) for it in rows])


def _printable(text: str) -> str:
    """A line end or an escape sequence in a user's text must not act on the terminal."""
    return "".join(it if it.isprintable() else " " if it.isspace() else "?" for it in text)
