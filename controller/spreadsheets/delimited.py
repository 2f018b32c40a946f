"""CSV and its kin, read as a stream."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from controller.errors import InputError
from controller.spreadsheets.account import Account
from controller.spreadsheets.binary import EXPORT, is_binary
from controller.spreadsheets.cells import Numbers, Row
from controller.spreadsheets.header import Header, find_header
from controller.spreadsheets.log import Log, Options
from controller.spreadsheets.names import Names
from controller.spreadsheets.table import read_table
from drivers.charsets import likely_encodings

HEAD_BYTES = 1_000_000
"""The encoding and the header are found in this much of the file."""
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(path: Path, names: Names, options: Options, account: Account) -> Log:
    with path.open("rb") as file:
        encoding, head = _decode(file.read(HEAD_BYTES), options.encoding)
    headers = {it: find_header(_leniently(head, it), names) for it in _DELIMITERS if it == "," or it in head}
    delimiter = max(headers, key=lambda it: _merit(headers[it], it))
    doubt = " (assumed: --encoding names another)" if encoding == "cp1252" and not options.encoding else ""
    account.reading += [f"text in {encoding}{doubt}", f"{_DELIMITERS[delimiter]} between cells"]
    header = headers[delimiter]
    if delimiter == "," and not header.is_missing:
        line = next(itertools.islice(io.StringIO(head, newline=None), header.line - 1, None))
        header = replace(header, has_stray_comma=_has_stray_comma(line))
    numbers = Numbers(options.decimal, presumed="." if delimiter == "," else None)
    with path.open(encoding=encoding, errors="replace") as text:
        return read_table(_rows(text, delimiter), header, names, numbers, account, delimiter)


def _merit(header: Header, delimiter: str) -> tuple[int, ...]:
    """Spaces split any sentence, so they need more to their credit than many cells."""
    return header.is_credible, header.score, delimiter != " ", len(header.cells)


def _has_stray_comma(line: str) -> bool:
    bare = re.sub(r'"[^"]*"', "x", line.strip())
    return 0 < 2 * len(re.findall(r", \w|\d,\d", bare)) < bare.count(",")


def _decode(head: bytes, given: str | None) -> tuple[str, str]:
    for encoding in [given] if given else likely_encodings(head):
        try:
            "".encode(encoding)  # Refuses codecs that are not for text.
            text = codecs.getincrementaldecoder(encoding)("replace" if given else "strict").decode(head)
        except LookupError:
            raise InputError(f'--encoding: there is no "{encoding}"; try cp1250 or shift_jis') from None
        except UnicodeError:
            continue
        if given or not is_binary(text):
            return encoding, text
    if given:
        raise InputError(f"it is not text in {given}; give another --encoding")
    if is_binary(head.decode("latin-1")):
        raise InputError(f"it is a binary file of a kind that dynotune does not know; {EXPORT}")
    raise InputError(
        "it is no text in UTF-8, UTF-16 or Windows-1252; name its code page, as in --encoding cp1251; "
        "--encoding utf-8 reads past stray bytes"
    )


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    stripped = (line.lstrip("\ufeff").replace("\x1a", "") for line in lines)
    if delimiter == " ":
        stripped = (line.strip() for line in stripped)
    reader = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    line, width = 1, 0
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter, width):
                raise csv.Error("a quote is not closed")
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
