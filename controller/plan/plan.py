"""A campaign checked against its drivers and its policy, with no hardware touched."""

import contextlib
import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from controller.campaign import Actuator, Campaign, PolicyChoice, tables
from controller.campaign.loading import Facts, load_campaign
from controller.guard import Guard
from controller.plan.grid import check_base, check_mappable
from controller.plan.policy_file import PolicyFile
from controller.plan.problem import problem_of
from controller.plan.rows import Row, rows_of
from controller.plan.transit_range import TransitRange, widened
from drivers.bench import Driver, Job, Pace, SetupError, Span, Wiring
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from policies.policy import Policy, SettingError, Settings
from policies.problem import Array, Problem
from policies.screen import LimitForecaster, Screened


@dataclass(frozen=True)
class Station:
    """One `[bench.NAME]` table, checked."""

    name: str
    driver: Driver
    wiring: Wiring
    writes: frozenset[str]


@dataclass(frozen=True)
class PolicyRecipe:
    """Makes the policy, in whichever process it is to run."""

    file: PolicyFile | None = field(default=None, kw_only=True)
    """It comes first, so that another process has loaded it when it meets the class."""
    kind: type[Policy[Any]]
    problem: Problem
    settings: Settings
    seed: int
    screen: bool = False
    """`[policy] screen`."""

    @property
    def is_screened(self) -> bool:
        return self.screen and bool(self.problem.limits)

    def make(self) -> Policy[Any]:
        policy = self.kind(self.problem, self.settings, self.seed)
        if self.is_screened and not self.kind.capabilities.own_screen:
            return Screened(policy, self.problem, self.forecaster())
        return policy

    def forecaster(self) -> LimitForecaster:
        """It draws on the policy's `experience`, if that names a file."""
        experience = getattr(self.settings, "experience", None)
        return LimitForecaster(self.problem, experience if isinstance(experience, str) else None)


@dataclass(frozen=True)
class BenchPlan:
    """All that is needed to move and watch the engine."""

    campaign: Campaign
    job: Job
    stations: tuple[Station, ...]
    guard: Guard
    transit_range: TransitRange = field(default_factory=dict, kw_only=True)

    def for_moving(self, home: Array | None = None) -> "BenchPlan":
        """The rig's plan. Its ways may use the transit range, and lead `home` if that is given."""
        campaign = widened(self.campaign, self.transit_range)
        guard = _guard_of(campaign, self.stations) if self.transit_range else copy.copy(self.guard)
        guard.safe = self.guard.safe if home is None else home
        return BenchPlan(campaign, self.job, self.stations, guard)

    def has(self, *paces: Pace) -> bool:
        """Whether any bench goes at one of these paces."""
        return any(station.wiring.pace in paces for station in self.stations)

    @property
    def virtual(self) -> bool:
        """Whether nothing here needs real time."""
        return not self.has(Pace.WIRE, Pace.CALL)

    @property
    def streams(self) -> bool:
        """Whether samples come between writes, so that there is something to dwell and settle on."""
        return self.has(Pace.WIRE, Pace.VIRTUAL)

    @property
    def has_engine(self) -> bool:
        """False if the benches are pure models, which need not be left at the safe point."""
        return any(station.wiring.park for station in self.stations)

    @property
    def typed(self) -> list[str]:
        """The channels that a person types: the campaign's in its order, then those that are only logged."""
        names = {name for it in self.stations if it.wiring.by_hand for name in it.wiring.channels or ()}
        return [it for it in dict.fromkeys([*self.campaign.channel_keys, *sorted(names)]) if it in names]

    @property
    def unseen(self) -> frozenset[str]:
        """What is sent, and has no readback."""
        streaming = (it.wiring.readbacks for it in self.stations if it.wiring.pace is not Pace.CALL)
        return frozenset(self.campaign.sent).difference(*streaming)


