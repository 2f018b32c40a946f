"""The samples of a time series that lie beyond a limit. Limits hold for every sample, not only for means."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign, Limit, Measure
from controller.journal.records import Breach, Point, Status
from dynotune.desk.importing.judging import breach_in, within_ranges
from policies.problem import Array


class Excursions:
    """One channel against its limit."""

    def __init__(self, limit: Limit, times_s: Array, values: Array, settings: Mapping[str, Array]) -> None:
        self.values, self._excess, self._times_s = values, limit.excess(values, settings), times_s
        valid = np.isfinite(values)
        self._rows = np.flatnonzero(valid & (self._excess > 0))
        self._was_within = np.diff(np.cumsum(valid)[self._rows], prepend=0) > 1
        self._pauses_s = np.diff(times_s[self._rows], prepend=-np.inf)

    def crossings(self, recover_s: float) -> list[int]:
        """The rows at which the limit would trip. What follows within `recover_s` is the same event."""
        return list(map(int, self._rows[self._was_within & (self._pauses_s > recover_s)]))

    def worst_in(self, hold: slice, measure: Measure) -> float | None:
        """A hold that begins beyond the limit is not to blame, if it is back before it is averaged."""
        first, end = self._rows.searchsorted([hold.start, hold.stop])
        rows, own = self._rows[first:end], slice(first, end)
        if first and len(rows) and not self._was_within[first]:
            # Noise takes a reading to and fro as it comes back.
            anew = self._was_within[own] & (
                self._pauses_s[own] > min(measure.recover_s, measure.settle_s / 4)
            )
            averaged = self._times_s[rows] > self._times_s[hold.stop - 1] - measure.average_s
            rows = rows[np.logical_or.accumulate(anew) | averaged]
        return float(self.values[rows[self._excess[rows].argmax()]]) if len(rows) else None


def with_worst_sample(
    campaign: Campaign, point: Point, channels: Mapping[str, Excursions], hold: slice
) -> Point:
    """The point of a hold, as a limit row if any sample of the hold would have tripped a limit."""
    worst = {name: it.worst_in(hold, campaign.measure) for name, it in channels.items()}
    beyond = {name: value for name, value in worst.items() if value is not None}
    if not point.breach and (breach := breach_in(campaign, beyond, point.setpoints, settled=False)):
        return replace(point, status=Status.LIMIT, breach=breach, note=str(breach))
    return point


def crossings(
    campaign: Campaign, settings: Mapping[str, Array], channels: Mapping[str, Excursions]
) -> Iterator[tuple[int, Breach]]:
    for name, channel in channels.items():
        for row in channel.crossings(campaign.measure.recover_s):
            at = within_ranges(campaign, {it: column.item(row) for it, column in settings.items()})
            if breach := breach_in(campaign, {name: channel.values.item(row)}, at, settled=False):
                yield row, breach
