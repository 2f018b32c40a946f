"""Whether a log is a time series, and its times in seconds."""

import math

import numpy as np

from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.account import Account
from drivers.files.tables.log import SLOWEST_SERIES_S, Log
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Array

_UNIX_TIME = {"ms": 1e12, "us": 1e15, "ns": 1e18}
"""From 2001 to 2033, it lies between each of these and its double."""
_FEWEST_REPEATS = 4


def period_of(times_s: Array) -> float:
    """The usual time between samples: infinite if there are not two. Coarse stamps may repeat."""
    steps = np.diff(times_s[np.isfinite(times_s)])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.inf


def seconds_per_tick(times: Array, unit: str, wanted: Wanted, account: Account) -> float:
    """A word that is no unit, such as "CLOCK", counts as none where the user has named the column."""
    if units.is_time(unit) or ":" in unit:
        return units.seconds_in(unit)
    if units.is_known(unit) or (units.canonical(unit) and wanted.time not in wanted.mapped):
        raise InputError(
            f'the time is in "{unit}", not in s, ms, µs, min or h; name its column with '
            "--map time=COLUMN, or take each row as a point with --map time="
        )
    first = next(iter(times[np.isfinite(times)]), 0.0)
    assumed = next((it for it, least in _UNIX_TIME.items() if least <= first < 2 * least), "s")
    note = f"the time has no unit: {'seconds' if assumed == 's' else assumed} are assumed"
    account.notes += [note] * (note not in account.notes)
    return units.seconds_in(assumed)


def series_times(log: Log, wanted: Wanted, account: Account) -> Array | None:
    """The time of each row in seconds, or None if each row is a point."""
    repeats = _settings_repeat(log, wanted)
    if wanted.time in log.values and len(log.rows) and (repeats or not log.guessed_time):
        times = log.values[wanted.time]
        times_s = times * seconds_per_tick(times, log.units[wanted.time], wanted, account)
        period_s, steps = period_of(times_s), np.diff(times_s[np.isfinite(times_s)])
        rises = not log.guessed_time or (steps < 0).sum() <= 0.01 * len(steps) < 0.1 * (steps > 0).sum()
        if rises and (period_s <= SLOWEST_SERIES_S or wanted.time in wanted.mapped):
            account.reading.append(f"a time series with a row every {period_s:.3g} s")
            if log.guessed_time:
                account.columns[wanted.time] = log.guessed_time
                account.notes.append(
                    f'"{log.guessed_time}" is taken for the time; --map time= takes each row as a point'
                )
            return times_s
        if not log.guessed_time:
            apart = f"over {SLOWEST_SERIES_S:g} s apart" if period_s < math.inf else "without a rising time"
            account.reading.append(f"rows {apart} (--map time=COLUMN would cut them as a time series)")
    account.reading.append("one point to a row")
    if wanted.seeks_time and (repeats or log.guessed_time):
        account.notes.append(
            "if these rows are raw samples, and no steady points, name their time with "
            f"--map 'time={log.guessed_time or 'COLUMN'}'"
        )
    return None


def _settings_repeat(log: Log, wanted: Wanted) -> bool:
    """Whether most rows have about the settings of the row before, as raw samples do."""
    moves = np.zeros(max(len(log.rows) - 1, 0), dtype=bool)
    for name in wanted.settings:
        rows = np.flatnonzero(np.isfinite(log.values[name]))
        if len(values := log.values[name][rows]):
            moves[rows[1:] - 1] |= np.abs(np.diff(values)) > max(np.ptp(values), np.abs(values).max()) / 50
    return bool(
        len(log.rows) >= 1.5 * _FEWEST_REPEATS and (moves.sum() + 1) * _FEWEST_REPEATS <= len(log.rows)
    )
