"""The rows in which a log shows that the engine stands still."""

import numpy as np

from controller.campaign import Campaign
from controller.campaign.stopped import stopped_rows
from drivers.files.tables.log import Log
from dynotune.desk.importing.sieve import Sieve
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Mask


def drop_stopped(sieve: Sieve, log: Log, campaign: Campaign, wanted: Wanted, spared: Mask | None) -> None:
    """Of a table of points, the `spared` rows stay. In a time series, a speed holds until the next."""
    if (name := wanted.engine_speed) not in log.values:
        return
    speeds, setting = log.values[name], campaign.conditions.get(name) or campaign.actuators.get(name)
    read = np.isfinite(speeds)
    unit = log.units.get(name) or (setting.unit if setting else "")
    stopped = stopped_rows(speeds, unit, np.abs(speeds[read]).max(initial=0))
    if spared is None:
        stopped = stopped[np.maximum.accumulate(np.where(read, np.arange(len(speeds)), read.argmax()))]
    else:
        stopped &= ~spared
    sieve.drop(f"the engine is stopped; --map {wanted.crank_speed}= keeps such rows", stopped)
