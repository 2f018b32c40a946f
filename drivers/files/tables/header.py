"""The top of a table: the row of names, and the row of units above or below it."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from drivers.files.tables import units
from drivers.files.tables.cells import Cell, Row, is_blank, is_value, is_word
from drivers.files.tables.headings import heading_of, is_qualifier
from drivers.files.tables.names import Names

MAX_PREAMBLE = 1000
"""The header is among this many rows."""
_UNITS_LABEL = re.compile(r"[#\s\[(]*(?:units?|einheit(?:en)?|unités?|uom|dim|dimension)[\s:\])]*", re.I)
_PROPERTY = re.compile(
    r"(?:sampl\w+ ?)?(?:rate|period)|raster|abtastrate|fa[ck]tor|gain|offset|scal(?:e|ing)|resolution"
    r"|auflösung|(?:channel|kanal)(?: ?(?:id|no|nr|number))?|decimals|toleran(?:ce|z)|(?:upper|lower) limit",
    re.IGNORECASE,
)
_DATA_TYPE = re.compile(r"[fius][1248]|(?:u?int|float|real)[0-9]*|double|single|string", re.I)


@dataclass(frozen=True)
class Header:
    line: int
    cells: Sequence[Cell]
    """All blank if the table has no row of names. `line` is then the one before the data."""
    score: int
    """How many of the required names it holds."""
    above: Sequence[Row] = ()
    first_column_score: int = 0
    """How many of them stand at the start of rows of numbers, as in a table that is turned on its side."""
    is_credible: bool = False
    """Whether its names, or the rows of numbers under it, show that it heads a table."""
    has_stray_comma: bool = False
    """Whether a comma between its cells looks like part of a name, as in "Oil, sump" or "Soot 2,5"."""

    @property
    def is_missing(self) -> bool:
        return all(map(is_blank, self.cells))


def find_header(rows: Iterable[Row], names: Names) -> Header:
    """The row with most of the names. Among equals, and so where there are none, the wordiest."""
    seen: list[Row] = []
    best, rank = Header(0, [], 0), (0, 0)
    for line, cells in itertools.islice(rows, MAX_PREAMBLE):
        words = list(filter(is_word, cells))
        if (own := (names.score(words), len(words))) > rank:
            best, rank = Header(line, cells, own[0], tuple(seen)), own
        if names.sought and best.score == len(names.sought):
            break
        if not all(map(is_blank, cells)):
            seen.append((line, cells))
    data = [row for row in seen if is_data(row[1])]
    if best.score > 1 or (names.sought and best.score == len(names.sought)):
        return replace(best, is_credible=True)
    if (
        down := names.score([row[0] for _, row in seen if is_data(row[2:]) or is_data(row[1:])])
    ) > 1 or not data:
        return replace(best, first_column_score=down, is_credible=down > 1)
    # No row proves itself by its names, so go by the shape: a header has a word over most columns.
    width = sum(not is_blank(cell) for cell in data[len(data) // 2][1])
    line, cells = next(row for row in data if len(row[1]) >= width)
    if 2 * rank[1] > width and (best.score or (best.line < line and len(best.cells) >= width)):
        return replace(best, is_credible=True)
    return Header(line - 1, [""] * len(cells), 0, [row for row in seen if row[0] < line], is_credible=True)


def is_data(cells: Sequence[Cell]) -> bool:
    """Whether it has several cells, and most of them are numbers."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return len(filled) > 1 and 2 * sum(map(is_value, filled)) > len(filled)


def is_property(label: Cell) -> bool:
    """Whether it heads a row that stands between the names and the values, such as the sample rates."""
    return bool(_PROPERTY.fullmatch(heading_of(label).text.split("[")[0].split("(")[0].strip(" :.")))


def rejoined(cells: Sequence[Cell], delimiter: str) -> list[Cell]:
    """Headings as they were meant, where "Lambda (1,2)", or "Speed [rpm]" among spaces, has no quotes."""
    joined: list[Cell] = []
    waiting: list[Cell] = []
    for cell in cells:
        waiting.append(cell)
        text = delimiter.join(map(str, waiting))
        if text.count("(") + text.count("[") > text.count(")") + text.count("]"):
            continue
        if delimiter == " " and joined and text.startswith(("(", "[")):
            joined[-1] = f"{joined[-1]} {text}"
        elif delimiter != " " or joined or text not in ("#", "%", "//"):
            joined.append(text)
        waiting = []
    return joined + waiting


def choose_units(above: Sequence[Row], below: Sequence[Row], places: Sequence[int]) -> tuple[int, list[str]]:
    """Of the rows without numbers around the names, the line that is most like units, and those; or 0."""
    best: tuple[int, list[str]] = (0, [])
    most = 0.0
    for line, cells in (*below, *reversed(above)):
        stated = [_unit_in(cell) for cell in cells]
        filled = [it for it in stated if units.canonical(it)]
        known = sum(units.is_known(it) and it != "1" for it in filled)
        is_labelled = any(_UNITS_LABEL.fullmatch(str(cell)) for cell in cells[:3])
        # A line of the preamble may name a unit too, as in "Sample rate, 50, Hz".
        is_whole = len(cells) > max(places) and not any(is_value(it) and it != "1" for it in filled)
        if (line, cells) not in below and not (is_whole and (is_labelled or 2 * known > len(filled))):
            continue
        if (likeness := known + 0.5 * is_labelled) > most:
            best, most = (line, stated), likeness
    return best


def _unit_in(cell: Cell) -> str:
    text = "1" if cell == 1 else str(cell).strip().lstrip("# ")
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    return "" if _UNITS_LABEL.fullmatch(text) or _DATA_TYPE.fullmatch(text) or is_qualifier(text) else text