@dataclass(frozen=True)
class Plan(BenchPlan):
    """All that is needed to run a campaign."""

    policy: PolicyRecipe
    isolates_policy: bool
    """Whether the policy runs in a process of its own."""
    text: str
    """The campaign file as it was read."""
    file_name: str = ""

    @cached_property
    def rows(self) -> list[Row]:
        """What `[plan]` asks for, in the order of measuring."""
        return rows_of(self.campaign, self.guard, self.policy.problem.grid)

    def without_early_end(self) -> "Plan":
        stop = self.campaign.stop.model_copy(update={"within": None})
        return replace(self, campaign=self.campaign.model_copy(update={"stop": stop}))

    def with_budget(self, budget: int) -> "Plan":
        policy = replace(self.policy, problem=replace(self.policy.problem, budget=budget))
        return replace(self, campaign=self.campaign.model_copy(update={"budget": budget}), policy=policy)


def make_plan(
    text: str, folder: Path, kept: Facts | None = None, transit_range: TransitRange | None = None
) -> Plan:
    """Check the text of a campaign file whose paths are relative to `folder`. A run gives what it `kept`."""
    campaign = load_campaign(tables.parse(text), folder, kept)
    return plan_of(campaign, folder, text, (kept or {}).get("passage", transit_range))


def plan_of(
    campaign: Campaign, folder: Path, text: str = "", transit_range: TransitRange | None = None
) -> Plan:
    """Check a campaign against its drivers and its policy."""
    benches = bench_plan_of(campaign, folder, transit_range)
    units = {name: unit for station in benches.stations for name, unit in station.wiring.units.items()}
    policy = policy_recipe(campaign, benches.guard, units, folder)
    plan = Plan(**vars(benches), policy=policy, isolates_policy=_needs_isolation(policy, benches), text=text)
    if campaign.plan and not plan.rows:
        raise InputError("plan: it has no point to measure")
    return plan


def _needs_isolation(policy: PolicyRecipe, benches: BenchPlan) -> bool:
    """A wire's guards must not wait for any policy. No real bench may wait for a user's, which might hang."""
    is_built_in = policy.kind.__module__.startswith("policies.")
    return benches.has(Pace.WIRE) or not (benches.virtual or is_built_in)


def bench_plan_of(campaign: Campaign, folder: Path, transit_range: TransitRange | None = None) -> BenchPlan:
    """Check a campaign against its drivers alone."""
    job = job_of(widened(campaign, transit_range or {}), folder)
    stations = _assign_actuators(campaign, [station_of(name, it, job) for name, it in campaign.bench.items()])
    stations = _assign_typing(campaign, stations)
    _check_channels(campaign, stations)
    return BenchPlan(
        campaign, job, stations, _guard_of(campaign, stations), transit_range=transit_range or {}
    )


def _guard_of(campaign: Campaign, stations: Sequence[Station]) -> Guard:
    return Guard(campaign, {name: grid for it in stations for name, grid in it.wiring.grids.items()})


def policy_recipe(campaign: Campaign, guard: Guard, units: Mapping[str, str], folder: Path) -> PolicyRecipe:
    """The campaign's policy, checked against it. This needs no bench. Raises `InputError`."""
    (kind, settings), file = choose_policy(campaign, folder), PolicyFile.named(campaign.policy.name, folder)
    check_mappable(campaign)
    check_base(campaign, guard)
    recipe = PolicyRecipe(
        kind,
        problem_of(campaign, guard, units, folder),
        settings,
        campaign.seed,
        campaign.policy.screen,
        file=file,
    )
    try:
        recipe.make()
    except SettingError as error:
        raise InputError(f"policy.{error}") from error
    return recipe


def job_of(campaign: Campaign, folder: Path) -> Job:
    """What a driver is told of the campaign."""
    return Job(
        folder=folder,
        actuators={name: _span(it) for name, it in campaign.sent.items()},
        limits={name: it.widest for name, it in campaign.limits.items()},
        seed=campaign.seed,
        stale_s=campaign.measure.stale_s,
        conditions=tuple(campaign.conditions),
        units=_stated_units(campaign),
        bases={
            name: (it.parameter, it.axes or ())
            for name, it in campaign.actuators.items()
            if it.parameter and it.send == "offset"
        },
    )


