"""A campaign as a policy sees it. This needs no driver, so a run folder is enough."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.campaign import Campaign
from controller.guard import Guard
from controller.plan.grid import bands_of, grid_of
from policies.problem import Objective, Problem


def problem_of(campaign: Campaign, guard: Guard, bench_units: Mapping[str, str], folder: Path) -> Problem:
    """A unit in the campaign file overrides the bench's."""
    channels, units = campaign.channels, dict(bench_units)
    for table in (
        campaign.conditions,
        campaign.actuators,
        campaign.channel_table,
        campaign.cycle_constraints,
        campaign.limits,
        campaign.constraints,
    ):
        units |= {name: entry.unit for name, entry in table.items() if entry.unit}
    for name, constraint in campaign.constraints.items():
        if constraint.near and (unit := units.get(name)):
            units.setdefault(constraint.near, unit)
    return Problem(
        actuators=guard.names,
        lower=guard.lower,
        upper=guard.upper,
        channels=channels,
        objectives=tuple(Objective(channels.index(it), campaign.sign(it)) for it in campaign.objectives),
        budget=campaign.budget,
        constraints=bands_of(campaign, campaign.constraints),
        limits=bands_of(campaign, campaign.limits),
        rules=guard,
        resolution=np.array([it.spacing for it in guard.quantisers]),
        choices=guard.choices,
        units=units,
        folder=folder,
        grid=grid_of(campaign, guard) if campaign.conditions else None,
        base=guard.base if campaign.base else None,
    )
