"""The numbers that loggers write where they have no reading."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.files.tables.account import Account
from drivers.files.tables.log import INVALID, Log
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Array, Mask

_NINES = [10.0**digits - rest for digits in range(4, 11) for rest in (1, 0.1, 0.01, 0.001)]
_INTEGER_ENDS = [2.0**bits - rest for bits in (15, 16, 24, 31, 32, 63, 64) for rest in (0, 1, 2)]
_SCALED_ENDS = [327.67, 327.68, 655.35, 3276.7, 3276.8, 6553.5]
_USUAL = np.array([*_NINES, *_INTEGER_ENDS, *_SCALED_ENDS, 999, 999.25, 999.9, 999.99, 1e9, 1e10, 1e12, 1e20])
"""With either sign. So is anything from `_HUGE` on, such as SCPI's 9.9e37 and the largest floats."""
_HUGE = 1e29
_AT_REST = (0, -1, -40, -99, -273.15)
"""What a sensor that is off may show. Any of them may be a reading too."""
_SURE = 9999
"""A smaller positive one may well be a reading."""
_APART = 4
_FAR_APART = 10_000


def without_no_values(log: Log, wanted: Wanted, given: Sequence[float] | None, account: Account) -> Log:
    """Unless the user has `given` some, a usual one is missing where it is unlike the rest of its column."""
    values = dict(log.values)
    for name in (it for it in wanted.numbers if it in values):
        column = values[name]
        lacking = _among(column, given or ())
        # An actuator is held against its range, and may have any value within that.
        sure, doubtful = _suspects(np.where(lacking | (name in wanted.actuators), np.nan, column))
        if given is None:
            lacking, advice = sure, "; --no-value none takes it as a reading"
        else:
            doubtful, advice = doubtful | sure, ""
        for number in np.unique(column[lacking])[:5]:
            account.remark(
                f'{name} = {number:.10g} is read as the logger\'s "no value", so it is missing{advice}',
                log.rows[lacking & (column == number)],
            )
        for number in np.unique(column[doubtful])[:5]:
            account.remark(
                f"{name} = {number:.10g} is unlike the rest; "
                f"if it means no value, give --no-value={number:.10g}",
                log.rows[doubtful & (column == number)],
            )
        values[name] = np.where(lacking, INVALID, column) if lacking.any() else column
    return replace(log, values=values)


def _among(column: Array, numbers: Sequence[float] | Array) -> Mask:
    """Single precision may have rounded them."""
    with np.errstate(over="ignore"):
        rounded, wanted = column.astype(np.float32), np.array(numbers, dtype=np.float32)
    found: Mask = np.isfinite(column) & (rounded >= wanted.min(initial=np.inf))
    found[found] = np.isin(rounded[found], wanted)
    return found


def _suspects(column: Array) -> tuple[Mask, Mask]:
    """The rows that surely hold no reading, and those that may not."""
    finite, size = np.isfinite(column), np.abs(column)
    usual = finite & (_among(size, _USUAL) | (size >= _HUGE))
    others = column[finite & ~usual]
    if not others.size:
        sure = usual & ((size >= _SURE) | (column <= -999))
        return sure, np.zeros_like(sure)
    typical = np.quantile(np.abs(others[:: len(others) // 10_000 + 1]), 0.75, method="lower")
    apart = usual & ((size > _APART * np.abs(others).max()) | ((column < 0) & (others.min() >= 0)))
    sure = apart & ((size >= _SURE) | (column < 0))
    apart |= usual & (size > 2 * np.abs(others).max())
    resting = _among(column, _AT_REST)
    if (
        resting.any()
        and len(rest := column[finite & ~usual & ~resting]) > 1
        and 2 * rest.min() > rest.max() > 10
    ):
        apart |= resting
    return sure, ~sure & (apart | (finite & (size > _FAR_APART * typical) & (typical > 0)))
