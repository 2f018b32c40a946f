"""How a log was read, and what became of each of its rows."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.tables.log import Rows

_STRETCHES_SHOWN = 6


class Account:
    """The readers fill it in as they go."""

    def __init__(self) -> None:
        self.noun = "line"
        """What the numbers of the rows count."""
        self.reading: list[str] = []
        """Each choice that was made in reading the file."""
        self.columns: dict[str, str] = {}
        self.rows = 0
        self.points = 0
        self.left_out: dict[str, list[Rows]] = {}
        self.remarks: dict[str, list[Rows]] = {}
        """About rows that were taken."""
        self.notes: list[str] = []
        """What was assumed, or could not be checked."""
        self.doubt = ""
        """An assumption that may be the cause if the import fails."""

    @property
    def taken(self) -> int:
        return self.rows - sum(len(rows) for parts in self.left_out.values() for rows in parts)

    def leave_out(self, reason: str, rows: ArrayLike) -> None:
        _add(self.left_out, reason, rows)

    def remark(self, text: str, rows: ArrayLike) -> None:
        _add(self.remarks, text, rows)

    def listing(self, entries: Mapping[str, list[Rows]]) -> list[str]:
        """One line for each entry, such as "3 (lines 4-5, 9): the reason"."""
        joined = {text: np.sort(np.concatenate(parts)) for text, parts in entries.items()}
        return [f"{len(rows)} ({self.where(rows)}): {text}" for text, rows in joined.items()]

    def where(self, rows: Rows) -> str:
        """As in "lines 4-5, 9"."""
        return f"{self.noun}{'s' * (len(rows) > 1)} {_stretches(rows)}"

    def as_document(self) -> dict[str, object]:
        return {
            "reading": self.reading,
            "columns": self.columns,
            "rows": self.rows,
            "taken": self.taken,
            "left_out": self.listing(self.left_out),
            "remarks": self.listing(self.remarks),
            "notes": self.notes,
        }


def describe_import(account: Account) -> str:
    sections = {
        "Read as": ["; ".join(account.reading)],
        "Columns": [f'{name} from "{text}"' for name, text in account.columns.items() if text != name],
        "Left out": account.listing(account.left_out),
        "Taken, but": account.listing(account.remarks),
        "Please check": account.notes,
    }
    title = f"Took {account.taken} of {account.rows} rows, as {account.points} points."
    return "\n\n".join(
        [title, *("\n  ".join([f"{name}:", *lines]) for name, lines in sections.items() if lines)]
    )


def _add(entries: dict[str, list[Rows]], text: str, rows: ArrayLike) -> None:
    if (numbers := np.asarray(rows, dtype=np.int64)).size:
        entries.setdefault(text, []).append(numbers)


def _stretches(rows: Rows) -> str:
    breaks = np.flatnonzero(np.diff(rows) > 1)[:_STRETCHES_SHOWN]
    firsts, lasts = rows[np.r_[0, breaks + 1]], rows[np.r_[breaks, -1]]
    shown = [
        str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts, strict=True)
    ]
    return ", ".join(shown if len(shown) <= _STRETCHES_SHOWN else [*shown[:-1], "..."])
