"""A campaign away from its cell, where the benches' files and drivers may be missing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from controller.campaign import Campaign, tables
from controller.campaign.loading import Facts, load_campaign
from controller.guard import Guard
from controller.plan import job_of, station_of
from controller.plan.problem import problem_of
from controller.plan.transit_range import TransitRange, widened
from drivers.bench import Grid
from drivers.files.errors import InputError, errors_in
from policies.problem import Problem


@dataclass(frozen=True)
class OfflinePlan:
    """The guard and the problem, with the units and rounding of the benches that can be checked here."""

    text: str
    folder: Path
    campaign: Campaign
    guard: Guard
    problem: Problem
    absent: tuple[str, ...]
    """For each of the other benches, why not."""
    grids: Mapping[str, Grid]

    def for_moving(self, transit_range: TransitRange) -> "OfflinePlan":
        """With the guard that clears steps, and not points."""
        return replace(self, guard=Guard(widened(self.campaign, transit_range), self.grids))

    @property
    def units(self) -> Mapping[str, str]:
        return self.problem.units


def load_offline_plan(path: Path) -> OfflinePlan:
    with errors_in(path):
        return make_offline_plan(tables.read_text(path), path.resolve().parent)


def make_offline_plan(text: str, folder: Path, kept: Facts | None = None) -> OfflinePlan:
    """Raises `InputError`. Nothing connects."""
    campaign = load_campaign(tables.parse(text), folder, kept)
    job, wirings, absent = job_of(campaign, folder), [], []
    for name, table in campaign.bench.items():
        try:
            wirings.append(station_of(name, table, job).wiring)
        except InputError as error:
            absent.append(str(error).splitlines()[0])
    guard = Guard(campaign, grids := {name: grid for it in wirings for name, grid in it.grids.items()})
    units = {name: unit for it in wirings for name, unit in it.units.items()}
    return OfflinePlan(
        text, folder, campaign, guard, problem_of(campaign, guard, units, folder), tuple(absent), grids
    )
