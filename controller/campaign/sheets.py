"""Columns of numbers from a small CSV file, as programs write it and as spreadsheets save it."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from controller.errors import InputError, suggestion

HEADER_LINES = 50
"""The header is among so many first lines. What stands above it is a title."""
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WITH_UNIT = re.compile(r"(.+?) ?(?:\((.*)\)|\[(.*)\])")


@dataclass(frozen=True)
class Sheet:
    """The rows in which any of the wanted columns has a value."""

    lines: list[int]
    columns: dict[str, list[float]]
    """NaN where a cell is empty."""
    units: dict[str, str]
    """As in the heading "speed [rpm]"; empty if it has none."""


def read_sheet(text: str, names: Sequence[str]) -> Sheet:
    """Raises `InputError`."""
    lines = text.split("\n")
    keys = {_key(name) for name in names}

    def known(place: tuple[int, str]) -> tuple[int, int]:
        cells = _cells(lines[place[0]], place[1])
        return len(keys.intersection(key for it in cells for key in _keys(it))), len(cells)

    top, delimiter = max(((at, it) for at in range(len(lines[:HEADER_LINES])) for it in ",;\t|"), key=known)
    headings = _cells(lines[top], delimiter)
    places = {name: _place(name, headings) for name in names}
    rows = {}
    for number, line in enumerate(lines[top + 1 :], top + 2):
        cells = _cells(line, delimiter)
        if any(cells[len(headings) :]):
            raise InputError(f"line {number} has more cells than the header; write decimals with a point")
        row = [cells[place] if place < len(cells) else "" for place in places.values()]
        if any(row) and cells != headings and not line.startswith("#"):
            rows[number] = row
    if not rows:
        raise InputError("it has names, but no rows of numbers")
    mark = _decimal_mark([cell for row in rows.values() for cell in row], delimiter)
    columns = {
        name: [_number(row[column], mark, f"line {number}, {name}") for number, row in rows.items()]
        for column, name in enumerate(places)
    }
    return Sheet(list(rows), columns, {name: _unit(name, headings[at]) for name, at in places.items()})


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [it.strip() for it in cells]


def _key(name: str) -> str:
    return re.sub(r"[\s_\-#'\u200b\ufeff]", "", name.casefold())


def _keys(heading: str) -> set[str]:
    parts = _WITH_UNIT.fullmatch(heading[:300])
    return {_key(heading), _key(parts[1] if parts else heading)}


def _unit(name: str, heading: str) -> str:
    parts = _WITH_UNIT.fullmatch(heading[:300])
    return parts[2] or parts[3] or "" if parts and _key(heading) != _key(name) else ""


def _place(name: str, headings: Sequence[str]) -> int:
    alike = [place for place, it in enumerate(headings) if _key(name) in _keys(it)]
    found = [place for place in alike if headings[place] == name] or alike
    if not found:
        raise InputError(
            f'there is no column "{name}"; {suggestion(name, [it[:40] for it in headings[:40]])}'
        )
    if len(found) > 1:
        raise InputError(f'columns {found[0] + 1} and {found[1] + 1} are both "{name}"; keep one')
    return found[0]


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """Empty if only numbers such as 1.500 have a mark, which may then set off the thousands."""
    plain = [it for it in cells if _NUMBER.fullmatch(it) and not _GROUPED.fullmatch(it)]
    marks = [mark for mark in ".," if any(mark in it for it in plain)]
    return marks[0] if marks else "." * (delimiter == ",")


def _number(cell: str, mark: str, where: str) -> float:
    if not cell:
        return math.nan
    word = cell.replace("−", "-")
    if not _NUMBER.fullmatch(word) or not math.isfinite(value := float(word.replace(",", "."))):
        raise InputError(f'{where}: "{cell[:40]}" is not a number')
    if set(word) & set(".,") - {mark}:
        raise InputError(
            f'{where}: "{cell}" may be thousands or decimals; use a point, and only for decimals'
        )
    return value
