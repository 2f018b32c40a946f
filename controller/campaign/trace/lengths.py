"""How much each row counts: by its weight, by its duration, or by the time until the next row."""

from dataclasses import dataclass

import numpy as np

from controller.campaign.cycle import DURATION, MAX_CELLS, TIME, WEIGHT, Cycle
from controller.campaign.trace.headings import MODE
from drivers.files.errors import InputError
from drivers.files.tables import units
from drivers.files.tables.columns import Columns
from drivers.files.tables.log import GAP_PERIODS, SLOWEST_SERIES_S
from policies.problem import Array

_MOST_MODES = 32
"""A longer table with neither weights nor times is a recording."""
_MOST_RISING_BY_CHANCE = 5
"""If more lengths than these stand in rising order, they may well be the times at which the modes end."""
_FEWEST_FAST, _FEWEST_SLOW = 4, 20
"""So many usual intervals show that a logger wrote the rows: up to `SLOWEST_SERIES_S` apart, or further."""
_JITTER_S = 1.0


@dataclass(frozen=True, eq=False)
class Lengths:
    of_rows: Array
    """In any unit. NaN for a row that has no time."""
    are_samples: bool
    """Whether the rows are a recording, which can spare one. In a table of modes, every row matters."""
    notes: list[str]
    unit_s: float = 0.0
    """What a length of 1 is in seconds; 0 if the lengths are no times."""


def lengths_of(trace: Columns, cycle: Cycle) -> Lengths:
    """Raises `InputError`."""
    stated, notes = _stated_lengths(trace, cycle)
    times_s, heading = (
        _times_s(trace, is_needed=not stated),
        trace.guessed_time or trace.account.columns.get(TIME, ""),
    )
    is_logged = times_s is not None and _is_logged(times_s)
    if stated == DURATION and is_logged and DURATION not in cycle.columns:
        notes.append(_unused(trace, DURATION, "the rows have a clock"))
    elif stated:
        factors = _factors(trace, stated)
        notes.append(f'Each row counts by its {stated}, in "{trace.account.columns[stated]}".')
        if times_s is None or not is_logged or stated == DURATION:
            return Lengths(factors, False, notes, _longest_s(trace, DURATION) if stated == DURATION else 0.0)
        clocked = _by_clock(trace, times_s, cycle.gap_s)
        return Lengths(factors * clocked.of_rows, True, notes + clocked.notes)
    if times_s is None:
        notes.append(
            "It has no time column, and no weights or durations, so every row counts the same. "
            "If it has one, name it in cycle.columns."
        )
        return Lengths(np.ones(len(trace.rows)), len(trace.rows) > _MOST_MODES, notes)
    if not is_logged and TIME not in cycle.columns and _holds_durations(trace, times_s, heading):
        notes.append(
            f'"{heading}" is read as the length of each mode. If it is a clock, write {_key(TIME, heading)}.'
        )
        return Lengths(_factors(trace, TIME), False, notes, _longest_s(trace, TIME))
    notes += [f'"{heading}" is taken for the time.'] * bool(trace.guessed_time)
    clocked = _by_clock(trace, times_s, cycle.gap_s)
    return Lengths(clocked.of_rows, True, notes + clocked.notes, 1.0)


def _longest_s(trace: Columns, name: str) -> float:
    unit = trace.units[name]
    return 0.0 if units.is_share(unit) else float(trace.values[name].max()) * units.seconds_in(unit)


def _key(name: str, heading: str) -> str:
    return f'cycle.columns = {{ {name} = "{heading}" }}'


def _unused(trace: Columns, name: str, reason: str) -> str:
    heading = trace.account.columns[name]
    return f'"{heading}" is not used, since {reason}. To use it, write {_key(name, heading)}.'


def _stated_lengths(trace: Columns, cycle: Cycle) -> tuple[str, list[str]]:
    """The column of weights or durations, if there is one; and a note on one that only has such a name."""
    notes: list[str] = []
    for name in sorted((WEIGHT, DURATION), key=lambda it: it not in cycle.columns):
        if name in trace.values and name not in trace.required:
            unit = trace.units[name]
            is_other = units.is_known(unit) and not units.is_time(unit) and not units.is_share(unit)
            if name in cycle.columns or not is_other:
                return name, notes
            notes.append(_unused(trace, name, f"it is in {unit}"))
    return "", notes


