"""The campaign file's tables. Drivers and policies check their own keys."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from controller.errors import suggestion
from drivers.bench import Table

FORMAT = 1
MAX_ACTUATORS = 100
MAX_BUDGET = 1_000_000
MAX_AXIS_VALUES = 32
MAX_STEPS_ACROSS = 100_000
RESERVED_NAMES = ("index", "kind", "status", "feasible")


def _check_name(name: str) -> str:
    if not name or len(name) > 128 or name != name.strip() or not name.isprintable():
        raise ValueError("a name has 1 to 128 printable characters, and no space at either end")
    if name in RESERVED_NAMES:
        raise ValueError(f'"{name}" is a column of every export; choose another name')
    return name


def _any_spelling(word: object) -> object:
    return word.strip().lower().replace("ise", "ize") if isinstance(word, str) else word


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this dynotune reads format {FORMAT}; a later one needs an upgrade")
    return number


def _check_label(label: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,99}", label):
        raise ValueError("an ECU label has up to 100 letters, digits and _.[] and starts with a letter or _")
    return label


def _rising(values: list[float]) -> list[float]:
    for earlier, later in itertools.pairwise(ordered := sorted(values)):
        if earlier == later:
            raise ValueError(f"{later:g} is given twice")
    return ordered


Name = Annotated[str, AfterValidator(_check_name)]
Direction = Annotated[Literal["minimize", "maximize"], BeforeValidator(_any_spelling)]


class Actuator(Table):
    """Something that the calibration sets."""

    min: float
    max: float
    safe: float
    unit: str = ""
    max_step: PositiveFloat | None = None
    resolution: PositiveFloat | None = None
    readback_tolerance: PositiveFloat | None = None
    max_gradient: PositiveFloat | None = None
    label: Annotated[str, AfterValidator(_check_label)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 0 < self.max - self.min < math.inf:
            raise ValueError(f"min = {self.min:g} must be below max = {self.max:g}")
        if not self.min <= self.safe <= self.max:
            raise ValueError(f"safe = {self.safe:g} is outside min = {self.min:g} to max = {self.max:g}")
        if self.max_step and (self.max - self.min) / self.max_step > MAX_STEPS_ACROSS:
            raise ValueError(f"max_step = {self.max_step:g} needs over {MAX_STEPS_ACROSS} steps; raise it")
        if self.resolution:
            self._check_resolution(self.resolution)
        return self

    def _check_resolution(self, resolution: float) -> None:
        if not 1 - 1e-9 <= (self.max - self.min) / resolution <= 1e12:
            raise ValueError(f"resolution = {resolution:g} must cut the range into 1 to 1e12 steps")
        if self.max_step and self.max_step < resolution:
            raise ValueError(f"max_step = {self.max_step:g} is below resolution = {resolution:g}; raise it")
        if self.max_gradient and self.max_gradient < resolution:
            raise ValueError(
                f"max_gradient = {self.max_gradient:g} is below resolution = {resolution:g}; raise it"
            )
        counts = [(self.safe - origin) / resolution for origin in (self.min, 0.0)]
        if all(abs(count - round(count)) > 1e-6 for count in counts):
            raise ValueError(
                f"safe = {self.safe:g} is not a whole number of resolution = {resolution:g} from min or "
                f"from 0; the nearest is {self.min + round(counts[0]) * resolution:g}"
            )


class Condition(Table):
    """An axis of a map. With a safe value it is sent to the bench; without, a constraint aims at it."""

    values: Annotated[list[float], AfterValidator(_rising)] = Field(min_length=1, max_length=MAX_AXIS_VALUES)
    unit: str = ""
    safe: float | None = None
    max_step: PositiveFloat | None = None
    readback_tolerance: PositiveFloat | None = None

    def as_actuator(self) -> Actuator | None:
        """How it is stepped and guarded, if it is sent."""
        if self.safe is None:
            return None
        lowest, highest = min(self.values[0], self.safe), max(self.values[-1], self.safe)
        if lowest == highest:  # It never moves, but rounding and its readback need a range.
            room = abs(lowest) / 2 or 1.0
            lowest, highest = lowest - room, highest + room
        shared = self.model_dump(include={"unit", "safe", "max_step", "readback_tolerance"})
        return Actuator.model_construct(min=lowest, max=highest, **shared)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        actuator = self.as_actuator()
        if actuator is None and (self.max_step or self.readback_tolerance):
            raise ValueError("only a condition that is sent to the bench is stepped or read back; give safe")
        if actuator and not actuator.max - actuator.min < MAX_STEPS_ACROSS * (self.max_step or math.inf):
            raise ValueError(f"its values are over {MAX_STEPS_ACROSS} steps apart; raise max_step")
        return self


class Bounds(Table):
    """The values that a channel may take."""

    min: float | None = None
    max: float | None = None
    unit: str = ""

    @property
    def lower(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def upper(self) -> float:
        return math.inf if self.max is None else self.max

    def margin(self, value: float) -> float:
        """The distance to the nearer bound, negative beyond it."""
        return min(value - self.lower, self.upper - value)

    def __str__(self) -> str:
        if self.min is None or self.max is None:
            return f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"
        return f"{self.min:g} to {self.max:g}"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.lower >= self.upper:
            raise ValueError(f"min = {self.min:g} must be below max = {self.max:g}")


class Constraint(Bounds):
    """Fixed bounds, or a band around a condition's value."""

    near: str | None = None
    within: PositiveFloat | None = None

    def at(self, conditions: Mapping[str, float]) -> Bounds | None:
        """The bounds in one cell of a map; None if they follow a condition that is not given."""
        if self.near is None or self.within is None:
            return self
        if (centre := conditions.get(self.near)) is None:
            return None
        return Bounds.model_construct(min=centre - self.within, max=centre + self.within, unit=self.unit)

    def __str__(self) -> str:
        return f"within {self.within:g} of {self.near}" if self.near else super().__str__()

    def _check(self) -> None:
        given = {key for key in ("min", "max", "near", "within") if getattr(self, key) is not None}
        if not given & {"near", "within"}:
            super()._check()
        elif given != {"near", "within"}:
            raise ValueError("give near and within together, and then neither min nor max")


