"""What a recording lacks: cells that are empty or no number, and rows that were cut short."""

import numpy as np

from controller.campaign.trace.headings import MOTORING
from drivers.files.errors import InputError
from drivers.files.tables.columns import Columns
from drivers.files.tables.log import GAP_PERIODS, INVALID
from policies.problem import Array, Mask

MOST_UNKNOWN = 0.05
"""The share of a recording's rows that may be left out because they cannot be read."""


def check_misfits(trace: Columns) -> None:
    """A logger that is switched off leaves its last row unfinished. Raises `InputError`."""
    lines = [line for parts in trace.misfits.values() for part in parts for line in part]
    if len(lines) - (max(lines, default=0) > trace.rows[-1]) > MOST_UNKNOWN * len(trace.rows):
        trace.refuse_misfits()


def filled(trace: Columns, name: str) -> Array:
    """A value holds over a few empty cells, as between the samples of another raster. Others stay NaN."""
    values = trace.values[name]
    if not (empty := np.isnan(values)).any() or empty.all():
        return values
    sampled = np.flatnonzero(~empty)
    spacing = np.quantile(np.diff(sampled), 0.5, method="lower") if len(sampled) > 1 else 1
    before = np.cumsum(~empty)
    is_short = np.diff(sampled, prepend=-1, append=len(values))[before] <= GAP_PERIODS * spacing + 1
    trace.account.remark(f"{name} is empty, so its last value holds", trace.rows[empty & is_short])
    return np.where(is_short | ~empty, values[sampled[np.maximum(before - 1, 0)]], np.nan)


def known_rows(trace: Columns, values: dict[str, Array]) -> Mask:
    """The others are left out, if they are few. Raises `InputError`."""
    known = np.ones(len(trace.rows), dtype=bool)
    for name, column in values.items():
        lacking = np.isnan(column) | (column == INVALID)
        if lacking.mean() > MOST_UNKNOWN:
            raise InputError(
                f"{trace.account.where(trace.rows[lacking])}: {name} is empty or not a number; "
                "fill it in, or delete the row"
            )
        trace.account.leave_out(f"{name} is empty or not a number", trace.rows[lacking & known])
        known &= ~lacking
    return known


def without_motoring(trace: Columns, name: str, values: Array, lowest: float) -> Array:
    motoring = values == MOTORING
    trace.account.remark(f"motoring counts for the lowest {name}, {lowest:g}", trace.rows[motoring])
    return np.where(motoring, lowest, values)
