"""A cycle's trace: the conditions over time, or a table of modes. Its time is shared out among the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.campaign.campaign import Campaign
from controller.campaign.cycle import KM, TIME, Cycle, TimeShares, about
from controller.campaign.stopped import stopped_rows
from controller.campaign.trace.headings import TraceNames
from controller.campaign.trace.holes import check_misfits, filled, known_rows, without_motoring
from controller.campaign.trace.lengths import Lengths, lengths_of
from drivers.files.dcm.parameter import corners
from drivers.files.errors import InputError
from drivers.files.tables.columns import Columns, Size, read_columns
from drivers.files.tables.units import check_units
from policies.problem import Array

MAX_SIZE = Size(lines=2_000_000, bytes=500_000_000)
MOST_OUTSIDE = 0.75
"""With more of its time beyond an axis, a trace holds something else, such as the vehicle's speed."""
_LEAST_PERCENT_AXIS = 25
"""Against an axis that reaches so far, values up to 1 are percentages as a workbook stores them."""


def read_trace(campaign: Campaign, name: str, folder: Path) -> TimeShares:
    """Each moment is divided among the cells around it, as an ECU interpolates. Raises `InputError`."""
    cycle = campaign.cycle_tables[name]
    try:
        shares = _time_shares(campaign, cycle, folder / str(cycle.trace))
        if not (shares.duration_s or cycle.duration_s) and any(
            it.per == KM for it in cycle.constraints.values()
        ):
            raise InputError(
                'it does not tell how long it lasts, which per = "km" needs; give cycle.duration_s'
            )
    except InputError as error:
        raise InputError(about(name, f"cycle.trace: {cycle.trace}: {error}")) from error
    return replace(shares, notes=[about(name, it) for it in shares.notes])


def axes_of(campaign: Campaign) -> dict[str, list[float]]:
    return {name: it.values for name, it in campaign.conditions.items()}


def _time_shares(campaign: Campaign, cycle: Cycle, path: Path) -> TimeShares:
    fixed = {name: it for name, it in cycle.columns.items() if not isinstance(it, str)}
    axes = {name: it for name, it in axes_of(campaign).items() if name not in fixed}
    names = TraceNames(campaign, list(axes), cycle.headings)
    trace = read_columns(path, names, MAX_SIZE)
    account, expected = trace.account, {name: it.unit for name, it in campaign.conditions.items()}
    unchecked = check_units({name: trace.units[name] for name in axes}, expected, account.columns)
    running, time, lengths = _usable_rows(trace, cycle, axes)
    if (speed := names.speed) in axes:
        unit, speeds = expected[speed] or trace.units[speed], running.values[speed]
        if (stopped := stopped_rows(speeds, unit, axes[speed][-1])).all():
            raise _misfit(speed, axes[speed], speeds)
        account.leave_out("the engine is off", running.rows[stopped])
        running, time = running.only(~stopped), time[~stopped]
    if not time.any():
        raise InputError("no row in which the engine runs has a time or a weight")
    time, notes, duration_s = time / time.sum(), lengths.notes, float(time.sum()) * lengths.unit_s or None
    notes += [it for name, axis in axes.items() for it in _outside(name, axis, running.values[name], time)]
    notes += [f"Rows left out: {line}" for line in account.listing(account.left_out)]
    notes += [f"Rows taken: {line}" for line in account.listing(account.remarks)]
    values = {**running.values, **{name: np.full(len(time), it) for name, it in fixed.items()}}
    weights = _weights(axes_of(campaign), values, time).tolist()
    return TimeShares(axes_of(campaign), weights, [*notes, *account.notes, *unchecked], duration_s)


def _usable_rows(
    trace: Columns, cycle: Cycle, axes: Mapping[str, Sequence[float]]
) -> tuple[Columns, Array, Lengths]:
    """The rows with a number for every condition, how much each counts, and what told that."""
    blank = np.all([np.isnan(trace.values[name]) for name in axes], axis=0)
    if blank.all():
        trace.refuse_holes(*axes)
    whole, trace = trace, trace.only(~blank)
    lengths = lengths_of(trace, cycle)
    trace.account.leave_out("no condition has a value", whole.rows[blank])
    if lengths.are_samples:
        check_misfits(whole)
    else:
        whole.only(blank & (whole.rows < trace.rows[-1])).refuse_holes(*axes)
        trace.refuse_misfits()
    values = {name: filled(trace, name) if lengths.are_samples else trace.values[name] for name in axes}
    values = {name: without_motoring(trace, name, it, axes[name][0]) for name, it in values.items()}
    trace = replace(trace, values=values)
    if not lengths.are_samples:
        trace.refuse_holes(*axes)
    known = known_rows(trace, {TIME: lengths.of_rows} | values)
    return trace.only(known), lengths.of_rows[known], lengths


def _misfit(name: str, axis: Sequence[float], values: Array, how: str = "mostly outside") -> InputError:
    return InputError(
        f"its {name} runs from {values.min():g} to {values.max():g}, {how} conditions.{name}.values, "
        f"{axis[0]:g} to {axis[-1]:g}; check that it is the engine's {name}, in the same unit"
    )


def _outside(name: str, axis: Sequence[float], values: Array, time: Array) -> list[str]:
    room = (axis[-1] - axis[0]) / 10 or abs(axis[0]) / 10
    if time[(values < axis[0] - room) | (values > axis[-1] + room)].sum() > MOST_OUTSIDE:
        raise _misfit(name, axis, values)
    if 0 < values.max() <= 1 and axis[-1] >= _LEAST_PERCENT_AXIS:
        raise _misfit(name, axis, values, "like fractions of")
    sides = {f"below {axis[0]:g}": values < axis[0], f"above {axis[-1]:g}": values > axis[-1]}
    return [
        f"For {100 * time[rows].sum():.2g} % of the time, {name} is {side}. It counts for the nearest cells."
        for side, rows in sides.items()
        if time[rows].sum()
    ]


def _weights(axes: Mapping[str, Sequence[float]], values: Mapping[str, Array], time: Array) -> Array:
    weights = np.zeros([len(it) for it in axes.values()])
    for cell, share in corners([np.array(it) for it in axes.values()], [values[it] for it in axes]):
        np.add.at(weights, cell, time * share)
    return weights.ravel()
