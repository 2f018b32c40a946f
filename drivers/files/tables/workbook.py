"""Spreadsheets: XLSX, and the older and open formats that calamine reads too."""

import contextlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from drivers.files.tables.account import Account
from drivers.files.tables.cells import Numbers, Row, Sheet, all_rows
from drivers.files.tables.header import Header, find_header
from drivers.files.tables.log import Log, Options
from drivers.files.tables.names import Names
from drivers.files.tables.table import read_table

WORKBOOK_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_CELLS = 50_000_000
"""A sheet is held whole, with the empty cells between its corners."""
_FAR_CORNER = re.compile(rb'<dimension ref="[A-Z]+[0-9]+:([A-Z]{1,3})([0-9]{1,9})"')


def read_workbook(path: Path, names: Names, options: Options, account: Account) -> Log:
    with _opened(path) as book:
        sheet, header = _choose_sheet(book, names, options.sheet)
    account.noun = "row"
    account.reading.append(f'sheet "{sheet.name}"')
    return read_table(_rows(sheet), header, names, Numbers(options.decimal, presumed=None), account)


def workbook_sheets(path: Path) -> list[Sheet]:
    with _opened(path) as book:
        return [Sheet(name, all_rows(_rows(book.get_sheet_by_name(name)))) for name in book.sheet_names]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[CalamineWorkbook]:
    try:
        _check_size(path)
        with path.open("rb") as file:  # By its content, whatever its name ends in.
            yield CalamineWorkbook.from_filelike(file)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"it is damaged, locked or no workbook ({error}); save it as XLSX or CSV") from error


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if not any(it.startswith("xl/") or it == "content.xml" for it in archive.namelist()):
            raise InputError("it is a ZIP archive, and no workbook; unpack it first")
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save it as CSV"
            )
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = _FAR_CORNER.search(part.read(4096))
            columns = sum((it - 64) * 26**n for n, it in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > MAX_CELLS:
                raise InputError(
                    f"a sheet reaches to {(corner[1] + corner[2]).decode()}, past the limit of "
                    f"{MAX_CELLS:,} cells; delete stray cells, or save it as CSV"
                )


def _choose_sheet(book: CalamineWorkbook, names: Names, given: str | None) -> tuple[CalamineSheet, Header]:
    if given is not None and given not in book.sheet_names:
        raise InputError(f'--sheet: there is no "{given}"; {suggestion(given, book.sheet_names)}')
    best: list[tuple[CalamineSheet, Header]] = []
    most = -1
    for name in book.sheet_names if given is None else [given]:
        sheet = book.get_sheet_by_name(name)
        header = find_header(_rows(sheet), names)
        score = header.score
        if score > most:
            most, best = score, []
        if score == most:
            best.append((sheet, header))
    if not best:
        raise InputError("it has no sheet")
    if len(best) > 1 and most:
        rivals = " and ".join(f'"{sheet.name}"' for sheet, _ in best)
        raise InputError(f"the sheets {rivals} fit equally well; choose one with --sheet")
    return best[0]


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [float(it) if type(it) in (int, float) else str(it) for it in cells]  # type: ignore[arg-type]