def _stated_units(campaign: Campaign) -> dict[str, str]:
    tables = campaign.channel_table, campaign.limits, campaign.constraints, campaign.sent
    units = {name: it.unit for table in tables for name, it in table.items() if it.unit}
    offsets = (name for name, it in campaign.actuators.items() if it.send == "offset")
    return units | {name: f"{units.get(name, '')} from the base".lstrip() for name in offsets}


def _span(actuator: Actuator) -> Span:
    max_step, axes = actuator.max_step or math.inf, tuple(actuator.axes or ()) if actuator.base else ()
    if actuator.send == "offset":
        return Span(*actuator.offsets, 0.0, max_step, actuator.resolution, axes=axes)
    return Span(
        actuator.min, actuator.max, actuator.safe, max_step, actuator.resolution, actuator.parameter, axes
    )


def _plugin(group: str, name: object, key: str) -> Any:
    known = entry_points(group=group)
    if not isinstance(name, str):
        raise InputError(f"{key}: this key is required, as one of {', '.join(sorted(known.names))}")
    for spelling in (name, name.strip().lower()):
        if spelling in known.names:
            try:
                return known[spelling].load()
            except ImportError as error:
                raise InputError(f'{key}: "{name}" cannot be loaded: {error}') from error
    raise InputError(f'{key}: there is no "{name}"; {suggestion(name, known.names)}')


def choose_policy(campaign: Campaign, folder: Path) -> tuple[type[Policy[Any]], Settings]:
    choice, file = campaign.policy, PolicyFile.named(campaign.policy.name, folder)
    own_keys = choice.model_extra or {}
    kind: type[Policy[Any]] = (
        file.load() if file else _plugin("dynotune.policies", choice.name, "policy.name")
    )
    for needed, capability, what in (
        (len(campaign.objectives) == 1, "one_objective", "a single objective"),
        (len(campaign.objectives) > 1, "several_objectives", "several objectives"),
        (bool(campaign.constraints), "constraints", "constraints"),
        (bool(campaign.conditions), "conditions", "conditions"),
        ("experience" in own_keys, "experience", "experience"),
    ):
        if needed and campaign.budget and not getattr(kind.capabilities, capability):
            others = ", ".join(sorted(_policies_with(capability)))
            mend = f"these can: {others}" if others else "no installed policy can"
            raise InputError(f'policy.name: "{choice.name}" cannot work with {what}; {mend}')
    return kind, tables.validate(kind.settings_model, own_keys, "policy", list(PolicyChoice.model_fields))


def _policies_with(capability: str) -> Iterator[str]:
    for entry in entry_points(group="dynotune.policies"):
        with contextlib.suppress(ImportError):
            if getattr(entry.load().capabilities, capability):
                yield entry.name


def driver_of(name: str, table: Mapping[str, Any]) -> Driver:
    kind: type[Driver] = _plugin("dynotune.drivers", table.get("driver"), f"bench.{name}.driver")
    own_keys = {key: value for key, value in table.items() if key != "driver"}
    return tables.validate(kind, own_keys, f"bench.{name}")


def station_of(name: str, table: Mapping[str, Any], job: Job) -> Station:
    driver = driver_of(name, table)
    try:
        wiring = driver.wiring(job)
    except SetupError as error:
        raise InputError(f"bench.{name}.{error}") from error
    for key, names in (("write", wiring.writes or frozenset()), ("readback", wiring.readbacks)):
        for unknown in sorted(names - job.actuators.keys()):
            hint = suggestion(unknown, job.actuators)
            raise InputError(f"bench.{name}.{key}.{unknown}: no such actuator; {hint}")
    return Station(name, driver, wiring, wiring.writes or frozenset())


