"""The rows under one header, checked against the shape that the header promises."""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence

from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.account import Account
from drivers.files.tables.cells import Cell, Row, is_blank, is_value, is_word, says_no_value
from drivers.files.tables.clocks import is_clock
from drivers.files.tables.header import Header, choose_units, is_data, is_property, rejoined
from drivers.files.tables.headings import heading_of
from drivers.files.tables.names import Names
from drivers.files.tables.summaries import is_labelled, without_summaries, worded_rows
from drivers.files.tables.widths import Widths

_FIRST_BLOCK_CELLS, _BLOCK_CELLS = 100_000, 10_000
"""The first has to show the decimal mark. The others are read faster if they fit the processor's cache."""
_MAX_TITLE_ROWS = 12
_LIKE_A_NUMBER = re.compile(r"[-+]?[0-9][-+0-9.,eE]*").fullmatch
_RULE = re.compile(r"[-=_*~`#+| ]{3,}").fullmatch


class Body:
    """The rows that are still to come."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows, self._ahead = rows, deque[Row]()

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain(self._peeked(), self._rows)

    def _peeked(self) -> Iterator[Row]:
        while self._ahead:
            yield self._ahead.popleft()

    def peek(self, count: int) -> list[Row]:
        self._ahead += itertools.islice(self._rows, count - len(self._ahead))
        return list(self._ahead)


class Section:
    """Takes rows from `rows` up to the next header, as where two logs were joined. Raises `InputError`."""

    def __init__(self, header: Header, rows: Body, names: Names, delimiter: str, account: Account) -> None:
        self.header, self._names, self._delimiter, self._account = header, names, delimiter, account
        self.next_header: Header | None = None
        self._has_plain_rows = False
        self._stranger = 0
        """The line of a row of other names, if one has passed."""
        ahead = rows.peek(_MAX_TITLE_ROWS + 1)
        cells = header.cells
        full = [row for _, row in ahead if is_data(row) and not is_blank(row[-1])]
        if delimiter and not (full and len(full[0]) == len(cells)):
            cells = rejoined(cells, delimiter)
        self.headings = [heading_of(cell) for cell in cells]
        self.places = names.find(self.headings)
        self._required = [self.places[it] for it in names.required if it in self.places]
        self._widths = Widths(header, self.headings, self.places.values(), delimiter, account)

        titles = list(itertools.takewhile(lambda row: self._is_title(row[1]), ahead[:_MAX_TITLE_ROWS]))
        self.units_line, self._stated = choose_units(header.above[-5:], titles, self._required)
        self._pass_over([line for line, _ in titles if line != self.units_line], "it is part of the header")
        self._first = ahead[len(titles)][1] if ahead[len(titles) :] else []
        self._rows = itertools.islice(rows, len(titles), None)

    def unit_at(self, place: int, name: str = "") -> str:
        heading = self.headings[place]
        own = heading.unit_for(name)
        stated = self._stated[place] if place < len(self._stated) else ""
        if units.is_known(own) and units.is_known(stated) and not units.agree(own, stated):
            where = f"{self._account.noun} {self.units_line}"
            raise InputError(f'{where} has "{heading.text}" in {stated}; correct one of the two units')
        return stated if units.canonical(stated) else own

    def likely_time(self) -> int | None:
        """The first of the other columns that holds a clock, or has a unit of time."""
        for place, cell in enumerate(self._first[: self._widths.width]):
            if place not in self.places.values():
                stated = self._stated[place] if place < len(self._stated) else ""
                if is_clock(cell) or units.is_time(stated or self.headings[place].unit):
                    return place
        return None

    def blocks(self) -> Iterator[list[Row]]:
        """Rows of data, each with a cell for every name."""
        data, cells = self._data(), _FIRST_BLOCK_CELLS
        while block := list(itertools.islice(data, max(cells // self._widths.width, 100))):
            cells = _BLOCK_CELLS
            self._account.rows += len(block)
            if block := self._measurements(block):
                self._has_plain_rows |= not is_labelled(block[0], min(self._required))
            self._check_no_stranger(block)
            if block := self._widths.aligned(block):
                yield block
        self._widths.check()

    def _measurements(self, block: Sequence[Row]) -> list[Row]:
        account, first = self._account, min(self._required)
        kept, summaries = without_summaries(block, first, has_plain_rows=self._has_plain_rows)
        for line, place in summaries.items():
            cell = f"cell #{place + 1}" if place else "first cell"
            account.leave_out(f"its {cell} calls it a total or a mean, or the like", [line])
        under, others = worded_rows(kept, summaries) if first else ([], [])
        account.leave_out("it has a label, and stands right under a summary", under)
        account.remark("it begins with a word, not a number; delete it if it is no measurement", others)
        gone = set(under)
        return [row for row in kept if row[0] not in gone] if gone else kept

    def _is_title(self, cells: Sequence[Cell]) -> bool:
        if is_property(cells[0]):
            return True
        own = [cells[place] for place in self.places.values() if place < len(cells)]
        has_number = any(is_value(cell) and cell not in ("1", 1) for cell in own)
        has_text = not all(is_blank(cell) or is_value(cell) for cell in own or cells)
        is_empty = all(map(is_blank, own)) and not any(map(is_value, cells))
        return not has_number and (has_text or is_empty) and not self._is_header(cells)

    def _pass_over(self, lines: Sequence[int], reason: str) -> None:
        self._account.rows += len(lines)
        self._account.leave_out(reason, lines)

    def _data(self) -> Iterator[Row]:
        probe, length, wordy = self._required[0], 0, list[Row]()
        for row in self._rows:
            line, cells = row
            cell = cells[probe] if probe < len(cells) else ""
            # Nearly every row is as long as the last and has a number here, and is spared the slow look.
            is_number = not isinstance(cell, str) or bool(_LIKE_A_NUMBER(cell))
            is_plain, length = is_number and len(cells) == length, len(cells)
            if is_plain:
                yield row
            elif len(cells) == 1 and _RULE(str(cells[0])):
                self._pass_over([line], "no numbers")
            elif not any(map(is_word, cells)):
                yield row
            elif self._is_header(cells):
                above = [it for it in wordy[-3:] if it[0] >= line - 3]
                self.next_header = Header(line, cells, len(self._names.sought), above)
                self._pass_over([line], "another header")
                return
            elif self._is_flawed_data(cells):
                yield row
            else:
                self._note_words(row)
                wordy = [*wordy[-2:], row]

    def _is_flawed_data(self, cells: Sequence[Cell]) -> bool:
        own = [cells[it] for it in self._required if it < len(cells)]
        if self._names.score([cell for cell in own if is_word(cell)]):
            return False
        return any(is_value(it) and it not in ("1", 1) for it in cells) or any(
            map(says_no_value, map(str, own[:1]))
        )

    def _is_header(self, cells: Sequence[Cell]) -> bool:
        if list(cells) == list(self.header.cells):
            return True
        words = list(filter(is_word, cells))
        if self._names.has_numbers or len(words) < len(self._required):
            return False
        return self._names.score(words) == len(self._names.sought)

    def _note_words(self, row: Row) -> None:
        """A row without a number is a remark, unless it has other units or other names for our columns."""
        line, cells = row
        self._pass_over([line], "no numbers")
        _, stated = choose_units([row], [], self._required)
        own = [str(cells[it]) for it in self._required if it < len(cells)]
        if stated:
            if not all(units.agree(stated[it], self.unit_at(it)) for it in self._required):
                self._stranger = self._stranger or line
            elif not self.units_line:
                self.units_line, self._stated = line, stated
        elif not str(cells[0]).startswith(("#", "//")) or self._names.score(cells):
            named = {it for it in own if is_word(it) and not says_no_value(it)}
            is_whole = len(own) == len(self._required)
            if self._names.score(cells) > 1 or (
                is_whole and (self._names.score(own) or len(named) == len(own) > 1)
            ):
                self._stranger = self._stranger or line

    def _check_no_stranger(self, block: Sequence[Row]) -> None:
        for line, cells in block if self._stranger else ():
            if line > self._stranger and is_data([cells[it] for it in self._required if it < len(cells)]):
                noun = self._account.noun
                raise InputError(
                    f"{noun} {self._stranger} is another header, with other names or units than {noun} "
                    f"{self.header.line}; split the file there, or delete that {noun} if it is a remark"
                )
