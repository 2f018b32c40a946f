"""What `[channels]` makes of a log: failed sensors, and formulas."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign
from drivers.files.tables.account import Account
from drivers.files.tables.log import INVALID, Log
from policies.problem import Array


def by_channel_table(log: Log, campaign: Campaign, account: Account) -> Log:
    """The log less what is not `valid`, and less the column of each formula that can be worked out."""
    values = dict(log.values)
    for name, inputs in campaign.formulas.inputs.items():
        if log.values.keys() >= set(inputs):
            values.pop(name, None)
        elif name in values:
            account.notes.append(f"{name} is taken from its own column, since an input of its formula is not")
    for name, channel in campaign.channel_table.items():
        if channel.valid and name in values:
            column, (lowest, highest) = values[name], channel.valid
            failed = np.isfinite(column) & ((column < lowest) | (column > highest))
            account.remark(f"{name} is outside valid, {lowest:g} to {highest:g}", log.rows[failed])
            values[name] = np.where(failed, INVALID, column)
    return replace(log, values=values)


def formula_columns(campaign: Campaign, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Of a time series: each formula, in the rows in which one of its inputs was logged."""
    logged = {name: np.flatnonzero(~np.isnan(it)) for name, it in columns.items() if campaign.formulas}
    signals = {name: (rows.astype(float), columns[name][rows]) for name, rows in logged.items()}
    found = {}
    for name, (rows, values) in campaign.formulas.over_time(signals).items():
        found[name] = np.full(len(next(iter(columns.values()))), np.nan)
        found[name][rows.astype(int)] = np.where(np.isnan(values), INVALID, values)
    return found