def _factors(trace: Columns, name: str) -> Array:
    trace.refuse_holes(name)
    factors = trace.values[name]
    if (lines := trace.rows[factors < 0]).size:
        raise InputError(f"{trace.account.noun} {lines[0]}: the {name} is negative")
    if not factors.any():
        raise InputError(f"every {name} is 0")
    return np.asarray(factors / factors.max())


def _times_s(trace: Columns, *, is_needed: bool) -> Array | None:
    """A column that has only the unit of a time, such as an injection's, is none in a long table."""
    if TIME not in trace.values or len(trace.rows) == 1:
        return None
    if is_needed and not trace.guessed_time and not np.isfinite(trace.values[TIME]).any():
        trace.refuse_holes(TIME)
    times = np.where(np.isfinite(trace.values[TIME]), trace.values[TIME], np.nan)
    times_s = times * units.seconds_in(trace.units[TIME])
    if trace.guessed_time and not _is_logged(times_s) and len(times_s) > _MOST_MODES:
        return None
    return times_s


def _is_logged(times_s: Array) -> bool:
    """Whether the times rise as a logger's do: in many rows, or in short steps that are mostly alike."""
    steps = np.diff(times_s[~np.isnan(times_s)])
    if (steps < 0).any() or not (steps := steps[steps > 0]).size:
        return False
    usual = np.median(steps)
    is_even = np.mean(np.abs(steps - usual) < usual / 2) > 0.7
    return bool(
        len(steps) > MAX_CELLS or (usual <= SLOWEST_SERIES_S and (is_even or len(steps) > _MOST_MODES))
    )


def _holds_durations(trace: Columns, times_s: Array, heading: str) -> bool:
    """Whether times that no logger wrote are lengths. Raises `InputError` if they may be a clock too."""
    known = times_s[~np.isnan(times_s)]
    if len(known) > MAX_CELLS or not len(known) or known[0] <= 0:
        return False
    steps = np.diff(known)
    is_even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
    may_be_clock = (steps > 0).all() and (is_even or len(known) > _MOST_RISING_BY_CHANCE)
    if MODE in trace.account.columns and MODE not in trace.required:
        if not may_be_clock and not trace.guessed_time:
            return True
    elif is_even and len(known) > _MOST_RISING_BY_CHANCE:
        return False
    raise InputError(
        f'"{heading}" may be the length of each row, or the time at which it starts; write '
        f"{_key(DURATION, heading)} or {_key(TIME, heading)}"
        + f", or {_key(TIME, '')} if it is neither"
        * bool(trace.guessed_time)
    )


def _by_clock(trace: Columns, times_s: Array, gap_s: float | None) -> Lengths:
    """A row holds until the next. The last, and one before a gap, hold for the usual interval."""
    timed, account = ~np.isnan(times_s), trace.account
    lines, intervals = trace.rows[timed], np.diff(times_s[timed])
    if (back := np.flatnonzero(intervals < 0)).size:
        raise InputError(
            f"the time goes back in {account.noun} {lines[back[0] + 1]}; sort the rows, or mend it; "
            f"if it is the length of each row, write {_key(DURATION, account.columns.get(TIME, 'HEADING'))}"
        )
    if not 0 < intervals.sum() < np.inf:
        raise InputError("its time does not advance")
    steps = intervals[intervals > 0]
    usual, common = np.quantile(steps, [0.5, 0.75], method="lower")
    long = intervals > (gap_s or max(GAP_PERIODS * common, _JITTER_S))
    fewest = _FEWEST_FAST if common <= SLOWEST_SERIES_S else _FEWEST_SLOW
    notes = []
    if long.any() and (gap_s or len(steps) - long.sum() >= fewest):
        notes.append(
            f"The time has {long.sum()} gap(s) of {intervals[long].sum():g} s in all, after "
            f"{account.where(lines[:-1][long])}. A gap does not count."
            + " If the engine ran on, set cycle.gap_s above its length."
            * (not gap_s)
        )
        intervals[long] = min(usual, gap_s or usual)
    elif not gap_s and intervals.max() > max(GAP_PERIODS * usual, _JITTER_S):
        notes.append(
            f"The longest row, on {account.where(lines[[intervals.argmax()]])}, counts for "
            f"{intervals.max():g} s. If that is a gap in the recording, set cycle.gap_s below it."
        )
    lengths = np.full(len(times_s), np.nan)
    lengths[timed] = np.append(intervals, np.median(intervals[intervals > 0]))
    return Lengths(lengths, True, notes)
