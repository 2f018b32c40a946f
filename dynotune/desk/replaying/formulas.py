"""A run as another campaign's formulas see it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Series, Step
from controller.results.run import Run


def reworked(
    run: Run, signals: Mapping[str, Series], steps: Sequence[Step], now: Campaign
) -> tuple[Run, dict[str, Series]]:
    """Its points and its samples, with each formula worked out again where its inputs were recorded."""
    if not now.formulas or now.channel_table == run.campaign.channel_table:
        return run, dict(signals)
    points, homes = [], {name: it.home for name, it in now.conditions.items()}
    for point in run.points:
        measured, sem = now.formulas.of_point(point.measured, point.sem, homes | point.settings)
        points.append(replace(point, measured=measured, sem=sem))
    known = {name: (it.times_s, it.values) for name, it in signals.items()}
    for name in now.conditions.keys() - now.driven.keys():
        aims = [it.conditions.get(name, homes[name]) for it in run.points]
        known[name] = np.array([it.started_s for it in run.points]), np.array(aims)
    for name in now.driven if steps else ():  # An import has none, and its settings are among the samples.
        known[name] = np.array([it.time_s for it in steps]), np.array([it.setpoints[name] for it in steps])
    worked_out = {name: Series(name, *it) for name, it in now.formulas.over_time(known).items()}
    return replace(run, points=points), {**signals, **worked_out}
