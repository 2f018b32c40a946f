"""The campaign file's tables. Drivers and policies check their own keys."""

import datetime
import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from functools import cached_property
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PrivateAttr,
    model_validator,
)

from controller.campaign import consistency
from controller.campaign.actuators import MAX_CONDITIONS, Actuator, Condition
from controller.campaign.bounds import Constraint, FollowingBounds, Limit
from controller.campaign.channels import Channel
from controller.campaign.cycle import Cycle, TimeShares, WeightedCycle, about, key_of
from controller.campaign.expressions import Rule
from controller.campaign.formulas import Formulas
from controller.campaign.measure import Measure, Stop
from controller.campaign.names import Name
from controller.campaign.written_plan import PlanFiles, WrittenPlan
from drivers.bench import Table

FORMAT = 1
MAX_ACTUATORS = 100
MAX_BUDGET = 1_000_000


def _any_spelling(word: object) -> object:
    return word.strip().lower().replace("ise", "ize") if isinstance(word, str) else word


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


def _equal(cells: Sized) -> list[float]:
    return [1 / len(cells) for _ in range(len(cells))]


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this dynotune reads format {FORMAT}; a later one needs an upgrade")
    return number


Remark = Annotated[str | bool | int | float, BeforeValidator(_date_as_text)]
Direction = Annotated[Literal["minimize", "maximize"], BeforeValidator(_any_spelling)]


class PolicyChoice(Table):
    """`[policy]`: every other key belongs to the policy named."""

    model_config = ConfigDict(extra="allow")

    name: str = "auto"
    timeout_s: PositiveFloat = 600.0
    screen: bool = True
    """It does nothing where there are no limits."""


class BaseFile(Table):
    """`[base]`: the calibration that the engine already has."""

    file: str = Field(min_length=1, pattern=r"^[^\x00]*$")


