"""A campaign as a policy sees it. This needs no driver, so a run folder is enough."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.campaign import Campaign
from controller.campaign.base import check_bound_units
from controller.campaign.formulas import Formulas
from controller.guard import Guard
from controller.plan.grid import bands_of, grid_of
from policies.problem import Array, Objective, Problem


def problem_of(campaign: Campaign, guard: Guard, bench_units: Mapping[str, str], folder: Path) -> Problem:
    """A unit in the campaign file overrides the bench's."""
    channels, units = campaign.channels, dict(bench_units)
    tables: list[Mapping[str, Any]] = [
        campaign.conditions,
        campaign.actuators,
        campaign.channel_table,
        *({name: cap for name, cap in it.caps.items() if not cap.per} for it in campaign.cycles.values()),
        campaign.limits,
        campaign.constraints,
    ]
    for table in tables:
        units |= {name: entry.unit for name, entry in table.items() if entry.unit}
    for name, constraint in campaign.constraints.items():
        if constraint.near and (unit := units.get(name)):
            units.setdefault(constraint.near, unit)
    check_bound_units(campaign, units)
    scaled = {guard.names.index(name): it for name, it in campaign.actuators.items()}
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
        knees={axis: it.knee for axis, it in scaled.items() if it.knee},
        guessed_scales=frozenset(axis for axis, it in scaled.items() if it.knee and not it.scale),
        surface=guard.surface,
        formulas={
            channel: _OfSetpoints(campaign.formulas, name, guard.names)
            for channel, name in enumerate(channels)
            if campaign.formulas.follows_from(name, guard.names)
        },
        move_s=_move_times_s(campaign, guard),
    )


@dataclass(frozen=True)
class _OfSetpoints:
    formulas: Formulas
    channel: str
    names: Sequence[str]

    def __call__(self, x: Array) -> Array:
        values = self.formulas.values(dict(zip(self.names, x.T, strict=True)), [self.channel])
        return np.broadcast_to(values[self.channel], len(x))


def _move_times_s(campaign: Campaign, guard: Guard) -> Array:
    span = guard.base.upper - guard.base.lower
    return np.asarray(np.maximum(span / guard.max_step * campaign.measure.dwell_s, span / guard.max_rate))
