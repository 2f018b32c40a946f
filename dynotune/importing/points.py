"""A log with one point to a row, and how any imported point stands to the campaign's limits."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign, Condition
from controller.records import Breach, Kind, Point, Status
from dynotune.importing.columns import Wanted
from dynotune.importing.log import Account, Log
from policies.problem import Array, Mask

ROUNDING = 1e-6
"""A setting may lie this share of its range outside it, as single precision leaves it."""
_RESULTS = ("", Status.OK, Status.LIMIT, Status.UNSETTLED)
_MAX_STATUSES = 10
_FIGURE = r"(-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)"
_BREACH = re.compile(rf"'?(.+) = {_FIGURE} is (?:heading for {_FIGURE}, )?beyond its limit of {_FIGURE}")


class Sieve:
    """The rows that are still in. Each that goes is put down to the first reason that fits it."""

    def __init__(self, log: Log, account: Account) -> None:
        self.kept: Mask = np.ones(len(log.rows), dtype=bool)
        self._rows = log.rows
        self._account = account

    def drop(self, reason: str, rows: Mask) -> None:
        self._account.leave_out(reason, self._rows[rows & self.kept])
        self.kept &= ~rows

    def drop_faulty(self, statuses: list[str]) -> None:
        words = np.array(statuses, dtype=object)
        for word in [it for it in dict.fromkeys(statuses) if it not in _RESULTS][:_MAX_STATUSES]:
            advice = (
                "" if word in tuple(Status) else ", which is none of ours; --map status= ignores the column"
            )
            self.drop(f'its status is "{word[:40]}"{advice}', words == word)
        self.drop("its status is none of ours", np.array([it not in _RESULTS for it in statuses], dtype=bool))

    def drop_unset(
        self, campaign: Campaign, settings: Mapping[str, Array], slack: Mapping[str, float]
    ) -> None:
        for name, values in settings.items():
            self.drop(f"{name} is missing", np.isnan(values))
            self.drop(f"{name} is invalid or not a number", np.isinf(values))
        for name, it in campaign.actuators.items():
            outside = (settings[name] < it.min - slack[name]) | (settings[name] > it.max + slack[name])
            self.drop(f"{name} is outside the campaign's range, {it.min:g} to {it.max:g}", outside)


def statuses_of(log: Log, wanted: Wanted) -> list[str]:
    return [word.lower() for word in log.texts.get(wanted.status, [])]


def row_points(log: Log, campaign: Campaign, wanted: Wanted, account: Account) -> Iterator[Point]:
    """The account is complete on return. The points are made as they are asked for."""
    sieve, statuses = Sieve(log, account), statuses_of(log, wanted)
    settings = {name: log.values[name] for name in wanted.settings}
    channels = {name: log.values[name] for name in wanted.channels if name in log.values}
    tripped = np.zeros(len(log.rows), dtype=bool)
    if statuses:
        sieve.drop_faulty(statuses)
        tripped = np.array([word == Status.LIMIT for word in statuses])
        at_home = np.all([np.isclose(settings[name], it.safe) for name, it in campaign.driven.items()], 0)
        before_start = np.logical_and.accumulate(~sieve.kept | (tripped & at_home))
        sieve.drop("a limit kept the campaign from starting, which is no fault of the settings", before_start)
    if flags := log.texts.get(wanted.outlier):
        sieve.drop("it is flagged as an outlier", np.array([it.lower() == "true" for it in flags]))
    sieve.drop_unset(
        campaign, settings, {name: ROUNDING * (it.max - it.min) for name, it in campaign.actuators.items()}
    )
    sieve.drop("no channel has a value", ~tripped & ~np.any([np.isfinite(it) for it in channels.values()], 0))
    for name, values in channels.items():
        account.remark(f"{name} is missing", log.rows[sieve.kept & ~tripped & np.isnan(values)])
        account.remark(
            f"{name} is invalid or not a number, so it is missing", log.rows[sieve.kept & np.isinf(values)]
        )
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
            return _as_tripped(campaign, made, {**made.setpoints, **_known(reached, row)})
        return judged(campaign, made)

    return (point(index, int(row)) for index, row in enumerate(np.flatnonzero(sieve.kept)))


def within_ranges(campaign: Campaign, setpoints: dict[str, float]) -> dict[str, float]:
    return setpoints | {
        name: min(max(setpoints[name], it.min), it.max) for name, it in campaign.actuators.items()
    }


def judged(campaign: Campaign, point: Point) -> Point:
    """A reading beyond a limit makes a limit row, whatever the other tool thought of it."""
    point = replace(point, conditions=_cell_of(campaign, point))
    breach = breach_in(campaign, point.measured, point.setpoints, settled=point.status is Status.OK)
    return replace(point, status=Status.LIMIT, breach=breach, note=str(breach)) if breach else point


def _cell_of(campaign: Campaign, point: Point) -> dict[str, float]:
    """The cell at whose conditions it was logged, and whose aims it comes nearest to; or none."""
    cell = {}
    for name, condition in campaign.conditions.items():
        aim = campaign.aims.get(name)
        if (value := point.measured.get(aim) if aim else point.setpoints[name]) is None:
            return {}
        cell[name] = min(condition.values, key=lambda it: abs(it - value))
        if not aim and abs(cell[name] - value) > condition_tolerance(condition):
            return {}
    return cell


def condition_tolerance(condition: Condition) -> float:
    span = condition.values[-1] - condition.values[0]
    return condition.readback_tolerance or (span or abs(condition.values[0]) or 1.0) / 100


def breach_in(
    campaign: Campaign, readings: Mapping[str, float], at: Mapping[str, float], *, settled: bool
) -> Breach | None:
    for name, limit in campaign.limits.items():
        if name in readings and limit.margin(value := readings[name]) < 0:
            return Breach(
                name, limit.upper if value > limit.upper else limit.lower, value, value, at, settled
            )
    return None


def _as_tripped(campaign: Campaign, point: Point, at: Mapping[str, float]) -> Point:
    """A row that says `limit`. Its readings may have been caught on the move, and be true of no setting."""
    complete = point.measured.keys() >= set(campaign.channels)
    said = _BREACH.fullmatch(point.note[:400])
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
