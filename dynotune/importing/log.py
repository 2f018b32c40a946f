"""Another tool's log as arrays, whatever its format was, and the account of how it was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policies.problem import Array

Rows = NDArray[np.int64]
INVALID = np.inf
"""Something was logged, but no number. NaN means that nothing was."""
_STRETCHES_SHOWN = 6


@dataclass(frozen=True)
class Options:
    """The user's answers to what a file leaves open."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Our name to the log's. An empty one says that the log has no such column."""
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Log:
    """The columns that the campaign asks for, under its names."""

    rows: Rows
    """The number by which the user finds each row in the file."""
    values: Mapping[str, Array]
    texts: Mapping[str, Sequence[str]]
    units: Mapping[str, str]


class Account:
    """What became of every row."""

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
        return [
            f"{len(rows)} ({self.noun}{'s' * (len(rows) > 1)} {_stretches(rows)}): {text}"
            for text, rows in joined.items()
        ]

    def as_document(self) -> dict[str, object]:
        return {
            "reading": self.reading,
            "columns": self.columns,
            "rows": self.rows,
            "taken": self.taken,
            "left_out": self.listing(self.left_out),
            "remarks": self.listing(self.remarks),
        }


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
