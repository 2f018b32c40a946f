"""Another tool's log as arrays, whatever its format was."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.files.arrays import Array

Rows = NDArray[np.int64]
INVALID = np.inf
"""Something was logged, but no number. NaN means that nothing was."""
GAP_PERIODS = 5
"""A signal is lost after this many times its usual period."""
SLOWEST_SERIES_S = 10.0
"""Rows that are usually further apart than this are points or modes, and no samples."""


@dataclass(frozen=True)
class Options:
    """The user's answers to what a file leaves open."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Our name to the log's. An empty one says that the log has no such column."""
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    no_value: Sequence[float] | None = None
    """The numbers that the logger writes where it has no reading. Without them, the usual ones are sought."""


@dataclass(frozen=True, eq=False)
class Log:
    """The columns that were asked for, under the names that they were asked by."""

    rows: Rows
    """The number by which the user finds each row in the file."""
    values: Mapping[str, Array]
    texts: Mapping[str, Sequence[str]]
    units: Mapping[str, str]
    own_times: Mapping[str, Array] = field(default_factory=dict)
    """For each column, its times, if the table has a time column for each raster."""
    guessed_time: str = ""
    """The heading of the time column, if only its unit or its cells say that it may be one."""
