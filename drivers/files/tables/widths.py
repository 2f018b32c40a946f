"""Whether the rows have as many cells as their header. If not, values stand under the wrong names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from drivers.files.errors import InputError
from drivers.files.tables.account import Account
from drivers.files.tables.cells import Row, is_blank
from drivers.files.tables.header import Header
from drivers.files.tables.headings import Heading

MISFITS = _LONG, _SHORT = "more cells than the header has names", "fewer cells than the other rows"
_REMARKS = re.compile(r"comments?|notes?|remarks?|mark(er)?s?|events?|kommentare?|bemerkung(en)?|", re.I)


class Widths:
    """Sees each block of one header's rows. `places` are those of the wanted columns."""

    def __init__(
        self,
        header: Header,
        headings: Sequence[Heading],
        places: Collection[int],
        delimiter: str,
        account: Account,
    ) -> None:
        self._header, self._headings, self._places, self._account = header, headings, set(places), account
        self._delimiter = delimiter
        named = [place for place, it in enumerate(headings) if it.text or header.is_missing]
        self.width = max([*named, *places]) + 1
        self._longest, self._fitting, self._filled_to_the_end = 0, 0, 0
        self._too_long = Counter[int]()

    def aligned(self, block: Sequence[Row]) -> list[Row]:
        """Without the rows that have a cell too many, or were cut off."""
        width, lengths = self.width, Counter(len(cells) for _, cells in block)
        self._longest = max([self._longest, *lengths])
        # Some writers drop the empty cells at the end of a row. Between spaces, any cell may be the lost one.
        pads = max(lengths, key=lengths.__getitem__, default=width) < width and self._delimiter != " "
        kept: list[Row] = []
        long, short = [], []
        for row in block:
            line, cells = row
            if len(cells) > width and not all(map(is_blank, cells[width:])):
                long.append(line)
                self._too_long[len(cells)] += 1
            elif len(cells) >= width:
                kept.append(row)
            elif pads:
                kept.append((line, [*cells, *[""] * (width - len(cells))]))
            else:
                short.append(line)
        self._fitting += len(kept)
        self._filled_to_the_end += sum(cells[width - 1] != "" for _, cells in kept)
        self._account.leave_out(_LONG, long)
        self._account.leave_out(_SHORT, short)
        return kept

    def check(self) -> None:
        """After the last block. Raises `InputError`."""
        header = f"the header on {self._account.noun} {self._header.line} has {self.width} cells"
        if self._too_long.total() > self._fitting:
            raise InputError(
                f"{header}, but most rows have more cells ({self._too_long.most_common(1)[0][0]}); look for "
                "a column without a name, or for decimal commas that are not in quotes"
            )
        if 0 < self._longest < self.width:
            count, rows = self._longest, f"no row has more than {self._longest}"
        elif self._ends_empty():
            count, rows = self.width - 1, f"the rows end after {self.width - 1}"
        else:
            return
        cannot_have_shifted = self._places == set(range(min(len(self._places), count)))
        spare = self._headings[count : self.width]
        if not cannot_have_shifted and not all(_REMARKS.fullmatch(it.text) for it in spare):
            raise InputError(
                f"{header}, but {rows}, so values may stand under the wrong names; "
                "put quotes around a name that holds the separator, or delete the spare names"
            )

    def _ends_empty(self) -> bool:
        """Whether what seems an empty last column may be a separator that ends each row."""
        if self._header.has_stray_comma and len(self._headings) == len(self._header.cells):
            return 2 * self._filled_to_the_end < self._fitting
        return not self._filled_to_the_end and 0 < self._longest < len(self._headings)
