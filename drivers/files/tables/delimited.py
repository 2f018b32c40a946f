"""CSV and its kin, read as a stream."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from drivers.files.charsets import decode
from drivers.files.errors import InputError
from drivers.files.tables.account import Account
from drivers.files.tables.binary import EXPORT, is_binary
from drivers.files.tables.cells import Numbers, Row, Sheet, all_rows, is_value, split_unit
from drivers.files.tables.header import Header, find_header
from drivers.files.tables.log import Log, Options
from drivers.files.tables.names import Names
from drivers.files.tables.table import read_table

HEAD_BYTES = 1_000_000
"""The encoding and the header are found in this much of the file."""
MAX_LINE = 1_000_000
MAX_COLUMNS = 20_000
_SHAPE_CHARACTERS = 50_000
_TOO_LONG = f"a line is longer than the limit of {MAX_LINE:,} characters; export fewer channels"
_TOO_WIDE = f"it has more than the limit of {MAX_COLUMNS:,} columns; export fewer channels"
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(path: Path, names: Names, options: Options, account: Account) -> Log:
    encoding, head = _head(path, options.encoding)
    headers = {it: find_header(_leniently(head, it), names) for it in _DELIMITERS if it == "," or it in head}
    delimiter = max(headers, key=lambda it: _merit(headers[it], it))
    doubt = "" if options.encoding or "utf" in encoding else " (assumed: --encoding names another)"
    account.reading += [f"text in {encoding}{doubt}", f"{_DELIMITERS[delimiter]} between cells"]
    if doubt:
        account.doubt = (
            f"it was read as {encoding}; if that garbles a name or a unit, name its code page, as in "
            "--encoding cp1251; --encoding utf-8 reads past stray bytes"
        )
    header = headers[delimiter]
    if delimiter == "," and not header.is_missing:
        line = next(itertools.islice(io.StringIO(head, newline=None), header.line - 1, None))
        header = replace(header, has_stray_comma=_has_stray_comma(line))
    numbers = Numbers(options.decimal, presumed="." if delimiter == "," else None)
    with path.open(encoding=encoding, errors="replace") as text:
        return read_table(_rows(text, delimiter), header, names, numbers, account, delimiter)


def delimited_sheet(path: Path) -> Sheet:
    """Split by the delimiter that gives most numbers."""
    encoding, head = _head(path, None)
    counts = {
        it: sum(
            is_value(split_unit(cell)[0])
            for _, cells in _leniently(head[:_SHAPE_CHARACTERS], it)
            if len(cells) > 2
            for cell in cells
        )
        for it in _DELIMITERS
    }
    delimiter = max(counts, key=counts.__getitem__)
    with path.open(encoding=encoding, errors="replace") as text:
        return Sheet("", all_rows(_rows(text, delimiter)), delimiter, "line")


def _merit(header: Header, delimiter: str) -> tuple[int, ...]:
    """Spaces split any sentence, so they need more to their credit than many cells."""
    return header.is_credible, header.score, delimiter != " ", len(header.cells)


def _has_stray_comma(line: str) -> bool:
    bare = re.sub(r'"[^"]*"', "x", line.strip())
    return 0 < 2 * len(re.findall(r", \w|\d,\d", bare)) < bare.count(",")


def _head(path: Path, given: str | None) -> tuple[str, str]:
    """The file's encoding, and its first lines."""
    try:
        encoding = given or decode(_whole_characters(path)).encoding
        with path.open(encoding=encoding, errors="replace") as text:
            head = text.read(HEAD_BYTES + 1)
    except LookupError:
        raise InputError(f'--encoding: there is no "{given}"; try cp1250 or shift_jis') from None
    except UnicodeError:
        raise InputError(f"it is not text in {given}; give another --encoding") from None
    if not given and is_binary(head):
        raise InputError(f"it is a binary file of a kind that dynotune does not know; {EXPORT}")
    for line in head.split("\n"):
        if len(line) >= MAX_COLUMNS and max(*map(line.count, ",;\t|"), len(line.split()) - 1) >= MAX_COLUMNS:
            raise InputError(_TOO_WIDE)
        if len(line) > MAX_LINE:
            raise InputError(_TOO_LONG)
    return encoding, head


def _whole_characters(path: Path) -> bytes:
    """The start of the file, without a last character that is cut in two, or the zeros of a power cut."""
    with path.open("rb") as file:
        start = file.read(HEAD_BYTES)
    end = min(len(start), (len(start.rstrip(b"\0")) + 3) // 4 * 4)  # UTF-16 and UTF-32 stay whole.
    while len(start) == HEAD_BYTES and end and start[end - 1] > 127:
        end -= 4
    return start[:end]


def _lines(text: TextIO) -> Iterator[str]:
    for line in iter(functools.partial(text.readline, MAX_LINE + 1), ""):
        if len(line) > MAX_LINE:
            raise InputError(_TOO_LONG)
        yield line.lstrip("\ufeff").replace("\x1a", "")


def _rows(text: TextIO, delimiter: str) -> Iterator[Row]:
    stripped = _lines(text)
    if delimiter == " ":
        stripped = (line.strip() for line in stripped)
    reader = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    line, width = 1, 0
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter, width):
                raise csv.Error("a quote is not closed")
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"line {line}: {_TOO_WIDE}")
            yield line, cells
            line, width = reader.line_num + 1, len(cells) or width
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; look for a stray quotation mark there") from error


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return width > 1 and any(line.count(delimiter) >= width - 1 for line in later_lines)


def _leniently(head: str, delimiter: str) -> Iterator[Row]:
    """The wrong delimiter may make nonsense of the quotes. The full reading objects to real faults."""
    try:
        yield from _rows(io.StringIO(head, newline=None), delimiter)
    except InputError:
        return
