"""Cells as numbers. The file has to show which mark is its decimal one."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.files.arrays import Array
from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.clocks import is_clock
from drivers.files.tables.log import INVALID

Cell = str | float
Row = tuple[int, Sequence[Cell]]
"""The number of a line, and its cells."""

MAX_SHEET_CELLS = 200_000
"""Of a `Sheet`."""

_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?!.*[eE]))"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {mark: f"-+0123456789eE {mark}".encode() for mark in _OTHER}
_DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LETTER = re.compile(r"[^\W\d_]")
_NO_VALUE = re.compile(
    r"#.*[!?]|#?n[./ ]?[avd]\.?|sna|[-+]?(?:nan|inf\w*)|null|none|err(?:or)?\b.*|fault"
    r"|fehler|invalid.*|ungültig"
    r"|(?:signal[ _])?not[ _]?(?:available|valid).*|no[ _]?(?:value|data|signal)|init\w*|reserved|over\w+",
    re.IGNORECASE,
)
_TYPESET = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_WITH_UNIT = re.compile(r"([-+−]?[0-9][0-9.,]{0,20}) ?(\D.{0,20}|(?<= )1/min)")
_SETTLE = "give --decimal point or --decimal comma"


@dataclass(frozen=True)
class Sheet:
    """All cells of a text file, or of one sheet of a workbook."""

    name: str
    rows: Sequence[Row]
    delimiter: str = ""
    noun: str = "row"


def all_rows(rows: Iterable[Row]) -> list[Row]:
    """None, if they have more than `MAX_SHEET_CELLS`."""
    held, count = [], 0
    for row in rows:
        if (count := count + len(row[1])) > MAX_SHEET_CELLS:
            return []
        held.append(row)
    return held


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_value(cell: Cell) -> bool:
    """Whether it is a number with either mark, or a time of day."""
    return not isinstance(cell, str) or bool(_marks_of(cell) or is_clock(cell))


def is_word(cell: Cell) -> bool:
    """Whether it has a letter, and is no number or time."""
    return isinstance(cell, str) and bool(_LETTER.search(cell)) and not is_value(cell)


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """The number and the unit of "1000 rpm". Any other cell has no unit."""
    found = isinstance(cell, str) and _WITH_UNIT.fullmatch(cell.strip())
    return (found[1], found[2].strip()) if found and units.is_known(found[2]) else (cell, "")


def says_no_value(text: str) -> bool:
    """Whether it is a word that stands for a reading which is lacking, such as "n/a" or "SNA"."""
    return bool(_NO_VALUE.fullmatch(text.strip()))


class Numbers:
    """Reads the columns of one file, block by block."""

    def __init__(self, mark: str | None, presumed: str | None) -> None:
        """`mark` is the user's word. `presumed` holds where "1.234" is all that the file has to show."""
        self.mark = mark
        self._presumed = presumed
        self._proof = ""

    def learn(self, rows: Sequence[Row], places: Sequence[int]) -> None:
        """Settle the mark, if these rows need one: by the columns at `places`, or else by the others."""
        if self.mark:
            return
        doubtful = None
        for line, cell, marks in _marked(rows, places):
            if len(marks) == 1:
                self.mark, self._proof = marks[0], f'"{cell}" on line {line}'
                return
            if doubtful is None or "," in cell:
                doubtful = line, cell
        if doubtful is None:
            return
        line, cell = doubtful
        shown = {marks[0] for *_, marks in _marked(rows, range(len(rows[0][1]))) if len(marks) == 1}
        if not shown and self._presumed and self._presumed in cell:
            shown = {self._presumed}
        if len(shown) != 1:
            either = " or ".join(f"{_value(cell, mark):g}" for mark in _OTHER)
            raise InputError(f'line {line}: "{cell}" may be {either}; {_SETTLE}')
        self.mark, self._proof = shown.pop(), f'"{cell}" on line {line}'

    def read(self, cells: Sequence[Cell], lines: Sequence[int]) -> Array:
        mark = self.mark or "."
        with contextlib.suppress(TypeError, ValueError):  # Nearly every block is plain, and this is fast.
            texts: Sequence[str] = cells  # type: ignore[assignment]
            if not "".join(texts).encode().translate(None, _PLAIN[mark]):
                if mark == "," or not all(texts):
                    texts = [text.replace(",", ".") or "nan" for text in texts]
                return np.fromiter(map(float, texts), float, len(texts))
        return np.array([self._read(cell, line, mark) for cell, line in zip(cells, lines, strict=True)])

    def _read(self, cell: Cell, line: int, mark: str) -> float:
        if not isinstance(cell, str):
            return cell
        if not cell.strip():
            return math.nan
        value = _value(cell, mark)
        if value == INVALID and self._proof and _marks_of(cell):
            raise InputError(
                f'line {line}: "{cell}" has another decimal mark than {self._proof}; mend it, or {_SETTLE}'
            )
        return value


def _marked(rows: Iterable[Row], places: Sequence[int]) -> Iterator[tuple[int, str, list[str]]]:
    """The numbers that hold a point or a comma, with the marks by which each can be read."""
    for line, cells in rows:
        for place in places:
            cell = cells[place] if place < len(cells) else ""
            if isinstance(cell, str) and ("." in cell or "," in cell) and (marks := _marks_of(cell)):
                yield line, cell.strip(), marks


def _marks_of(cell: str) -> list[str]:
    if _DOUBTFUL.fullmatch(cell):  # A whole log may be of these, so spare them the slow way.
        return list(_OTHER)
    return [mark for mark in _OTHER if _value(cell, mark) != INVALID]


def _value(cell: str, mark: str) -> float:
    text = " ".join(cell.split()).lstrip("'").translate(_TYPESET)
    if _NUMBER[mark].fullmatch(text):
        with contextlib.suppress(ValueError):
            return float(re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(",", "."))
    return INVALID
