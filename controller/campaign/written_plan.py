"""`[plan]`: what the engineer has written down to be measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from controller.campaign.names import Name
from drivers.bench import Table
from drivers.files.dcm import Parameter

MAX_ROWS = 10_000
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class Sweep(Table):
    """One actuator in even steps, upward or downward."""

    start: float = Field(alias="from")
    to: float
    step: PositiveFloat

    @property
    def values(self) -> list[float]:
        step, count = math.copysign(self.step, self.to - self.start), abs(self.to - self.start) / self.step
        return [float(f"{self.start + it * step:.12g}") for it in range(math.floor(count + 1e-9) + 1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(self.to - self.start) / self.step > MAX_ROWS:
            raise ValueError(f"it has more than the limit of {MAX_ROWS:,} points; raise step")
        return self


class WrittenPlan(Table):
    """A table of points, sweeps in each cell, or whole calibrations in each cell."""

    points: FileName | None = None
    sweep: dict[Name, Sweep] = Field(default_factory=dict)
    calibrations: list[FileName] = Field(default_factory=list, max_length=20)
    repeat: int = Field(default=1, ge=1, le=1000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, (self.points, self.sweep, self.calibrations))) != 1:
            raise ValueError("give one of points, sweep and calibrations")
        for name in (it for it in self.calibrations if self.calibrations.count(it) > 1):
            raise ValueError(f"calibrations names {name} twice; use repeat to measure it more often")
        return self


@dataclass(frozen=True)
class PlanFiles:
    """What a plan's files hold."""

    points: Sequence[Mapping[str, float]] = ()
    """Each row's values, by name."""
    lines: Sequence[int] = ()
    """Where each row stands in its file."""
    calibrations: Sequence[Mapping[str, Parameter]] = ()
    """For each file, by actuator. One that it lacks keeps its base, or its safe value."""
    notes: Sequence[str] = field(default_factory=list)
