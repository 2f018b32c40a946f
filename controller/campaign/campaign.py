"""The campaign file's tables. Drivers and policies check their own keys."""

import datetime
import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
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

from controller.campaign.actuators import Actuator, Condition
from controller.campaign.bounds import Bounds, Constraint, Limit
from controller.campaign.channels import Channel
from controller.campaign.cycle import Cycle, TimeShares
from controller.campaign.expressions import Rule
from controller.campaign.formulas import Formulas
from controller.campaign.measure import Measure, Stop
from controller.campaign.names import Name
from drivers.bench import Table
from drivers.files.spelling import suggestion

FORMAT = 1
MAX_ACTUATORS = 100
MAX_BUDGET = 1_000_000


def _any_spelling(word: object) -> object:
    return word.strip().lower().replace("ise", "ize") if isinstance(word, str) else word


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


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
    budget: int = Field(ge=1, le=MAX_BUDGET)
    seed: NonNegativeInt = 0
    about: dict[str, Remark] = Field(default_factory=dict, max_length=100)
    base: BaseFile | None = None
    conditions: dict[Name, Condition] = Field(default_factory=dict, max_length=2)
    cycle: Cycle | None = None
    actuators: dict[Name, Actuator] = Field(min_length=1, max_length=MAX_ACTUATORS)
    channel_table: dict[Name, Channel] = Field(default_factory=dict, alias="channels")
    objectives: dict[Name, Direction] = Field(min_length=1)
    constraints: dict[Name, Constraint] = Field(default_factory=dict)
    limits: dict[Name, Limit] = Field(default_factory=dict)
    interlocks: dict[str, str] = Field(default_factory=dict)
    permits: dict[str, str] = Field(default_factory=dict, max_length=100)
    measure: Measure = Measure()
    stop: Stop = Stop()
    policy: PolicyChoice = PolicyChoice()
    bench: dict[str, dict[str, Any]] = Field(min_length=1)

    _time_shares: TimeShares | None = PrivateAttr(None)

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
        if self.cycle and any(it.is_listed for it in self.conditions.values()):
            combinations = sorted(
                tuple(map(it.__getitem__, self.conditions)) for it in self.cycle.cells or ()
            )
        return [dict(zip(self.conditions, values, strict=True)) for values in combinations if values]

    @property
    def is_full_grid(self) -> bool:
        """Whether every combination of the conditions' values is a cell. In a cycle's list it need not be."""
        return len(self.cells) >= math.prod(len(it.values) for it in self.conditions.values())

    @property
    def weights(self) -> list[float]:
        """Each cell's share of the cycle. Without one, or until its trace has been read, they are equal."""
        cells = self.cells
        if self.cycle and self.cycle.cells:
            return self.cycle.weights_of(cells)
        return list(self._time_shares.weights) if self._time_shares else [1 / len(cells) for _ in cells]

    @property
    def time_shares(self) -> TimeShares | None:
        """Of the cycle's trace, once that has been read."""
        return self._time_shares

    def with_time_shares(self, shares: TimeShares) -> Self:
        campaign = self.model_copy()
        campaign._time_shares = shares
        return campaign

    @property
    def cycle_constraints(self) -> Mapping[str, Bounds]:
        return self.cycle.constraints if self.cycle else {}

    def axes_of(self, actuator: str) -> list[str]:
        """The conditions that its label depends on."""
        axes = self.actuators[actuator].axes
        return list(self.conditions) if axes is None else [it for it in axes if isinstance(it, str)]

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
            "cycle.constraints": self.cycle_constraints,
            "limits": self.limits,
            "constraints": self.constraints,
            "objectives": self.objectives,
        }
        rules = filter(None, [self.ready_rule, *self.permit_rules])
        keys = {name: rule.key for rule in rules for name in rule.names} | {
            name: f"{table}.{name}" for table, entries in tables.items() for name in entries
        }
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
        constraints = [(name, it.at(conditions or {})) for name, it in self.constraints.items()]
        return all(name in measured for name in self.channels) and all(
            bounds is not None and bounds.margin(measured[name]) >= 0
            for name, bounds in (*constraints, *self.limits.items())
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_conditions()
        self._check_actuators()
        self._check_base()
        self._check_valid_ranges()
        for name, key in (self.channel_keys | {it: f"channels.{it}" for it in self.channel_table}).items():
            if name in self.actuators or name in self.conditions:
                raise ValueError(
                    f'{key}: "{name}" is set, not measured; bound it by its own min and max or by an '
                    "interlock, or give the measured channel another name"
                )
        for name, constraint in self.constraints.items():
            if constraint.near is not None and constraint.near not in self.conditions:
                hint = suggestion(constraint.near, self.conditions)
                raise ValueError(f"constraints.{name}.near: no such condition; {hint}")
            limit = self.limits.get(name)
            if limit and max(limit.lower, constraint.lower) >= min(limit.upper, constraint.upper):
                raise ValueError(f"constraints.{name}: {constraint} cannot be met within the limit, {limit}")
        return self

    def _check_conditions(self) -> None:
        if self.cycle:
            self.conditions.update(self.cycle.axes_of(self.conditions))
        for name in (name for name, it in self.conditions.items() if not it.values):
            raise ValueError(
                f"conditions.{name}.values: this key is required, unless [cycle] lists the cells"
            )
        for name, total in self.cycle_constraints.items():
            for table, each in (
                ("constraints", self.constraints.get(name)),
                ("limits", self.limits.get(name)),
            ):
                if each and max(each.lower, total.lower) >= min(each.upper, total.upper):
                    raise ValueError(
                        f"cycle.constraints.{name}: {total} cannot be met within {table}.{name}, {each}"
                    )

    def _check_valid_ranges(self) -> None:
        for name in self.limits.keys() & self.channel_table.keys():
            limit, valid = self.limits[name], self.channel_table[name].valid
            if valid and not all(it is None or valid[0] < it < valid[1] for it in (limit.min, limit.max)):
                raise ValueError(f"channels.{name}.valid: it must reach beyond the limit, {limit}")

    def _check_actuators(self) -> None:
        labelled: dict[str, str] = {}
        for name, actuator in self.actuators.items():
            if name in self.conditions:
                raise ValueError(f"actuators.{name}: it is a condition too; keep one of the two")
            if actuator.base is None and "safe" not in actuator.model_fields_set:
                raise ValueError(f"actuators.{name}.safe: this key is required, unless it has a base")
            for key in (
                it for it in ("max_gradient", "monotone") if getattr(actuator, it) and not self.conditions
            ):
                raise ValueError(f"actuators.{name}.{key}: it applies only to a map; remove it")
            for label in actuator.labels:
                if label in labelled:
                    raise ValueError(
                        f'actuators.{name}.label: {labelled[label]} is "{label}" too; change one'
                    )
                labelled[label] = name
            self._check_axes(name, actuator)
        if self.objectives and not any(it.is_searched for it in self.actuators.values()):
            raise ValueError("actuators: each has around = [0, 0], so there is nothing to search; widen one")

    def _check_axes(self, name: str, actuator: Actuator) -> None:
        for key, axes in (("axes", self.axes_of(name)), ("monotone", actuator.monotone)):
            for axis in (it for it in axes if it not in self.conditions):
                raise ValueError(
                    f'actuators.{name}.{key}: "{axis}" is no condition; {suggestion(axis, self.conditions)}'
                )
        if actuator.monotone and not actuator.base and not self.is_full_grid:
            raise ValueError(
                f"actuators.{name}.monotone: with no base, nodes that are no cell keep the safe "
                "value; give it a base"
            )
        for key, labels in (("base", actuator.bases), ("label", actuator.labels)):
            last = [*self.conditions][-1:] if actuator.base else self.axes_of(name)[-1:]
            if len(labels) > 1 and [len(self.conditions[it].values) for it in last] != [len(labels)]:
                which = f", {last[0]}, which has {len(self.conditions[last[0]].values)}" if last else ""
                raise ValueError(
                    f"actuators.{name}.{key}: a list needs one label for each value of the last "
                    f"condition{which}"
                )

    def _check_base(self) -> None:
        based = {name: it for name, it in self.actuators.items() if it.base}
        if self.base and not based:
            raise ValueError('base: no actuator uses it; give one a label from the file, as in base = "KFZW"')
        labels: dict[str, str] = {}
        for name, actuator in based.items():
            if not self.base:
                raise ValueError(f'actuators.{name}.base: name its file, as in [base] file = "base.dcm"')
            for label in actuator.labels or actuator.bases:
                if label in labels:
                    raise ValueError(
                        f'actuators.{name}.base: {labels[label]} is "{label}" too; give one of them a label'
                    )
                labels[label] = name
