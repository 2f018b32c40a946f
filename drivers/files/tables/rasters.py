"""Channels that each have their own times, as one log."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.files.arrays import Array
from drivers.files.tables.account import Account
from drivers.files.tables.log import Log
from drivers.files.tables.names import Names


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel. The samples are floats, or objects for text."""

    times_s: Array
    samples: Array
    unit: str


def on_one_raster(recordings: Mapping[str, Recording], names: Names, account: Account) -> Log:
    """A row is a moment at which any wanted channel has a sample. Nothing is interpolated."""
    rasters = [it.times_s for it in recordings.values()]
    shared = all(np.array_equal(raster, rasters[0]) for raster in rasters)
    times = rasters[0] if shared else np.unique(np.concatenate(rasters))
    values = {} if names.mapped.get(names.time) == "" else {names.time: times}
    texts: dict[str, list[str]] = {}
    for name, recording in recordings.items():
        is_text = recording.samples.dtype == object
        column = np.full(len(times), "" if is_text else np.nan, dtype=recording.samples.dtype)
        rows = np.arange(len(times)) if shared else np.searchsorted(times, recording.times_s)
        column[rows] = recording.samples
        account.remark(
            f"{name} has several samples at once: the last counts", np.flatnonzero(np.bincount(rows) > 1) + 1
        )
        if is_text:
            texts[name] = list(map(str, column))
        else:
            values[name] = column
    account.noun, account.rows = "sample", len(times)
    units = {name: it.unit for name, it in recordings.items() if name in values}
    return Log(np.arange(1, len(times) + 1), values, texts, {names.time: "s"} | units)


def with_own_times(log: Log, seconds: float, names: Names, account: Account) -> Log:
    """A table in which each raster has its own time column, in units of `seconds`."""
    if all(np.array_equal(it, log.values[names.time], equal_nan=True) for it in log.own_times.values()):
        return log
    recordings = {}
    for name, times in log.own_times.items():
        samples = log.values[name] if name in log.values else np.array(log.texts[name], dtype=object)
        timed = np.isfinite(times)
        recordings[name] = Recording(times[timed] * seconds, samples[timed], log.units.get(name, ""))
    account.reading.append("each channel by the time column to its left")
    account.notes += [f"left out: {line}" for line in account.listing(account.left_out)]
    account.left_out.clear()  # From here on, the numbers count samples.
    return on_one_raster(recordings, names, account)