class Campaign(Table):
    """One calibration job."""

    format: Annotated[int, AfterValidator(_known_format)] = FORMAT
    name: str = Field(default="campaign", max_length=200)
    budget: int = Field(default=0, ge=0, le=MAX_BUDGET)
    """With none, only the plan is measured."""
    seed: NonNegativeInt = 0
    about: dict[str, Remark] = Field(default_factory=dict, max_length=100)
    base: BaseFile | None = None
    conditions: dict[Name, Condition] = Field(default_factory=dict, max_length=MAX_CONDITIONS)
    only_cycle: Cycle | None = Field(default=None, alias="cycle")
    named_cycles: dict[Name, Cycle] = Field(default_factory=dict, alias="cycles", max_length=20)
    plan: WrittenPlan | None = None
    actuators: dict[Name, Actuator] = Field(min_length=1, max_length=MAX_ACTUATORS)
    channel_table: dict[Name, Channel] = Field(default_factory=dict, alias="channels")
    objectives: dict[Name, Direction] = Field(default_factory=dict)
    constraints: dict[Name, Constraint] = Field(default_factory=dict)
    limits: dict[Name, Limit] = Field(default_factory=dict)
    interlocks: dict[str, str] = Field(default_factory=dict)
    permits: dict[str, str] = Field(default_factory=dict, max_length=100)
    measure: Measure = Measure()
    stop: Stop = Stop()
    policy: PolicyChoice = PolicyChoice()
    bench: dict[str, dict[str, Any]] = Field(min_length=1)

    _time_shares: Mapping[str, TimeShares] = PrivateAttr(default_factory=dict)
    _plan_files: PlanFiles = PrivateAttr(default_factory=PlanFiles)

    @property
    def driven(self) -> dict[str, Actuator]:
        """What a point sets: the conditions that are sent, or with a base all of them; then the actuators."""
        stepped = {name: it for name, it in self.conditions.items() if it.safe is not None or self.base}
        return {name: it.as_actuator() for name, it in stepped.items()} | self.actuators

    @property
    def sent(self) -> dict[str, Actuator]:
        """Those that go to a bench. A condition that is only aimed at just says where the base is read."""
        aimed = {name for name, it in self.conditions.items() if it.safe is None}
        return {name: it for name, it in self.driven.items() if name not in aimed}

    @property
    def aims(self) -> dict[str, str]:
        """The conditions that are only aimed at, each with a channel that is to be near it."""
        near = {it.near: name for name, it in self.constraints.items() if it.near}
        return {name: near[name] for name, it in self.conditions.items() if it.safe is None and name in near}

    @property
    def cells(self) -> list[dict[str, float]]:
        """The conditions of each cell of the map, with the last axis changing fastest."""
        combinations: Iterable[tuple[float, ...]] = itertools.product(
            *(it.values for it in self.conditions.values())
        )
        if any(it.is_listed for it in self.conditions.values()):
            combinations = sorted({tuple(map(it.__getitem__, self.conditions)) for it in self._listed_cells})
        return [dict(zip(self.conditions, values, strict=True)) for values in combinations if values]

    @property
    def is_full_grid(self) -> bool:
        """Whether every combination of the conditions' values is a cell. In a cycle's list it need not be."""
        return len(self.cells) >= math.prod(len(it.values) for it in self.conditions.values())

    @property
    def cycle_tables(self) -> dict[str, Cycle]:
        """By name. `[cycle]` has none."""
        return {"": self.only_cycle} if self.only_cycle else self.named_cycles

    @property
    def cycles(self) -> dict[str, WeightedCycle]:
        """Until its trace has been read, a cycle's weights are equal."""
        cells, cycles = self.cells if self.cycle_tables else [], {}
        for name, table in self.cycle_tables.items():
            shares = self._time_shares.get(name)
            weights = table.weights_of(cells) if table.cells else shares.weights if shares else _equal(cells)
            cycles[name] = WeightedCycle(name, list(weights), table, shares)
        return cycles

    @property
    def weights(self) -> list[float]:
        """Each cell's share in the objective. Without a cycle, they are equal."""
        if len(cycles := self.cycles) < 2:
            return next((list(it.weights) for it in cycles.values()), None) or _equal(self.cells)
        shares = [it.weight for it in self.cycle_tables.values()]
        return [fmean(each, shares) for each in zip(*(it.weights for it in cycles.values()), strict=True)]

    @property
    def whole(self) -> WeightedCycle:
        """The only cycle, or else the mean that the objective is."""
        cycles = [*self.cycles.values()]
        return cycles[0] if len(cycles) == 1 else WeightedCycle("", self.weights or [1.0])

    def with_time_shares(self, shares: Mapping[str, TimeShares]) -> Self:
        campaign = self.model_copy()
        campaign._time_shares = shares
        return campaign

    @property
    def plan_files(self) -> PlanFiles:
        return self._plan_files

    def with_plan_files(self, files: PlanFiles) -> Self:
        campaign = self.model_copy()
        campaign._plan_files = files
        return campaign

    @property
    def cycle_constraints(self) -> dict[str, str]:
        """The channels that a cycle's caps need, each with a key that names it."""
        return {
            name: f"{key_of(cycle)}.constraints.{channel}{suffix}"
            for cycle, table in self.cycle_tables.items()
            for channel, cap in table.constraints.items()
            for name, suffix in ((channel, ""), (cap.divisor, ".per"))
            if name
        }

    @property
    def bounds(self) -> dict[str, Mapping[str, FollowingBounds]]:
        """What holds in every cell, by the file's tables."""
        return {"constraints": self.constraints, "limits": self.limits}

    def inputs_of(self, actuator: str) -> list[str | float]:
        """For each axis of its label, a condition or a fixed number."""
        axes = self.actuators[actuator].axes
        return list(self.conditions if axes is None else axes)

    def axes_of(self, actuator: str) -> list[str]:
        """The conditions that its label depends on."""
        return [it for it in self.inputs_of(actuator) if isinstance(it, str)]

    def listed_along(self, actuator: str) -> str | None:
        """If it has a list of labels: the condition for whose values they stand."""
        own = self.actuators[actuator]
        axes = [*self.conditions] if own.base else self.axes_of(actuator)
        return axes[-1] if axes and len(own.labels or own.bases) > 1 else None

    def key_of(self, name: str) -> str:
        """Where in the file something that is driven stands."""
        return f"{'conditions' if name in self.conditions else 'actuators'}.{name}"

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that the policy is told about."""
        return tuple({**self.objectives, **self.constraints, **self.limits, **self.cycle_constraints})

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.channel_table, {*self.conditions, *self.actuators})

    @property
    def permit_rules(self) -> list[Rule]:
        return [Rule(f"permits.{name}", text) for name, text in self.permits.items()]

    @property
    def ready_rule(self) -> Rule | None:
        return None if self.measure.ready is None else Rule("measure.ready", self.measure.ready)

    @property
    def protecting_channels(self) -> tuple[str, ...]:
        """Those of the limits and the permits, without which the engine is not moved."""
        return tuple(
            self.formulas.with_parts([*self.limits, *(name for it in self.permit_rules for name in it.names)])
        )

    def delay_of(self, channels: Iterable[str]) -> float:
        """How long it takes until each of these shows a change."""
        table = self.channel_table
        return max(
            (table[it].delay_s for it in self.formulas.with_parts(channels) if it in table), default=0.0
        )

    def failed_sensors(self, values: Mapping[str, float]) -> list[str]:
        """The channels among these whose value is outside what is `valid`."""
        return [
            name
            for name, it in self.channel_table.items()
            if it.valid and name in values and not it.valid[0] <= values[name] <= it.valid[1]
        ]

    @property
    def channel_keys(self) -> dict[str, str]:
        """Every channel that a point needs, with a key of the file that asks for it. Some may be formulas."""
        tables: dict[str, Mapping[str, object]] = {
            "measure.steady": self.measure.steady,
            "limits": self.limits,
            "constraints": self.constraints,
            "objectives": self.objectives,
        }
        rules = filter(None, [self.ready_rule, *self.permit_rules])
        keys = (
            {name: rule.key for rule in rules for name in rule.names}
            | self.cycle_constraints
            | {name: f"{table}.{name}" for table, entries in tables.items() for name in entries}
        )
        return {name: keys.get(name) or self.formulas.keys[name] for name in self.formulas.with_parts(keys)}

    @property
    def bench_channels(self) -> dict[str, str]:
        """Every channel that the file names and that is no formula, with a key that names it."""
        named = {it: f"channels.{it}" for it in self.channel_table} | self.formulas.keys | self.channel_keys
        return {name: key for name, key in named.items() if name not in self.formulas}

    def sign(self, objective: str) -> float:
        """The factor that makes an objective one to minimise."""
        return 1.0 if self.objectives[objective] == "minimize" else -1.0

    def is_met_by(self, measured: Mapping[str, float], conditions: Mapping[str, float] | None = None) -> bool:
        """Whether the values are complete, and within every constraint and limit at these conditions."""
        every = (
            (name, it.at(conditions or {})) for table in self.bounds.values() for name, it in table.items()
        )
        return all(name in measured for name in self.channels) and all(
            bounds is not None and bounds.margin(measured[name]) >= 0 for name, bounds in every
        )

    @property
    def _listed_cells(self) -> list[dict[str, float]]:
        return [cell for it in self.cycle_tables.values() for cell in it.cells or ()]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, cycle in self.cycle_tables.items():
            try:
                cycle.check_fits(self.conditions)
            except ValueError as error:
                raise ValueError(about(name, str(error))) from None
        is_listed = self.cycle_tables and all(it.cells for it in self.cycle_tables.values())
        if is_listed and not all(it.values for it in self.conditions.values()):
            for name, condition in self.conditions.items():
                self.conditions[name] = condition.listing(name, {it[name] for it in self._listed_cells})
        consistency.check(self)
        return self
