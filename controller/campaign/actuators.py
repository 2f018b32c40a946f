"""`[actuators]` and `[conditions]`: what is set."""

import itertools
import math
import re
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    PositiveFloat,
    model_validator,
)

from drivers.bench import Table

MAX_AXIS_VALUES = 32
MAX_STEPS_ACROSS = 100_000


def _check_label(label: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,99}", label):
        raise ValueError("an ECU label has up to 100 letters, digits and _.[] and starts with a letter or _")
    return label


def _rising(values: list[float]) -> list[float]:
    for earlier, later in itertools.pairwise(ordered := sorted(values)):
        if earlier == later:
            raise ValueError(f"{later:g} is given twice")
    return ordered


class Actuator(Table):
    """Something that the calibration sets."""

    min: float
    max: float
    safe: float
    unit: str = ""
    max_step: PositiveFloat | None = None
    max_rate: PositiveFloat | None = None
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
    max_rate: PositiveFloat | None = None
    readback_tolerance: PositiveFloat | None = None

    def as_actuator(self) -> Actuator | None:
        """How it is stepped and guarded, if it is sent."""
        if self.safe is None:
            return None
        lowest, highest = min(self.values[0], self.safe), max(self.values[-1], self.safe)
        if lowest == highest:  # It never moves, but rounding and its readback need a range.
            room = abs(lowest) / 2 or 1.0
            lowest, highest = lowest - room, highest + room
        shared = self.model_dump(include={"unit", "safe", "max_step", "max_rate", "readback_tolerance"})
        return Actuator.model_construct(min=lowest, max=highest, **shared)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        actuator = self.as_actuator()
        if actuator is None and (self.max_step or self.max_rate or self.readback_tolerance):
            raise ValueError("only a condition that is sent to the bench is stepped or read back; give safe")
        if actuator and not actuator.max - actuator.min < MAX_STEPS_ACROSS * (self.max_step or math.inf):
            raise ValueError(f"its values are over {MAX_STEPS_ACROSS} steps apart; raise max_step")
        return self
