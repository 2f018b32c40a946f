"""`[actuators]` and `[conditions]`: what is set."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    AfterValidator,
    Field,
    PositiveFloat,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from drivers.bench import Table
from drivers.files.dcm import Parameter
from drivers.files.errors import InputError
from policies.problem import Array

MAX_AXIS_VALUES = 32
MAX_CONDITIONS = 4
DECADES = 100
"""A range whose ends are this factor apart is searched on a logarithmic scale, unless `scale` says
otherwise."""
MAX_STEPS_ACROSS = 100_000


def _check_label(label: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,99}", label):
        raise ValueError("an ECU label has up to 100 letters, digits and _.[] and starts with a letter or _")
    return label


def _as_list(value: object, check: ValidatorFunctionWrapHandler) -> object:
    """One name stands for a list of one, and an error then speaks of the name alone."""
    if isinstance(value, list):
        return check(value)
    try:
        return check([value])
    except ValidationError as error:
        (first, *_) = error.errors()
        raise ValueError(first.get("ctx", {}).get("error", "should be a name, or a list of names")) from None


def _rising(values: list[float]) -> list[float]:
    for earlier, later in itertools.pairwise(ordered := sorted(values)):
        if earlier == later:
            raise ValueError(f"{later:g} is given twice")
    return ordered


Role = Literal["speed", "load", "other"]
Label = Annotated[str, AfterValidator(_check_label)]


class _Stepped(Table):
    @model_validator(mode="before")
    @classmethod
    def _steps_for_a_rate(cls, table: Any) -> Any:
        """One jump would keep no rate. Without `max_step`, a step is a second's worth."""
        if isinstance(table, dict) and "max_step" not in table:
            sizes: list[Any] = [table.get("max_rate"), table.get("resolution", 0)]
            if all(type(it) in (int, float) for it in sizes) and table["max_rate"] > 0:
                return table | {"max_step": max(sizes)}
        return table


