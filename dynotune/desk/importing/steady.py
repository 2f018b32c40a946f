"""Cuts a time series into steady points, by the campaign's own rules of measuring."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Breach, Kind, Point, Series, Status
from controller.rig.measuring import average
from drivers.files.tables.account import Account
from drivers.files.tables.log import GAP_PERIODS, Log
from dynotune.desk.importing.excursions import Excursions, crossings, with_worst_sample
from dynotune.desk.importing.formulas import formula_columns
from dynotune.desk.importing.holds import find_holds, held_settings, steadily_rising, tolerances_of
from dynotune.desk.importing.judging import judged, within_ranges
from dynotune.desk.importing.sieve import Sieve, statuses_of
from dynotune.desk.importing.stopped import drop_stopped
from dynotune.desk.importing.timing import period_of
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Array

_BLOCK_SAMPLES = 100_000
_INSTANT_S = 1e-6


def steady_points(
    log: Log, times_s: Array, campaign: Campaign, wanted: Wanted, account: Account
) -> tuple[list[Point], Iterator[Series]]:
    """One point for each hold that is long enough, and the samples for the journal."""
    measure, sieve, period_s = campaign.measure, Sieve(log, account), period_of(times_s)
    sieve.drop("the time is missing", ~np.isfinite(times_s))
    if statuses := statuses_of(log, wanted):
        sieve.drop_faulty(statuses)
    drop_stopped(sieve, log, campaign, wanted, spared=None)
    channels = {name: log.values[name] for name in wanted.channels if name in log.values}
    # Where rasters interleave, the rows are closer together than the samples of any channel.
    fastest_s = min((period_of(times_s[~np.isnan(it)]) for it in channels.values()), default=math.inf)
    gap_s = max(measure.stale_s, GAP_PERIODS * (fastest_s if math.isfinite(fastest_s) else period_s))
    times_s, jumps = steadily_rising(times_s, gap_s)
    needed_s = measure.settle_s + measure.average_s
    least_s = needed_s - (period_s if math.isfinite(period_s) else 0.0) - _INSTANT_S
    logged, tolerances = {name: log.values[name] for name in wanted.settings}, tolerances_of(campaign)
    settings, on_change = held_settings(times_s, logged, tolerances, jumps, least_s, measure.stale_s)
    if on_change:
        names = ", ".join(on_change)
        account.notes.append(
            f"{names}: it seems logged only when it changes, so each value holds until the next"
        )
    for name, values in settings.items():
        overdue = np.isnan(values) & np.logical_or.accumulate(~np.isnan(values))
        sieve.drop(f"{name} is missing: its last value is older than measure.stale_s allows", overdue)
    sieve.drop_unset(campaign, settings, tolerances)

    averaged = list(channels)
    channels |= formula_columns(campaign, settings | channels)
    points: list[Point] = []
    long_enough, used = np.zeros((2, len(times_s)), dtype=bool)
    beyond = {
        name: Excursions(limit, times_s, channels[name], settings)
        for name, limit in campaign.limits.items()
        if name in channels
    }
    for hold in find_holds(times_s, settings, tolerances, sieve.kept, jumps, least_s):
        first = hold.start
        long_enough[hold] = True
        if point := _point(campaign, times_s[hold], _cut(settings, hold), _cut(channels, hold), averaged):
            point = with_worst_sample(campaign, point, beyond, hold)
            used[hold] = True
            points.append(replace(point, remarks={account.noun: int(log.rows[first])}))
            for name in channels.keys() - point.measured.keys():
                account.remark(
                    f"{name} is missing from the point that starts here", log.rows[first : first + 1]
                )
    for row, breach in crossings(campaign, settings, beyond):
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
    return points, _series(times_s, logged | channels)


def _point(
    campaign: Campaign,
    times_s: Array,
    settings: Mapping[str, Array],
    channels: Mapping[str, Array],
    averaged: Collection[str],
) -> Point | None:
    """A formula is not among the `averaged`: it follows from its inputs' means."""

    def last(span_s: float) -> slice:
        return slice(
            min(int(times_s.searchsorted(times_s[-1] - span_s + _INSTANT_S)), len(times_s) - 1), None
        )

    window = last(campaign.measure.average_s)
    samples = {name: it[~np.isnan(it)] for name, it in _cut(channels, window).items() if name in averaged}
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
    return judged(campaign, point)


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
