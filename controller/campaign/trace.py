"""A cycle's trace: the conditions over time, whose time is shared out among the cells."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from controller.campaign.campaign import Campaign
from controller.campaign.cycle import TimeShares
from controller.errors import InputError
from controller.spreadsheets import Columns, read_columns
from policies.problem import Array

MOST_OUTSIDE = 0.75
"""With more of its time beyond an axis, a trace holds something else, such as the vehicle's speed."""


def read_trace(campaign: Campaign, folder: Path) -> TimeShares:
    """Each moment is divided among the cells around it, as an ECU interpolates. Raises `InputError`."""
    assert campaign.cycle is not None
    path, axes = folder / str(campaign.cycle.trace), axes_of(campaign)
    units = {name: it.unit for name, it in campaign.conditions.items() if it.unit}
    try:
        trace = read_columns(path, list(axes), optional=["time"], units=units, aliases=campaign.cycle.columns)
        time = _time_shares(trace)
        notes = [*trace.notes, *(it for name in axes for it in _outside(name, axes[name], trace, time))]
    except InputError as error:
        cause = str(error).replace(f"{path}: ", "")
        raise InputError(f"cycle.trace: {campaign.cycle.trace}: {cause}") from error
    if "time" not in trace.values:
        notes.append("It has no time column, so every row counts the same.")
    return TimeShares(axes, _weights(axes, trace, time).tolist(), notes)


def axes_of(campaign: Campaign) -> dict[str, list[float]]:
    return {name: it.values for name, it in campaign.conditions.items()}


def _time_shares(trace: Columns) -> Array:
    """A row holds until the next, and the last for the usual interval."""
    if "time" not in trace.values or len(trace.rows) == 1:
        return np.full(len(trace.rows), 1 / len(trace.rows))
    intervals = np.diff(trace.values["time"])
    if (back := np.flatnonzero(intervals < 0)).size:
        raise InputError(f"the time goes back in line {trace.rows[back[0] + 1]}; sort the rows, or mend it")
    if not 0 < intervals.sum() < np.inf:
        raise InputError("its time does not advance")
    intervals = np.append(intervals, np.median(intervals))
    return np.asarray(intervals / intervals.sum())


def _outside(name: str, axis: Sequence[float], trace: Columns, time: Array) -> list[str]:
    values, room = trace.values[name], (axis[-1] - axis[0]) / 10 or abs(axis[0]) / 10
    if time[(values < axis[0] - room) | (values > axis[-1] + room)].sum() > MOST_OUTSIDE:
        raise InputError(
            f"its {name} runs from {values.min():g} to {values.max():g}, mostly outside conditions.{name}."
            f"values, {axis[0]:g} to {axis[-1]:g}; check that it is the engine's {name}, in the same unit"
        )
    sides = {f"below {axis[0]:g}": values < axis[0], f"above {axis[-1]:g}": values > axis[-1]}
    return [
        f"For {100 * time[rows].sum():.2g} % of the time, {name} is {side}. It counts for the nearest cells."
        for side, rows in sides.items()
        if time[rows].sum()
    ]


def _weights(axes: Mapping[str, Sequence[float]], trace: Columns, time: Array) -> Array:
    # For each axis: the two values on either side of each row, each with its share.
    sides = []
    for name, axis in axes.items():
        rank = np.interp(trace.values[name], axis, np.arange(len(axis)))
        below = np.floor(rank).astype(int)
        sides.append([(below, 1 - rank + below), (np.minimum(below + 1, len(axis) - 1), rank - below)])
    weights = np.zeros([len(it) for it in axes.values()])
    for corner in itertools.product(*sides):
        places, shares = zip(*corner, strict=True)
        np.add.at(weights, places, time * np.prod(shares, axis=0))
    return weights.ravel()