class Actuator(_Stepped):
    """Something that the calibration sets."""

    min: float
    max: float
    safe: float = math.nan
    """With a base, its value at the safe conditions, once the base has been read."""
    unit: str = ""
    max_step: PositiveFloat | None = None
    max_rate: PositiveFloat | None = None
    role: Role | None = None
    resolution: PositiveFloat | None = None
    readback_tolerance: PositiveFloat | None = None
    max_gradient: PositiveFloat | None = None
    monotone: dict[str, Literal["rising", "falling"]] = Field(default_factory=dict)
    scale: Literal["linear", "log"] | None = None
    labels: Annotated[list[Label], WrapValidator(_as_list)] = Field(
        default_factory=list, alias="label", min_length=1, max_length=MAX_AXIS_VALUES
    )
    """Several are one for each value of the last condition. So are several `bases`."""
    choices: Annotated[list[float], AfterValidator(_rising)] | None = Field(
        default=None, min_length=2, max_length=MAX_AXIS_VALUES
    )
    """Its only values, where they have no order. A change from any to any other is one step."""

    bases: Annotated[list[Annotated[str, Field(min_length=1, max_length=128)]], WrapValidator(_as_list)] = (
        Field(default_factory=list, alias="base", min_length=1, max_length=MAX_AXIS_VALUES)
    )
    around: list[float] | None = Field(default=None, min_length=2, max_length=2)
    axes: list[str | float] | None = Field(default=None, max_length=MAX_CONDITIONS)
    send: Literal["value", "offset"] = "value"

    _parameter: Parameter | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _range_of_choices(cls, table: Any) -> Any:
        if not isinstance(table, dict) or (choices := table.get("choices")) is None:
            return table
        for key in (
            "min",
            "max",
            "max_rate",
            "max_step",
            "resolution",
            "max_gradient",
            "monotone",
            "scale",
            "base",
        ):
            if key in table:
                raise ValueError(
                    f"{key} does not go with choices, which have no order and no steps; remove it"
                )
        if not isinstance(choices, list) or not all(type(it) in (int, float) for it in choices):
            raise ValueError("choices must be a list of numbers, as in choices = [0, 1, 4]")
        if len(choices) < 2 or not np.isfinite(choices).all():
            raise ValueError("choices needs two finite numbers or more, as in choices = [0, 1, 4]")
        nearest = float(np.diff(_rising(choices)).min())
        return {"readback_tolerance": nearest / 4} | table | {"min": min(choices), "max": max(choices)}

    @property
    def base(self) -> str | None:
        return ", ".join(self.bases) or None

    @property
    def label(self) -> str | None:
        return ", ".join(self.labels) or None

    @property
    def is_searched(self) -> bool:
        return self.around != [0, 0]

    @property
    def knee(self) -> float | None:
        """If it is searched on a logarithmic scale: of this plus its distance from `min`."""
        if self.scale == "linear" or self.bases or self.choices or self.max_gradient:
            return None
        if self.min > 0 and (self.scale or self.max >= DECADES * self.min):
            return self.min
        if self.min == 0 and 0 < self.safe <= self.max / DECADES:
            return self.safe / 10
        return self.max / DECADES**2 if self.scale else None

    @property
    def parameter(self) -> Parameter | None:
        """Its base, once that has been read."""
        return self._parameter

    @property
    def offsets(self) -> tuple[float, float]:
        """The range to search, counted from the base; without one, from 0."""
        values = self._parameter.values if self._parameter else [0.0]
        below, above = self.around or (-math.inf, math.inf)
        return max(below, self.min - max(values)), min(above, self.max - min(values))

    def based_on(self, parameter: Parameter, axes: Sequence[str | float], home: Mapping[str, float]) -> Self:
        """This actuator with its base read. `home` are the conditions of the safe point."""
        based = self.model_copy(update={"axes": list(axes)})
        based._parameter = parameter
        safe = based.safe_at(home)
        if self.resolution and self.send == "value":
            from_min = (np.array(parameter.values) - self.min) / self.resolution
            origin = self.min if np.allclose(from_min, from_min.round(), rtol=0, atol=1e-3) else 0.0
            safe = round(origin + round((safe - origin) / self.resolution) * self.resolution, 10)
        return based.model_copy(update={"safe": safe})

    def inputs(self, conditions: Mapping[str, ArrayLike]) -> list[ArrayLike]:
        """What the ECU reads the base with."""
        return [conditions[it] if isinstance(it, str) else it for it in self.axes or ()]

    def base_at(self, conditions: Mapping[str, ArrayLike]) -> Array:
        if self._parameter is None:
            raise InputError(f'the base "{self.base}" cannot be used here; give the actuator a safe value')
        return self._parameter.at(*self.inputs(conditions))

    def safe_at(self, conditions: Mapping[str, float]) -> float:
        return self.safe if self.base is None else float(self.base_at(conditions))

    def breakpoints_of(self, condition: str) -> Array:
        """Those of its base along a condition; none if the base does not depend on it."""
        if self._parameter is None or self.axes is None or condition not in self.axes:
            return np.empty(0)
        return self._parameter.breakpoints[self.axes.index(condition)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 0 < self.max - self.min < math.inf:
            raise ValueError(f"min = {self.min:g} must be below max = {self.max:g}")
        if self.base is None:
            self._check_safe()
        else:
            self._check_base()
        if self.max_step and (self.max - self.min) / self.max_step > MAX_STEPS_ACROSS:
            raise ValueError(f"max_step = {self.max_step:g} needs over {MAX_STEPS_ACROSS} steps; raise it")
        if self.scale == "log" and (self.min < 0 or self.bases or self.max_gradient):
            raise ValueError('scale = "log" needs a min of 0 or more, and goes with no base or max_gradient')
        for name in (it for it in self.axes or () if isinstance(it, str) and (self.axes or []).count(it) > 1):
            raise ValueError(f"axes names {name} twice")
        if self.resolution:
            self._check_resolution(self.resolution)
        return self

    def _check_safe(self) -> None:
        for key in sorted({"around", "send"} & self.model_fields_set):
            raise ValueError(f'{key} applies only with a base; name one, as in base = "KFZW", or remove it')
        if not all(isinstance(it, str) for it in self.axes or ()):
            raise ValueError("with no base, axes can only name conditions")
        if self.choices and not math.isnan(self.safe) and self.safe not in self.choices:
            raise ValueError(f"safe = {self.safe:g} is not one of the choices")
        if self.safe < self.min or self.safe > self.max:
            raise ValueError(f"safe = {self.safe:g} is outside min = {self.min:g} to max = {self.max:g}")

    def _check_base(self) -> None:
        if "safe" in self.model_fields_set:
            raise ValueError("with a base, the base's value is the safe one; remove safe")
        below, above = self.around or (-math.inf, math.inf)
        if not below <= 0 <= above:
            raise ValueError("around is counted from the base and must include it, as in around = [-6, 8]")
        if self.resolution and 0 < above - below < self.resolution:
            raise ValueError(f"around is narrower than resolution = {self.resolution:g}; widen it")
        if self.labels and len(self.labels) != len(self.bases):
            raise ValueError(f"label must give as many names as base, which has {len(self.bases)}")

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
        if not math.isnan(self.safe) and all(abs(count - round(count)) > 1e-6 for count in counts):
            raise ValueError(
                f"safe = {self.safe:g} is not a whole number of resolution = {resolution:g} from min or "
                f"from 0; the nearest is {self.min + round(counts[0]) * resolution:g}"
            )


_PLAIN_ACTUATOR = Actuator.model_construct(min=0.0, max=1.0)  # Copying one is far quicker than making one.


class Condition(_Stepped):
    """An axis of a map. With a safe value it is sent to the bench; without, a constraint aims at it."""

    values: Annotated[list[float], AfterValidator(_rising)] = Field(
        default_factory=list, min_length=1, max_length=MAX_AXIS_VALUES
    )
    """If a cycle lists the cells, these are filled in from it."""
    unit: str = ""
    safe: float | None = None
    max_step: PositiveFloat | None = None
    max_rate: PositiveFloat | None = None
    role: Role | None = None
    readback_tolerance: PositiveFloat | None = None

    _is_listed: bool = PrivateAttr(False)

    @property
    def is_listed(self) -> bool:
        """Whether the cells are those of a cycle's list, and not every combination of values."""
        return self._is_listed

    def listing(self, name: str, values: Iterable[float]) -> Self:
        """With the values that a cycle's cells have. Raises `ValueError`."""
        listed = self.model_copy(update={"values": sorted(values)})
        listed._is_listed = True
        if listed._is_too_wide:
            raise ValueError(
                f"conditions.{name}: its cells are over {MAX_STEPS_ACROSS} steps apart; raise max_step"
            )
        return listed

    @property
    def home(self) -> float:
        """Its value at the safe point."""
        return self.values[0] if self.safe is None else self.safe

    def as_actuator(self) -> Actuator:
        """How it is stepped and guarded."""
        lowest, highest = min(self.values[0], self.home), max(self.values[-1], self.home)
        if lowest == highest:  # It never moves, but rounding and its readback need a range.
            room = abs(lowest) / 2 or 1.0
            lowest, highest = lowest - room, highest + room
        shared = self.model_dump(include={"unit", "max_step", "max_rate", "role", "readback_tolerance"})
        return _PLAIN_ACTUATOR.model_copy(update={"min": lowest, "max": highest, "safe": self.home} | shared)

    @property
    def _is_too_wide(self) -> bool:
        actuator = self.as_actuator()
        return not actuator.max - actuator.min < MAX_STEPS_ACROSS * (self.max_step or math.inf)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.safe is None and (self.max_step or self.max_rate or self.readback_tolerance):
            raise ValueError("only a condition that is sent to the bench is stepped or read back; give safe")
        if self.values and self._is_too_wide:
            raise ValueError(f"its values are over {MAX_STEPS_ACROSS} steps apart; raise max_step")
        return self