def _assign_actuators(campaign: Campaign, stations: Sequence[Station]) -> tuple[Station, ...]:
    """Give each actuator exactly one writer."""
    unclaimed = frozenset(campaign.sent).difference(*(station.writes for station in stations))
    assigned = tuple(replace(it, writes=unclaimed) if it.wiring.writes is None else it for it in stations)
    for name, actuator in campaign.sent.items():
        key, writers = campaign.key_of(name), [station for station in assigned if name in station.writes]
        if not writers:
            raise InputError(f"{key}: no bench writes it; {_how_to_write(name, stations)}")
        _at_most_one(key, "written", writers)
        _at_most_one(key, "read back", [it for it in assigned if name in it.wiring.readbacks])
        if len(actuator.bases) > 1 and name in writers[0].wiring.overwrites:
            raise InputError(
                f"{key}.base: a list of labels cannot be written into a curve or a map; use a single value"
            )
        if actuator.send == "offset" and writers[0].wiring.overwrites.get(name) == actuator.base:
            raise InputError(
                f"{key}.send: it is written into {actuator.base}, which takes no offset; remove it"
            )
        if writers[0].wiring.pace is Pace.WIRE and actuator.max_step is None and not actuator.choices:
            raise InputError(f"{key}.max_step: required on a wire; give the largest safe move")
    return assigned


def _assign_typing(campaign: Campaign, stations: Sequence[Station]) -> tuple[Station, ...]:
    """Unless they are told what to read, a person reads whatever no other bench does."""
    people = [it for it in stations if it.wiring.by_hand]
    if len(people) > 1:
        raise InputError(f"bench.{people[1].name}: a terminal serves only one person; join the two tables")
    others = [it.wiring.channels for it in stations if not it.wiring.by_hand]
    if not people or people[0].wiring.channels is not None:
        return tuple(stations)
    if None in others:
        raise InputError(
            f"bench.{people[0].name}.read: list what is typed, since another bench may read anything"
        )
    rest = frozenset(campaign.bench_channels).difference(*filter(None, others))
    return tuple(
        replace(it, wiring=replace(it.wiring, channels=rest)) if it is people[0] else it for it in stations
    )


def _how_to_write(name: str, stations: Sequence[Station]) -> str:
    if all(station.wiring.pace is Pace.VIRTUAL for station in stations):  # A model has no write table.
        inputs = (it.wiring.units.keys() - (it.wiring.channels or ()) for it in stations)
        return suggestion(name, set[str]().union(*inputs))
    return "add it to a bench's write table"


def _check_channels(campaign: Campaign, stations: Sequence[Station]) -> None:
    offered = {name for station in stations for name in station.wiring.channels or ()}
    for name in sorted(offered):
        readers = [station for station in stations if name in (station.wiring.channels or ())]
        _at_most_one(f"channel {name}", "read", readers)
        if name in campaign.driven:
            raise InputError(f"bench.{readers[0].name}.read.{name}: an actuator belongs under readback")
        if name in campaign.formulas and readers[0].wiring.pace is not Pace.VIRTUAL:
            raise InputError(f"channels.{name}.formula: bench.{readers[0].name} reads {name} too; rename one")
    if all(station.wiring.channels is not None for station in stations):
        for name, key in campaign.bench_channels.items():
            if name not in offered:
                settings = (*campaign.conditions, *campaign.actuators) if key.endswith(".formula") else ()
                hint = suggestion(name, [*sorted(offered), *campaign.formulas.inputs, *settings])
                raise InputError(f'{key}: no bench reads "{name}"; {hint}')


def _at_most_one(what: str, verb: str, stations: Sequence[Station]) -> None:
    if len(stations) > 1:
        benches = " and ".join(f"bench.{station.name}" for station in stations)
        raise InputError(f"{what}: {verb} by {benches}; leave it to one of them")
