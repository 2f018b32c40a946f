"""Rows that sum a table up. They would pass for measurements, and a standard deviation for the best."""

import functools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.files.arrays import Array, Mask
from drivers.files.tables.cells import Cell, Row, is_blank, is_value, is_word

MAX_SUMMARY_ROWS = 12
_MAX_ROWS_CHECKED = 10_000
_BEYOND_NUMBERS = re.compile(r"[^-+0-9.,:/ eE]")
_MEAN = re.compile(
    r"(?:(?:arithm\w*|overall|grand|weighted) )?"
    r"(?:means?|averages?|avg|ave|mittel(?:w|werte?)?|mw|durchschnitt\w*|ø|⌀|x̄|moyenne|media|promedio|平均\w*)"
    r"(?: .*)?"
)
_OTHER = re.compile(
    r"(?:(?:grand |sub ?)?totals?|sum|(?:zwischen|gesamt)?summe|gesamt(?:ergebnis)?|median|varian(?:ce|z)"
    r"|st(?:d|andard)? ?(?:dev|abw|err|fehler)\w*|stabw\w*|streuung|spannweite"
    r"|[ée]cart type|合计|标准差)(?: .*)?"
    r"|(?:min|max)(?:imum|imal|i)?(?: ?(?:value|wert))?|(?:kleinst|größt|gröss?t|höchst)(?:er )?wert"
    r"|std|sd|sem|sigma|[123] ?(?:sigma|σ)|σ|var|cov?|cv|rms|range|count|anzahl|.+ (?:total|ergebnis|average)"
)
_STATISTICS: dict[str, Callable[..., Any]] = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "minimum": np.nanmin,
    "maximum": np.nanmax,
    "sum": np.nansum,
    "standard deviation": functools.partial(np.nanstd, ddof=1),
    "standard deviation of the whole": np.nanstd,
}


def without_summaries(
    block: Sequence[Row], first_place: int, *, has_plain_rows: bool
) -> tuple[list[Row], dict[int, int]]:
    """The other rows, and by line the place of each summary's label. Numbers begin at `first_place`."""
    labels = {
        line: (place, kind)
        for place in range(first_place + 1)
        for line, cell in _with_letters(block, place)
        if (kind := _label(cell))
    }
    has_only_summaries = len(labels) == len(block) and not has_plain_rows
    # Then each point has a row for each statistic, and its mean is the point.
    places = {line: it[0] for line, it in labels.items() if not (has_only_summaries and it[1] == "mean")}
    for count, (line, cells) in enumerate(block[: -MAX_SUMMARY_ROWS - 1 : -1], 1):
        # A label to the right of the numbers may be a state. It counts at the end of an empty column.
        for place, cell in enumerate(cells):
            if place > first_place and is_word(cell) and _label(cell) and _is_unused(block[:-count], place):
                places[line] = place
        if line not in places:
            break
    return [row for row in block if row[0] not in places], places


def worded_rows(block: Sequence[Row], summaries: Collection[int]) -> tuple[list[int], list[int]]:
    """Lines that begin with a word where others have a number: those right under a summary, and the rest."""
    worded = {line for line, cell in _with_letters(block, 0) if not cell[0].isdigit() and is_word(cell)}
    if not worded or sum(is_value(cells[0]) for _, cells in block) <= max(len(worded), 1):
        return [], []
    under: set[int] = set()
    for line in sorted(worded):
        if line - 1 in summaries or line - 1 in under:
            under.add(line)
    return sorted(under), sorted(worded - under)


def is_labelled(row: Row, first_place: int) -> bool:
    return any(map(_label, row[1][: first_place + 1]))


def computed_rows(columns: Mapping[str, Array]) -> list[str]:
    """If the last rows are statistics of all the rows above them, which statistic each one is."""
    table = np.column_stack(list(columns.values()))
    if len(table) > _MAX_ROWS_CHECKED:
        return []
    table = np.where(np.isfinite(table), table, np.nan)
    for end in range(max(len(table) - MAX_SUMMARY_ROWS, 2), len(table)):
        usable = np.isfinite(table[:end]).sum(0) > 1
        body = table[:end, usable]
        statistics = {name: compute(body, axis=0) for name, compute in _STATISTICS.items()}
        varies = statistics["maximum"] > statistics["minimum"]
        found = [
            next((name for name, it in statistics.items() if _shows(row, it, varies)), "")
            for row in table[end:, usable]
        ]
        if all(found):
            return found
    return []


def _shows(row: Array, statistic: Array, varies: Mask) -> bool:
    """Whether the row is the statistic, to the digits that it has, in two or more columns that vary."""
    filled = np.isfinite(row)
    digits = [len(f"{value:.9f}".rstrip("0").partition(".")[2]) for value in row[filled]]
    slack = np.minimum(0.5001 * 10.0 ** -np.array(digits), 0.07 * np.abs(statistic[filled]) + 1e-12)
    return bool(varies[filled].sum() > 1 and (np.abs(row - statistic)[filled] <= slack).all())


def _with_letters(block: Sequence[Row], place: int) -> list[tuple[int, str]]:
    """The cells of a column that may be labels, by line. Most columns have none, which one look shows."""
    column = [str(cells[place]) if place < len(cells) else "" for _, cells in block]
    if not _BEYOND_NUMBERS.search("".join(column)):
        return []
    return [(row[0], cell) for row, cell in zip(block, column, strict=True) if _BEYOND_NUMBERS.search(cell)]


def _is_unused(rows: Sequence[Row], place: int) -> bool:
    cells = [row[1][place] for row in rows if place < len(row[1])]
    return (
        all(is_blank(it) or _label(it) for it in cells) and (not cells or is_blank(cells[0])) and bool(rows)
    )


@functools.lru_cache(1024)
def _label(cell: Cell) -> str:
    text = " ".join(re.sub(r"\(.*\)|\[.*\]|[-_.:=*#%]", " ", str(cell)[:80].lower()).split())
    return "mean" if _MEAN.fullmatch(text) else "other" if _OTHER.fullmatch(text) else ""
