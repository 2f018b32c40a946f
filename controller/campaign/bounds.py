"""`[constraints]` and `[limits]`: the values that a channel may take."""

import math
from collections.abc import Mapping
from typing import Literal, Self

from pydantic import (
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from drivers.bench import Table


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


class Limit(Bounds):
    """Bounds that protect the engine."""

    persist_s: NonNegativeFloat = 0.0
    """How long the channel has to be beyond them, before it trips."""
    action: Literal["retreat", "stop"] = "retreat"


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
