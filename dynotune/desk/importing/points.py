"""A log with one point to a row."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Breach, Kind, Point, Status
from drivers.files.tables.account import Account
from drivers.files.tables.log import Log
from dynotune.desk.importing.judging import breach_in, judged, with_formulas, within_ranges
from dynotune.desk.importing.sieve import Sieve, statuses_of
from dynotune.desk.importing.stopped import drop_stopped
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Array

ROUNDING = 1e-6
"""A setting may lie this share of its range outside it, as single precision leaves it."""
_FIGURE = r"(-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)"
_BREACH = re.compile(rf"'?(.+) = {_FIGURE} is (?:heading for {_FIGURE}, )?beyond its limit of {_FIGURE}")


def row_points(log: Log, campaign: Campaign, wanted: Wanted, account: Account) -> Iterator[Point]:
    """The account is complete on return. The points are made as they are asked for."""
    sieve, statuses = Sieve(log, account), statuses_of(log, wanted)
    settings = {name: log.values[name] for name in wanted.settings}
    channels = {name: log.values[name] for name in wanted.channels if name in log.values}
    tripped = np.zeros(len(log.rows), dtype=bool)
    if statuses:
        sieve.drop_faulty(statuses)
        tripped = np.array([word == Status.LIMIT for word in statuses])
        at_home = np.all([np.isclose(settings[name], it.safe) for name, it in campaign.sent.items()], 0)
        before_start = np.logical_and.accumulate(~sieve.kept | (tripped & at_home))
        sieve.drop("a limit kept the campaign from starting, which is no fault of the settings", before_start)
    if flags := log.texts.get(wanted.outlier):
        sieve.drop("it is flagged as an outlier", np.array([it.lower() == "true" for it in flags]))
    drop_stopped(sieve, log, campaign, wanted, spared=tripped)  # A stall shows where a limit is.
    sieve.drop_unset(
        campaign, settings, {name: ROUNDING * (it.max - it.min) for name, it in campaign.actuators.items()}
    )
    read = np.any([np.isfinite(it) for it in channels.values()], 0)
    sieve.drop("no channel has a value", ~tripped & ~read)
    for name, values in channels.items():
        account.remark(f"{name} is missing", log.rows[sieve.kept & ~tripped & np.isnan(values)])
        account.remark(
            f"{name} is invalid or not a number, so it is missing", log.rows[sieve.kept & np.isinf(values)]
        )
    for name, values in campaign.formulas.values(settings | channels).items():
        given = np.all([np.isfinite(channels[it]) for it in campaign.formulas.inputs[name]], axis=0)
        account.remark(f"{name} is invalid, as 0/0 is", log.rows[sieve.kept & given & np.isnan(values)])
    account.points = int(sieve.kept.sum())

    sems = {name: log.values[it] for name, it in wanted.sems.items() if it in log.values}
    reached = {name: log.values[it] for name, it in wanted.reached.items() if it in log.values}
    notes = log.texts.get(wanted.note)

    def point(index: int, row: int) -> Point:
        measured = _known(channels, row)
        made = Point(
            index,
            Kind.IMPORTED,
            within_ranges(campaign, _known(settings, row)),
            Status(statuses[row] or Status.OK) if statuses else Status.OK,
            measured,
            sem={name: it for name, it in _known(sems, row).items() if name in measured and it >= 0},
            note=notes[row] if notes else "",
            remarks={account.noun: int(log.rows[row])},
        )
        if made.status is Status.LIMIT:
            return _as_tripped(
                campaign, with_formulas(campaign, made), {**made.setpoints, **_known(reached, row)}
            )
        return judged(campaign, made)

    account.remark(
        "it says limit, but neither its note nor its readings show which, so only its settings count",
        [
            log.rows[row]
            for row in np.flatnonzero(sieve.kept & tripped & read)
            if not point(0, int(row)).breach
        ],
    )
    return (point(index, int(row)) for index, row in enumerate(np.flatnonzero(sieve.kept)))


def _as_tripped(campaign: Campaign, point: Point, at: Mapping[str, float]) -> Point:
    """A row that says `limit`. Its readings may have been caught on the move, and be true of no setting."""
    complete = point.measured.keys() >= set(campaign.channels)
    said = _BREACH.fullmatch(" ".join(point.note[:400].split()))
    if said and said[1] in campaign.channels:
        name, value, bound = said[1], float(said[2]), float(said[4])
        if math.isclose(point.measured.get(name, math.nan), value, rel_tol=1e-4):  # The note has five digits.
            value = point.measured[name]
        expected = float(said[3]) if said[3] else value
        return replace(point, breach=Breach(name, bound, value, expected, at, complete and not said[3]))
    breach = breach_in(campaign, point.measured, at, settled=complete and at == point.setpoints)
    return replace(point, breach=breach) if breach else replace(point, measured={}, sem={})


def _known(columns: Mapping[str, Array], row: int) -> dict[str, float]:
    return {name: value for name, column in columns.items() if math.isfinite(value := column.item(row))}
