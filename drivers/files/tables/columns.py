"""A table that a campaign names, such as a trace or a base. It has no options to settle a doubt."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from drivers.files.arrays import Array, Mask
from drivers.files.errors import InputError
from drivers.files.tables import read_spreadsheet
from drivers.files.tables.account import Account
from drivers.files.tables.binary import EXPORT, first_bytes, refuse_if_known
from drivers.files.tables.log import Options, Rows
from drivers.files.tables.names import Names
from drivers.files.tables.rasters import with_own_times
from drivers.files.tables.widths import MISFITS
from drivers.files.tables.workbook import WORKBOOK_MARKS

_ADVICE_OF_A_FLAG = re.compile(r"; [^;\n]*--(encoding|decimal|sheet)\b.*")
_SAVE_PLAINLY = "save the table alone as CSV, in UTF-8, with decimal points and no thousands marks"
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Size:
    """The most that a file may have."""

    lines: int
    bytes: int


@dataclass(frozen=True, eq=False)
class Columns:
    values: Mapping[str, Array]
    """NaN for an empty cell, and `INVALID` for one that is no number."""
    units: Mapping[str, str]
    rows: Rows
    """The line of each row in the file."""
    account: Account
    required: Sequence[str]
    guessed_time: str = ""
    """The heading of the time column, if only its unit or its cells say that it may be one."""

    def only(self, kept: Mask) -> Self:
        if kept.all():
            return self
        return replace(
            self, values={name: it[kept] for name, it in self.values.items()}, rows=self.rows[kept]
        )

    @property
    def misfits(self) -> dict[str, list[Rows]]:
        """The lines that were left out for the number of their cells, by the reason."""
        return {reason: rows for reason, rows in self.account.left_out.items() if reason in MISFITS}

    def refuse_misfits(self) -> None:
        if self.misfits:
            raise InputError("\n".join(self.account.listing(self.misfits)))

    def refuse_holes(self, *names: str) -> None:
        for name in names:
            if (lines := self.rows[~np.isfinite(self.values[name])]).size:
                raise InputError(f"{self.account.noun} {lines[0]}: {name} is empty or not a number")


def read_columns(path: Path, names: Names, most: Size) -> Columns:
    """Raises `InputError`, without the file's name."""
    account = Account()
    with reading(path, most):
        log = read_spreadsheet(path, names, Options(), account)
    columns = Columns(log.values, log.units, log.rows, account, names.required, log.guessed_time)
    if not len(log.rows):
        columns.refuse_misfits()
        raise InputError("it has names, but no rows of data")
    if not log.own_times:
        return columns
    merged = with_own_times(log, 1.0, names, account)
    return replace(columns, values=merged.values, rows=merged.rows)


@contextlib.contextmanager
def reading(path: Path, most: Size) -> Iterator[None]:
    """Refuses a file that is too large before it is read, and gives advice that needs no option."""
    try:
        _check_size(path, most)
        yield
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error
    except InputError as error:
        advice = _ADVICE_OF_A_FLAG.sub(f"; {_SAVE_PLAINLY}", str(error)).replace(EXPORT, "export it as CSV")
        raise type(error)(advice) from error


def _check_size(path: Path, most: Size) -> None:
    refuse_if_known(start := first_bytes(path))
    if path.stat().st_size > most.bytes:
        raise InputError(
            f"it is larger than the limit of {most.bytes:,} bytes; export fewer channels or rows"
        )
    if start.startswith(WORKBOOK_MARKS):
        return
    feeds = returns = 0
    with path.open("rb") as file:
        for block in iter(functools.partial(file.read, _BLOCK_BYTES), b""):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if max(feeds, returns) > most.lines:
                raise InputError(f"it has more than the limit of {most.lines:,} lines; export fewer rows")
