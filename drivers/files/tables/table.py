"""Rows of cells, from text or from a sheet, as a log: a preamble, the header, perhaps units, then data."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from drivers.files.arrays import Array
from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.account import Account
from drivers.files.tables.cells import Numbers, Row, is_blank, is_value
from drivers.files.tables.clocks import Clock
from drivers.files.tables.header import MAX_PREAMBLE, Header, is_data
from drivers.files.tables.log import Log, Rows
from drivers.files.tables.names import Names
from drivers.files.tables.sections import Body, Section
from drivers.files.tables.summaries import MAX_SUMMARY_ROWS, computed_rows


def read_table(
    rows: Iterator[Row], header: Header, names: Names, numbers: Numbers, account: Account, delimiter: str = ""
) -> Log:
    """Only the wanted columns are kept, so memory grows with those and not with the file."""
    _check_header(header, names, account)
    below = itertools.dropwhile(lambda row: row[0] <= header.line, rows)
    # Nearly always the first cell shows that a row is not blank.
    body = Body(row for row in below if row[1] and (str(row[1][0]).strip() or not all(map(is_blank, row[1]))))
    section = Section(header, body, names, delimiter, account)
    noun, headings = account.noun, section.headings
    account.reading.append("no row of names" if header.is_missing else f"names on {noun} {header.line}")
    account.reading += [f"units on {noun} {section.units_line}"] * bool(section.units_line)
    columns, headers = _Columns(section, names, numbers), 1
    account.columns = {name: headings[it].text or f"#{it + 1}" for name, it in section.places.items()}
    while True:
        columns.take(section, noun)
        if not section.next_header:
            break
        headers += 1
        section = Section(section.next_header, body, names, delimiter, account)
    account.reading += [f"{headers} headers, each read by its own names"] * (headers > 1)
    account.reading += ["decimal commas"] * (numbers.mark == ",")
    return columns.as_log(account)


def _check_header(header: Header, names: Names, account: Account) -> None:
    if not header.cells:
        raise InputError(f"it is empty, or has no column names in its first {MAX_PREAMBLE} {account.noun}s")
    if header.is_missing and names.sought:
        name = next(it for it in names.required if not names.mapped.get(it, it).startswith("#"))
        raise InputError(
            f"there is no header row, with one name for each of the {len(header.cells)} columns that "
            f"start on {account.noun} {header.line + 1}; {names.how_to_number(name)}"
        )
    if header.first_column_score > 1:
        raise InputError("its names run down a column; transpose it, so that each name heads a column")
    earlier = [line for line, cells in header.above if len(cells) >= len(names.required) and is_data(cells)]
    if len(earlier) > 1:
        account.rows += len(earlier)
        account.leave_out("it stands above the header", earlier)


class _Columns:
    """The wanted columns, gathered from each section."""

    def __init__(self, first: Section, names: Names, numbers: Numbers) -> None:
        self._first, self._names, self._numbers = first, names, numbers
        self._guess = first.likely_time() if names.seeks_time and names.time not in first.places else None
        self._places = self._places_in(first)
        self._units = {name: first.unit_at(place, name) for name, place in self._places.items()}
        self._clocks = {
            name: Clock(unit)
            for name, unit in self._units.items()
            if name.split("\n")[0] in (names.time, *names.durations)
        }
        self._texts: dict[str, list[str]] = {name: [] for name in names.texts if name in self._places}
        self._parts = defaultdict[str, list[Array]](list)
        self._lines = [np.empty(0, np.int64)]
        self._last_rows: list[Row] = []

    def _places_in(self, section: Section) -> dict[str, int]:
        """Where each raster has its own time column, "time\\nNAME" is the one to the left of NAME."""
        time, places = self._names.time, dict(section.places)
        if time not in places:
            guess = None if self._guess is None else section.likely_time()
            return places if guess is None else places | {time: guess}
        text = section.headings[places[time]].text
        twins = [place for place, it in enumerate(section.headings) if text and it.text == text]
        for name, place in section.places.items() if len(twins) > 1 else ():
            if name != time:
                places[f"{time}\n{name}"] = max((it for it in twins if it < place), default=twins[0])
        return places

    def take(self, section: Section, noun: str) -> None:
        places = self._places_in(section)
        self._check_same(section, places, noun)
        asked = [place for name, place in section.places.items() if name not in self._texts]
        pick = operator.itemgetter(*places.values(), 0)  # With one place alone it would give no tuple.
        for rows in section.blocks():
            block = self._names.respelled(rows, places)
            self._numbers.learn(block, asked)
            lines = [line for line, _ in block]
            self._lines.append(np.array(lines))
            self._last_rows = (self._last_rows + block[-MAX_SUMMARY_ROWS - 1 :])[-MAX_SUMMARY_ROWS - 1 :]
            columns = zip(*(pick(cells) for _, cells in block), strict=True)
            for name, column in zip(places, columns, strict=False):
                if name in self._texts:
                    self._texts[name] += [str(cell).strip() for cell in column]
                elif name in self._clocks and (times_s := self._clocks[name].read(column)) is not None:
                    self._parts[name].append(times_s)
                elif name in self._clocks and self._guess is not None:  # No flaw in it may stop the reading.
                    mark = "," if any("," in str(cell) for cell in column) else "."
                    self._parts[name].append(Numbers(mark, None).read(column, lines))
                else:
                    self._parts[name].append(self._numbers.read(column, lines))
        self._check_same(section, places, noun)  # Its units may have come late.

    def _check_same(self, section: Section, places: Mapping[str, int], noun: str) -> None:
        where = f"{noun} {section.header.line} is another header"
        if differing := places.keys() ^ self._places.keys():
            name = min(differing).split("\n")[0]
            raise InputError(f"{where}, and only one of the two has {name}; split the file there")
        for name, place in places.items():
            if not units.agree(unit := section.unit_at(place, name), self._units[name]):
                raise InputError(f"{where}, with {name} in {unit}, not {self._units[name]}; convert one part")
            self._units[name] = self._units[name] if units.canonical(self._units[name]) else unit

    def as_log(self, account: Account) -> Log:
        time, lines = self._names.time, np.concatenate(self._lines)
        values = {
            it: np.concatenate(self._parts.pop(it, [[]])) for it in self._places if it not in self._texts
        }
        found = {name: self._units[name] for name in values}
        for name, clock in self._clocks.items():
            if clock.is_used:
                found[name] = "s"
                values[name] = (
                    values[name] if name in self._names.durations else clock.unwrapped(values[name])
                )
        if time in self._clocks and self._clocks[time].assumption:
            account.notes.append(self._clocks[time].assumption)
        end = len(lines) - self._count_computed(values, lines, account)
        values = {name: column[:end] for name, column in values.items()}
        own_times = {it.split("\n")[1]: values.pop(it) for it in list(values) if it.startswith(f"{time}\n")}
        guess = "" if self._guess is None else self._first.headings[self._guess].text or f"#{self._guess + 1}"
        texts = {name: column[:end] for name, column in self._texts.items()}
        return Log(lines[:end], values, texts, found, own_times, guess)

    def _count_computed(self, values: Mapping[str, Array], lines: Rows, account: Account) -> int:
        """How many of the last rows are a summary without a label that we know."""
        found = computed_rows({name: values[name] for name in self._names.telling if name in values})
        if not found:
            return 0
        (before, above), (line, cells) = self._last_rows[-len(found) - 1 :][:2]
        is_apart = line > before + 1 or (is_value(above[0]) and not is_value(cells[0]))
        # A last point may well repeat the least or the greatest, or lie in the middle.
        kinds = set(found)
        is_unlikely = any(it.startswith(("sum", "standard")) for it in kinds) or kinds > {"mean"}
        is_sure = is_apart or (
            is_unlikely and (kinds != {"sum"} or len(lines) > 3)
        )  # As in 1000, 2000, 3000.
        for number, statistic in zip(lines[-len(found) :], found, strict=True):
            if is_sure:
                account.leave_out(f"it is the {statistic} of the rows above", [number])
            elif statistic == "mean":
                account.remark("it equals the mean of the rows above; delete it if it is a summary", [number])
        return len(found) * is_sure
