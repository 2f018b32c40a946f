"""A campaign as a policy sees it. This needs no driver, so a run folder is enough."""

from collections.abc import Mapping
from pathlib import Path

from controller.campaign import Bounds, Campaign
from controller.guard import Guard
from policies.problem import Band, Objective, Problem


def problem_of(campaign: Campaign, guard: Guard, bench_units: Mapping[str, str], folder: Path) -> Problem:
    """A unit in the campaign file overrides the bench's."""
    channels = campaign.channels

    def bands(table: Mapping[str, Bounds]) -> tuple[Band, ...]:
        return tuple(Band(channels.index(name), it.lower, it.upper) for name, it in table.items())

    units = dict(bench_units)
    for table in (campaign.actuators, campaign.limits, campaign.constraints):
        units |= {name: entry.unit for name, entry in table.items() if entry.unit}
    return Problem(
        actuators=guard.names,
        lower=guard.lower,
        upper=guard.upper,
        channels=channels,
        objectives=tuple(Objective(channels.index(it), campaign.sign(it)) for it in campaign.objectives),
        budget=campaign.budget,
        constraints=bands(campaign.constraints),
        limits=bands(campaign.limits),
        rules=guard,
        units=units,
        folder=folder,
    )
