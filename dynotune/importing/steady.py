"""Cuts a time series into steady points, by the campaign's own rules of measuring."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Breach, Kind, Point, Series, Status
from controller.rig.measuring import average
from dynotune.importing.account import Account
from dynotune.importing.columns import Wanted
from dynotune.importing.judging import breach_in, condition_tolerance, judged, within_ranges
from dynotune.importing.log import Log
from dynotune.importing.sieve import Sieve, statuses_of
from policies.problem import Array, Mask

SLOWEST_SERIES_S = 10.0
"""Rows that are usually further apart than this are points already."""
GAP_PERIODS = 5
"""A signal is lost after this many times its usual period, or `stale_s` if that is longer."""
_BLOCK_SAMPLES = 100_000
_INSTANT_S = 1e-6


def period_of(times_s: Array) -> float:
    """The usual time between samples: infinite if there are not two. Coarse stamps may repeat."""
    steps = np.diff(times_s[np.isfinite(times_s)])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.inf


def steady_points(
    log: Log, times_s: Array, campaign: Campaign, wanted: Wanted, account: Account
) -> tuple[list[Point], Iterator[Series]]:
    """One point for each hold that is long enough, and the samples for the journal."""
    measure, sieve, period_s = campaign.measure, Sieve(log, account), period_of(times_s)
    sieve.drop("the time is missing", ~np.isfinite(times_s))
    if statuses := statuses_of(log, wanted):
        sieve.drop_faulty(statuses)
    times_s, jumps = _steadily_rising(times_s, max(measure.stale_s, GAP_PERIODS * period_s))
    settings = {name: _held(times_s, log.values[name], measure.stale_s) for name in wanted.settings}
    channels = {name: log.values[name] for name in wanted.channels if name in log.values}
    tolerances = _tolerances(campaign)
    sieve.drop_unset(campaign, settings, tolerances)

    period_s = period_s if math.isfinite(period_s) else 0.0
    needed_s = measure.settle_s + measure.average_s
    scaled = np.column_stack(
        [np.where(sieve.kept, it, 0) / (2 * tolerances[name]) for name, it in settings.items()]
    )
    points: list[Point] = []
    long_enough, used = np.zeros((2, len(times_s)), dtype=bool)
    for first, end in _holds(scaled, times_s, sieve.kept, jumps, needed_s - period_s - _INSTANT_S):
        hold = slice(first, end)
        long_enough[hold] = True
        if point := _point(campaign, times_s[hold], _cut(settings, hold), _cut(channels, hold)):
            used[hold] = True
            points.append(replace(point, remarks={account.noun: int(log.rows[first])}))
            for name in channels.keys() - point.measured.keys():
                account.remark(
                    f"{name} is missing from the point that starts here", log.rows[first : first + 1]
                )
    for row, breach in _crossings(campaign, times_s, settings, channels):
        if sieve.kept[row] and not used[row]:
            long_enough[row] = used[row] = True
            points.append(_trip(breach, float(times_s[row]), {account.noun: int(log.rows[row])}))
    points = [replace(it, index=n) for n, it in enumerate(sorted(points, key=lambda it: it.started_s))]
    sieve.drop(
        f"the settings did not hold still for measure.settle_s + measure.average_s = {needed_s:g} s, each "
        "within its readback_tolerance; change those, or take each row as a point with --map time=",
        ~long_enough,
    )
    sieve.drop("no channel has a value at the end of the hold", ~used)
    account.points = len(points)
    return points, _series(times_s, {name: log.values[name] for name in (*settings, *channels)})


def _tolerances(campaign: Campaign) -> dict[str, float]:
    """1 % of the range either way, but so that one step of a coarse actuator ends a hold."""
    tolerances = {name: condition_tolerance(it) for name, it in campaign.conditions.items()}
    for name, it in campaign.actuators.items():
        usual = (it.max - it.min) / 100
        coarse = 0.45 * it.resolution if it.resolution and it.resolution >= usual else usual
        tolerances[name] = it.readback_tolerance or min(usual, coarse)
    return tolerances


def _steadily_rising(times_s: Array, gap_s: float) -> tuple[Array, Mask]:
    """Time from 0 that never goes back, as that of joined logs does; and the rows that follow a jump."""
    known = np.isfinite(times_s)
    steps = np.zeros(len(times_s))
    steps[known] = np.diff(times_s[known], prepend=times_s[known][:1])
    return np.cumsum(np.maximum(steps, 0)), (steps < 0) | (steps > gap_s)


def _held(times_s: Array, values: Array, stale_s: float) -> Array:
    """A setting that is logged less often than the rows keeps its value until it is overdue."""
    logged = ~np.isnan(values)
    if logged.all():
        return values
    latest = np.maximum.accumulate(np.where(logged, np.arange(len(values)), 0))
    fresh = times_s - times_s[latest] <= max(stale_s, GAP_PERIODS * period_of(times_s[logged]))
    return np.where(fresh, values[latest], np.nan)


def _holds(
    scaled: Array, times_s: Array, kept: Mask, jumps: Mask, least_s: float
) -> Iterator[tuple[int, int]]:
    """The stretches of `least_s` or more in which no column of `scaled` spans more than 1."""
    breaks = jumps[1:] | ~kept[1:] | ~kept[:-1] | (np.abs(np.diff(scaled, axis=0)) > 1).any(axis=1)
    edges = np.r_[0, np.flatnonzero(breaks) + 1, len(kept)]
    firsts, ends = edges[:-1], edges[1:]
    promising = kept[firsts] & (times_s[ends - 1] - times_s[firsts] >= least_s)
    for first, end in zip(firsts[promising].tolist(), ends[promising].tolist(), strict=True):
        while first < end:
            stop = first + _still_rows(scaled[first:end])
            if times_s[stop - 1] - times_s[first] >= least_s:
                yield first, stop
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


def _point(
    campaign: Campaign, times_s: Array, settings: Mapping[str, Array], channels: Mapping[str, Array]
) -> Point | None:
    def last(span_s: float) -> slice:
        return slice(
            min(int(times_s.searchsorted(times_s[-1] - span_s + _INSTANT_S)), len(times_s) - 1), None
        )

    window = last(campaign.measure.average_s)
    samples = {name: it[~np.isnan(it)] for name, it in _cut(channels, window).items()}
    means = {name: average(values.tolist()) for name, values in samples.items()}
    if not (measured := {name: mean for name, (mean, _) in means.items() if math.isfinite(mean)}):
        return None
    drifting = [
        name
        for name, it in campaign.measure.steady.items()
        if name in channels
        and abs(_slope(times_s[last(it.window_s)], channels[name][last(it.window_s)])) >= it.slope
    ]
    point = Point(
        index=0,
        kind=Kind.IMPORTED,
        setpoints=within_ranges(
            campaign, {name: average(it[window].tolist())[0] for name, it in settings.items()}
        ),
        status=Status.UNSETTLED if drifting else Status.OK,
        measured=measured,
        sem={name: sem for name, (_, sem) in means.items() if math.isfinite(sem)},
        started_s=float(times_s[0]),
        finished_s=float(times_s[-1]),
        note=f"still drifting: {', '.join(drifting)}" if drifting else "",
    )
    point = judged(campaign, point)
    worst = {
        name: min(valid.min().item(), valid.max().item(), key=limit.margin)
        for name, limit in campaign.limits.items()
        if name in samples and (valid := samples[name][np.isfinite(samples[name])]).size
    }
    # Limits hold for every sample, not only for the mean.
    if not point.breach and (breach := breach_in(campaign, worst, point.setpoints, settled=False)):
        return replace(point, status=Status.LIMIT, breach=breach, note=str(breach))
    return point


def _crossings(
    campaign: Campaign, times_s: Array, settings: Mapping[str, Array], channels: Mapping[str, Array]
) -> Iterator[tuple[int, Breach]]:
    """The rows at which a limit would have tripped. What follows within `recover_s` is the same event."""
    for name, limit in campaign.limits.items():
        values = channels.get(name, np.empty(0))
        valid = np.isfinite(values)
        rows = np.flatnonzero(valid & ((values < limit.lower) | (values > limit.upper)))
        earlier = np.cumsum(valid)[rows]
        was_within = np.diff(earlier, prepend=0) > 1
        for row in rows[was_within & (np.diff(times_s[rows], prepend=-np.inf) > campaign.measure.recover_s)]:
            at = within_ranges(campaign, {it: column.item(row) for it, column in settings.items()})
            if breach := breach_in(campaign, {name: values.item(row)}, at, settled=False):
                yield int(row), breach


def _trip(breach: Breach, time_s: float, remarks: Mapping[str, int]) -> Point:
    return Point(
        index=0,
        kind=Kind.IMPORTED,
        setpoints=breach.at,
        status=Status.LIMIT,
        measured={breach.channel: breach.value},
        started_s=time_s,
        finished_s=time_s,
        note=str(breach),
        breach=breach,
        remarks=remarks,
    )


def _slope(times_s: Array, values: Array) -> float:
    valid = np.isfinite(values)
    if valid.sum() < 3 or not np.ptp(times_s[valid]):
        return 0.0
    centred = times_s[valid] - times_s[valid].mean()
    return float(centred @ values[valid] / (centred @ centred))


def _cut(columns: Mapping[str, Array], rows: slice) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def _series(times_s: Array, columns: Mapping[str, Array]) -> Iterator[Series]:
    for first in range(0, len(times_s), _BLOCK_SAMPLES):
        block = slice(first, first + _BLOCK_SAMPLES)
        for name, values in _cut(columns, block).items():
            if (logged := ~np.isnan(values)).any():
                yield Series(name, times_s[block][logged], np.where(np.isinf(values), np.nan, values)[logged])
