"""Rows of cells, from text or from a sheet, as a log: a preamble, the header, perhaps units, then data."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from controller.errors import InputError
from dynotune.importing import units
from dynotune.importing.account import Account
from dynotune.importing.cells import Cell, Numbers, Row, is_blank, is_value, read_clock
from dynotune.importing.columns import Heading, Wanted
from dynotune.importing.log import Log
from policies.problem import Array

MAX_PREAMBLE = 1000
"""The header is among this many rows."""
_MAX_TITLE_ROWS = 4
_BLOCK_CELLS = 100_000
_SUMMARIES = frozenset(
    ["total", "totals", "sum", "summe", "mean", "average", "avg", "mittelwert", "std", "stdev"]
)
_DAY_S = 86_400


def find_header(rows: Iterable[Row], wanted: Wanted) -> tuple[int, Row]:
    """How many of the campaign's names the best row holds, and that row. Among equals, the wordiest."""
    best: tuple[int, int, Row] = (0, 0, (0, []))
    for line, cells in itertools.islice(rows, MAX_PREAMBLE):
        words = [cell for cell in cells if isinstance(cell, str) and any(map(str.isalpha, cell))]
        if (rank := (wanted.score(words), len(words))) > best[:2]:
            best = (*rank, (line, cells))
        if best[0] == len(wanted.required):
            break
    return best[0], best[2]


def read_table(rows: Iterator[Row], header: Row, wanted: Wanted, numbers: Numbers, account: Account) -> Log:
    """Only the wanted columns are kept, so memory grows with those and not with the file."""
    if not header[1]:
        raise InputError(f"it is empty, or has no column names in its first {MAX_PREAMBLE} {account.noun}s")
    headings = [Heading.of(cell) for cell in header[1]]
    account.reading.append(f"names on {account.noun} {header[0]}")
    places = wanted.find(headings)
    account.columns = {name: headings[place].text for name, place in places.items()}
    texts: dict[str, list[str]] = {name: [] for name in wanted.texts if name in places}
    numeric = {name: place for name, place in places.items() if name not in texts}

    body: Iterator[Row] = (row for row in rows if row[0] > header[0] and not all(map(is_blank, row[1])))
    stated, body = _split_off_units(body, numeric, account)
    width = max(place for place, it in enumerate(headings) if it.text or place in places.values()) + 1
    lines, parts, by_clock = [np.empty(0, np.int64)], defaultdict[str, list[Array]](list), False
    while block := list(itertools.islice(body, _BLOCK_CELLS // width + 1)):
        account.rows += len(block)
        if not (block := _aligned(_without_summaries(block, account), width, account)):
            continue
        numbers.learn(block, list(numeric.values()))
        numbered = [line for line, _ in block]
        lines.append(np.array(numbered))
        for name, place in places.items():
            column = [cells[place] for _, cells in block]
            if name in texts:
                texts[name] += [str(cell).strip() for cell in column]
            elif name == wanted.time and (clock := read_clock(column)) is not None:
                parts[name].append(clock)
                by_clock = True
            else:
                parts[name].append(numbers.read(column, numbered))
    if numbers.mark == ",":
        account.reading.append("decimal commas")
    values = {name: np.concatenate(parts.pop(name, [[]])) for name in numeric}
    found = {name: stated.get(name) or _unit_in(headings[place], name) for name, place in numeric.items()}
    if by_clock:
        known = np.isfinite(times := values[wanted.time])
        times[known], found[wanted.time] = np.unwrap(times[known], period=_DAY_S), "s"
    return Log(np.concatenate(lines), values, texts, found)


def _unit_in(heading: Heading, name: str) -> str:
    if heading.text == name:  # Its brackets are part of the campaign's name.
        return ""
    return heading.unit or ("ms" if heading.text.lower() == "time_ms" else "")


def _split_off_units(
    body: Iterator[Row], places: Mapping[str, int], account: Account
) -> tuple[dict[str, str], Iterator[Row]]:
    """Rows without a number may follow the header. The one that looks most like units is taken for them."""
    titles: dict[int, dict[str, str]] = {}
    for line, cells in body:
        own: dict[str, Cell] = {name: cells[place] for name, place in places.items() if place < len(cells)}
        values = [cell for cell in own.values() if is_value(cell)]
        words = [cell for cell in own.values() if not is_value(cell) and not is_blank(cell)]
        if not words or any(cell not in ("1", 1) for cell in values) or len(titles) == _MAX_TITLE_ROWS:
            body = itertools.chain([(line, cells)], body)
            break
        titles[line] = {name: "1" if cell == 1 else _unbracketed(str(cell)) for name, cell in own.items()}
    if not titles:
        return {}, body
    chosen = max(titles, key=lambda line: sum(map(units.is_known, titles[line].values())))
    account.reading.append(f"units on {account.noun} {chosen}")
    account.rows += len(titles) - 1
    account.leave_out("no numbers", [line for line in titles if line != chosen])
    return titles[chosen], body


def _unbracketed(unit: str) -> str:
    unit = unit.strip()
    return unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit


def _without_summaries(block: Sequence[Row], account: Account) -> Sequence[Row]:
    """A row of means under a table would pass for a point."""
    lines = {line for line, cells in block if str(cells[0]).strip(" :").lower() in _SUMMARIES}
    account.leave_out("its first cell calls it a total or a mean", sorted(lines))
    return [row for row in block if row[0] not in lines] if lines else block


def _aligned(block: Sequence[Row], width: int, account: Account) -> list[Row]:
    """A row with a cell too many or too few has its values under the wrong names, or was cut off."""
    lengths = Counter(len(cells) for _, cells in block)
    usual = max(lengths, key=lengths.__getitem__, default=width)
    kept: list[Row] = []
    long, short = [], []
    for line, cells in block:
        if len(cells) > width and not all(map(is_blank, cells[width:])):
            long.append(line)
        elif len(cells) >= width:
            kept.append((line, cells))
        elif usual < width:  # Its writer drops the empty cells at the end of each row.
            kept.append((line, [*cells, *[""] * (width - len(cells))]))
        else:
            short.append(line)
    account.leave_out("more cells than the header has names", long)
    account.leave_out("fewer cells than the other rows", short)
    return kept
