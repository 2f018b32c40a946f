"""Maps as people lay them out: one axis across, the other down, and the values between."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.files.arrays import Array
from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.cells import (
    Cell,
    Numbers,
    Row,
    is_blank,
    is_value,
    is_word,
    says_no_value,
    split_unit,
)
from drivers.files.tables.summaries import is_labelled

_TITLE_ROWS = 4


@dataclass(frozen=True, eq=False)
class Grid:
    line: int
    across: Array
    down: Array
    values: Array
    """With the shape (down, across)."""
    units: tuple[str, str]
    """Across and down, where the breakpoints are written with one, as in "1000 rpm"."""
    corner: str
    """The words before the breakpoints that run across."""
    beside: str
    """The words before the breakpoints that run down."""
    titles: Sequence[str]
    """The cells with words in the rows above, with the nearest first."""


@dataclass
class _Draft:
    """A row of breakpoints at the places `first` to `end`, and the rows under it so far."""

    line: int
    cells: Sequence[Cell]
    first: int
    end: int
    titles: list[str]
    rows: list[Row] = field(default_factory=list)

    def takes(self, cells: Sequence[Cell]) -> bool:
        return len(cells) >= self.first and _is_breakpoint(cells[self.first - 1])


def grids_in(rows: Sequence[Row], delimiter: str, noun: str) -> list[Grid]:
    """None, if the rows are laid out otherwise. Raises `InputError` for a grid with a flaw."""
    rows = [row for row in rows if not all(map(is_blank, row[1]))]
    drafts = list(_drafts(_with_corners(rows, delimiter)))
    if not any(it.rows for it in drafts):  # Tuning programs show the axis under the map.
        drafts = list(_drafts(_with_corners(rows[::-1], delimiter)))
    if not any(it.rows for it in drafts):
        return []
    for earlier, draft in itertools.pairwise(drafts):
        is_stray = not draft.rows if earlier.rows else not draft.titles
        if is_stray and draft.end == earlier.end:
            raise InputError(f"{noun} {draft.line}: its breakpoint is empty or not a number")
    numbers = Numbers(None, presumed="." if delimiter == "," else None)
    return [_grid(it, numbers, noun) for it in drafts if it.rows]


def _is_breakpoint(cell: Cell) -> bool:
    return is_value(split_unit(cell)[0])


def _is_remark(heading: Cell) -> bool:
    """Whether it heads a column beside the grid, and is no mistyped breakpoint."""
    return is_word(heading) and not any(map(str.isdigit, str(heading))) and not says_no_value(str(heading))


def _with_corners(rows: Sequence[Row], delimiter: str) -> Iterator[Row]:
    """One cell before the breakpoints, where the writer left it out, or spaces have split it."""
    has_numbers_above = False
    for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
        words = list(itertools.takewhile(lambda it: not _is_breakpoint(it), cells))
        if delimiter == " " and words:
            cells = [" ".join(map(str, words)), *cells[len(words) :]]
        elif not words and not has_numbers_above and _filled(below) == _filled(cells) + 1:
            cells = ["", *cells]
        has_numbers_above = sum(map(_is_breakpoint, cells)) > 1
        yield line, cells


def _filled(cells: Sequence[Cell]) -> int:
    return sum(not is_blank(it) for it in cells)


def _drafts(rows: Iterator[Row]) -> list[_Draft]:
    drafts: list[_Draft] = []
    above: list[Row] = []
    for line, cells in rows:
        last = drafts[-1] if drafts else None
        first = next((place for place, it in enumerate(cells) if _is_breakpoint(it)), 0)
        count = len(list(itertools.takewhile(_is_breakpoint, cells[first:])))
        if last and last.takes(cells) and (last.rows or count > last.end - last.first or first < last.first):
            last.rows.append((line, cells))
            above = []
        elif last and not above and list(cells) == list(last.cells):  # It is repeated, as on a new page.
            continue
        elif first and count > 1 and not (last and last.rows and is_labelled((line, cells), first)):
            titles = [str(it) for _, row in above[: -_TITLE_ROWS - 1 : -1] for it in row if is_word(it)]
            drafts.append(_Draft(line, cells, first, first + count, titles))
            above = []
        else:
            above.append((line, cells))
    return drafts


def _grid(draft: _Draft, numbers: Numbers, noun: str) -> Grid:
    first, end = draft.first, draft.end
    across = [split_unit(it) for it in draft.cells[first:end]]
    down = [split_unit(cells[first - 1]) for _, cells in draft.rows]
    table: list[Row] = [(draft.line, [0.0, *(number for number, _ in across)])]
    for (line, cells), (breakpoint, _) in zip(draft.rows, down, strict=True):
        heads = itertools.chain(draft.cells[end:], itertools.repeat(""))
        spare = any(
            is_value(it) and not _is_remark(head) for it, head in zip(cells[end:], heads, strict=False)
        )
        if spare or len(cells) < end:
            raise InputError(
                f"{noun} {line} has {'more' if spare else 'fewer'} values than the {end - first} "
                f"breakpoints on {noun} {draft.line}"
            )
        if any(map(is_value, cells[: first - 1])):
            raise InputError(f"{noun} {draft.line}: cell #{first} is empty or not a number")
        table.append((line, [breakpoint, *cells[first:end]]))
    numbers.learn(table, range(end - first + 1))
    values = np.array([numbers.read(cells, [line] * len(cells)) for line, cells in table])
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        line, cells = table[row]
        flaw = "is empty" if is_blank(cells[column]) else f'is "{cells[column]!s:.40}", and not a number'
        raise InputError(f"{noun} {line}: cell #{first + column} {flaw}")
    corner = " ".join(str(it) for it in draft.cells[:first] if is_word(it))
    beside = " ".join(str(it) for _, cells in draft.rows for it in cells[: first - 1] if is_word(it))
    stated = (_unit_of(across, noun, draft.line), _unit_of(down, noun, draft.line))
    return Grid(
        draft.line, values[0, 1:], values[1:, 0], values[1:, 1:], stated, corner, beside, draft.titles
    )


def _unit_of(breakpoints: Sequence[tuple[Cell, str]], noun: str, line: int) -> str:
    stated = {units.canonical(unit): unit for _, unit in breakpoints if unit}
    if len(stated) > 1:
        raise InputError(f"the grid on {noun} {line} has an axis in {' and '.join(stated.values())}; use one")
    return next(iter(stated.values()), "")
