"""Users' tables, as text or as a workbook, read as named columns of numbers."""

from pathlib import Path

from drivers.files.tables.account import Account
from drivers.files.tables.binary import first_bytes, refuse_if_known
from drivers.files.tables.cells import Sheet
from drivers.files.tables.delimited import delimited_sheet, read_delimited
from drivers.files.tables.log import Log, Options
from drivers.files.tables.names import Names
from drivers.files.tables.other_formats import naming_other_formats
from drivers.files.tables.workbook import WORKBOOK_MARKS, read_workbook, workbook_sheets

__all__ = ["read_sheets", "read_spreadsheet"]


def read_spreadsheet(path: Path, names: Names, options: Options, account: Account) -> Log:
    """Flawed rows and cells are left to the caller. Raises `InputError` or `OSError`."""
    refuse_if_known(start := first_bytes(path))
    if start.startswith(WORKBOOK_MARKS):
        return read_workbook(path, names, options, account)
    with naming_other_formats(start):
        return read_delimited(path, names, options, account)


def read_sheets(path: Path) -> list[Sheet]:
    """Every cell, for a small table that has no row of names. Raises `InputError` or `OSError`."""
    return workbook_sheets(path) if first_bytes(path).startswith(WORKBOOK_MARKS) else [delimited_sheet(path)]
