"""Users' tables, as text or as a workbook, read as named columns of numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.errors import InputError, errors_in
from controller.spreadsheets.account import Account
from controller.spreadsheets.binary import first_bytes, refuse_if_known
from controller.spreadsheets.delimited import read_delimited
from controller.spreadsheets.log import Log, Options, Rows
from controller.spreadsheets.names import Names
from controller.spreadsheets.units import check_units, seconds_in
from controller.spreadsheets.workbook import WORKBOOK_MARKS, read_workbook
from policies.problem import Array

__all__ = ["Columns", "Options", "read_columns", "read_spreadsheet"]

_ADVICE_OF_A_FLAG = re.compile(r"; [^;\n]*--(encoding|decimal|sheet)\b.*")
_SAVE_PLAINLY = "save the table alone as CSV, in UTF-8, with decimal points and no thousands marks"


@dataclass(frozen=True, eq=False)
class Columns:
    values: Mapping[str, Array]
    """Finite throughout. One named "time" is in seconds."""
    units: Mapping[str, str]
    rows: Rows
    """The line of each row in the file."""
    notes: Sequence[str]
    """What the user should be told: rows that were no data, and units that could not be checked."""


def read_columns(
    path: Path,
    names: Sequence[str],
    *,
    optional: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Columns:
    """A table that must be whole. `aliases` has the file's heading for a name. Raises `InputError`."""
    account = Account()
    with errors_in(path):
        try:
            log = read_spreadsheet(path, Names(names, optional, aliases or {}), Options(), account)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from error
        except InputError as error:  # Only an import has flags.
            raise InputError(_ADVICE_OF_A_FLAG.sub(f"; {_SAVE_PLAINLY}", str(error))) from error
        if not len(log.rows):
            raise InputError("it has names, but no rows of data")
        if broken := {reason: rows for reason, rows in account.left_out.items() if " cells " in reason}:
            raise InputError("\n".join(account.listing(broken)))
        values = {name: it for name, it in log.values.items() if name in account.columns}
        for name, column in values.items():
            if (lines := log.rows[~np.isfinite(column)]).size:
                raise InputError(f"{account.noun} {lines[0]}: {name} is empty or not a number")
        found = {name: log.units[name] for name in values}
        if "time" in values:
            values["time"], found["time"] = values["time"] * seconds_in(found["time"]), "s"
        unchecked = check_units(found, units or {}, account.columns)
    return Columns(values, found, log.rows, [*account.listing(account.left_out), *account.notes, *unchecked])


def read_spreadsheet(path: Path, names: Names, options: Options, account: Account) -> Log:
    """Flawed rows and cells are left to the caller. Raises `InputError` or `OSError`."""
    refuse_if_known(start := first_bytes(path))
    read = read_workbook if start.startswith(WORKBOOK_MARKS) else read_delimited
    return read(path, names, options, account)