class Steady(Table):
    """A channel has settled when it drifts less than `slope` per second over `window_s`."""

    slope: PositiveFloat
    window_s: PositiveFloat = 10.0


class Measure(Table):
    """How the engine is moved, watched and measured. Times are in seconds."""

    dwell_s: NonNegativeFloat = 1.0
    settle_s: NonNegativeFloat = 30.0
    settle_timeout_s: NonNegativeFloat = 180.0
    steady: dict[Name, Steady] = Field(default_factory=dict)
    average_s: NonNegativeFloat = 10.0
    stale_s: float = Field(default=1.0, ge=0.001)
    follow_s: PositiveFloat = 5.0
    lookahead_s: NonNegativeFloat = 10.0
    recover_s: NonNegativeFloat = 20.0
    retries: int = Field(default=3, ge=0, le=100)
    reference_every: NonNegativeInt = 0
    max_drift: PositiveFloat = 0.05
    recheck_outliers: bool = True
    confirm: int = Field(default=1, ge=0, le=100)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, steady in self.steady.items():
            if steady.window_s > max(self.settle_s, self.settle_timeout_s):
                raise ValueError(
                    f"steady.{name}.window_s = {steady.window_s:g} is longer than settle_timeout_s = "
                    f"{self.settle_timeout_s:g}, so no point could settle; raise the timeout"
                )
        return self


class PolicyChoice(Table):
    """`[policy]`: every other key belongs to the policy named."""

    model_config = ConfigDict(extra="allow")

    name: str = "auto"
    timeout_s: PositiveFloat = 600.0


class Campaign(Table):
    """One calibration job."""

    format: Annotated[int, AfterValidator(_known_format)] = FORMAT
    name: str = Field(default="campaign", max_length=200)
    budget: int = Field(ge=1, le=MAX_BUDGET)
    seed: NonNegativeInt = 0
    conditions: dict[Name, Condition] = Field(default_factory=dict, max_length=2)
    actuators: dict[Name, Actuator] = Field(min_length=1, max_length=MAX_ACTUATORS)
    objectives: dict[Name, Direction] = Field(min_length=1)
    constraints: dict[Name, Constraint] = Field(default_factory=dict)
    limits: dict[Name, Bounds] = Field(default_factory=dict)
    interlocks: dict[str, str] = Field(default_factory=dict)
    measure: Measure = Measure()
    policy: PolicyChoice = PolicyChoice()
    bench: dict[str, dict[str, Any]] = Field(min_length=1)

    @property
    def driven(self) -> dict[str, Actuator]:
        """All that is sent to a bench: the conditions that have a safe value, then the actuators."""
        sent = {name: actuator for name, it in self.conditions.items() if (actuator := it.as_actuator())}
        return sent | self.actuators

    @property
    def aims(self) -> dict[str, str]:
        """The conditions that are only aimed at, each with a channel that is to be near it."""
        near = {it.near: name for name, it in self.constraints.items() if it.near}
        return {name: near[name] for name, it in self.conditions.items() if it.safe is None and name in near}

    @property
    def cells(self) -> list[dict[str, float]]:
        """The conditions of each cell of the map, with the last axis changing fastest."""
        combinations = itertools.product(*(it.values for it in self.conditions.values()))
        return [dict(zip(self.conditions, values, strict=True)) for values in combinations if values]

    def key_of(self, name: str) -> str:
        """Where in the file something that is driven stands."""
        return f"{'conditions' if name in self.conditions else 'actuators'}.{name}"

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that the policy is told about."""
        return tuple({**self.objectives, **self.constraints, **self.limits})

    @property
    def channel_keys(self) -> dict[str, str]:
        """Every channel that the bench must deliver, with a key of the file that asks for it."""
        tables: dict[str, Mapping[str, object]] = {
            "measure.steady": self.measure.steady,
            "limits": self.limits,
            "constraints": self.constraints,
            "objectives": self.objectives,
        }
        return {name: f"{table}.{name}" for table, entries in tables.items() for name in entries}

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
        self._check_actuators()
        for name, key in self.channel_keys.items():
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

    def _check_actuators(self) -> None:
        labelled: dict[str, str] = {}
        for name, actuator in self.actuators.items():
            if name in self.conditions:
                raise ValueError(f"actuators.{name}: it is a condition too; keep one of the two")
            if actuator.max_gradient and not self.conditions:
                raise ValueError(f"actuators.{name}.max_gradient: it applies only to a map; remove it")
            if actuator.label and (other := labelled.setdefault(actuator.label, name)) != name:
                raise ValueError(f'actuators.{name}.label: {other} is "{actuator.label}" too; change one')
