"""The stretches of a time series in which the settings stand still."""

from collections.abc import Iterator, Mapping

import numpy as np

from controller.campaign import Campaign
from controller.campaign.cells import condition_tolerance
from drivers.files.tables.log import GAP_PERIODS
from dynotune.desk.importing.timing import period_of
from policies.problem import Array, Mask

_FEWEST_CYCLIC = 4


def tolerances_of(campaign: Campaign) -> dict[str, float]:
    """1 % of the range either way, but so that one step of a coarse actuator ends a hold."""
    tolerances = {name: condition_tolerance(it) for name, it in campaign.conditions.items()}
    for name, it in campaign.actuators.items():
        usual = (it.max - it.min) / 100
        coarse = 0.45 * it.resolution if it.resolution and it.resolution >= usual else usual
        tolerances[name] = it.readback_tolerance or min(usual, coarse)
    return tolerances


def steadily_rising(times_s: Array, gap_s: float) -> tuple[Array, Mask]:
    """Time from 0 that never goes back, as that of joined logs does; and the rows that follow a jump."""
    known = np.isfinite(times_s)
    steps = np.zeros(len(times_s))
    steps[known] = np.diff(times_s[known], prepend=times_s[known][:1])
    return np.cumsum(np.maximum(steps, 0)), (steps < 0) | (steps > gap_s)


def held_settings(
    times_s: Array,
    logged: Mapping[str, Array],
    tolerances: Mapping[str, float],
    jumps: Mask,
    least_s: float,
    stale_s: float,
) -> tuple[dict[str, Array], list[str]]:
    """Each setting in every row, and the names of those that are logged only when they change.

    Such a one keeps its value until the next, or until the log has a gap. A cyclic one, which shows itself
    by being logged all through some hold, keeps its value only until it is overdue.
    """
    rows, settings, ages_s = np.arange(len(times_s)), dict(logged), {}
    for name, values in logged.items():
        if np.isnan(values).any():
            latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
            settings[name], ages_s[name] = values[latest], times_s - times_s[latest]
    if not ages_s:
        return settings, []
    known = np.all([np.isfinite(it) for it in settings.values()], 0)
    holds = list(find_holds(times_s, settings, tolerances, known, jumps, least_s))
    since_jump_s = times_s - times_s[np.maximum.accumulate(np.where(jumps, rows, 0))]
    on_change = []
    for name, age_s in ages_s.items():
        sampled = ~np.isnan(logged[name])
        in_holds = (times_s[hold][sampled[hold]] for hold in holds)
        is_cyclic = any(len(it) >= _FEWEST_CYCLIC and np.ptp(it[1:-1]) >= least_s / 4 for it in in_holds)
        fresh = age_s <= max(stale_s, GAP_PERIODS * period_of(times_s[sampled]))
        # One that pauses only once, and for good, was lost.
        if not is_cyclic and np.diff(times_s[sampled]).max(initial=0) >= least_s:
            fresh |= age_s <= since_jump_s
            on_change.append(name)
        settings[name] = np.where(fresh, settings[name], np.nan)
    return settings, on_change


def find_holds(
    times_s: Array,
    settings: Mapping[str, Array],
    tolerances: Mapping[str, float],
    kept: Mask,
    jumps: Mask,
    least_s: float,
) -> Iterator[slice]:
    """The stretches of `least_s` or more in which each setting stays in a band of ± its tolerance."""
    scaled = np.column_stack(
        [np.where(kept, it, 0) / (2 * tolerances[name]) for name, it in settings.items()]
    )
    breaks = jumps[1:] | ~kept[1:] | ~kept[:-1] | (np.abs(np.diff(scaled, axis=0)) > 1).any(axis=1)
    edges = np.r_[0, np.flatnonzero(breaks) + 1, len(kept)]
    firsts, ends = edges[:-1], edges[1:]
    promising = kept[firsts] & (times_s[ends - 1] - times_s[firsts] >= least_s)
    for first, end in zip(firsts[promising].tolist(), ends[promising].tolist(), strict=True):
        while first < end:
            stop = first + _still_rows(scaled[first:end])
            if times_s[stop - 1] - times_s[first] >= least_s:
                yield slice(first, stop)
            first = stop


def _still_rows(scaled: Array) -> int:
    """How many rows hold still. Looking twice as far each time keeps the whole cut linear."""
    reach = 32
    while True:
        ahead = scaled[:reach]
        moved = (np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead) > 1).any(axis=1)
        if moved.any() or reach >= len(scaled):
            return int(moved.argmax()) or len(ahead)
        reach *= 2
