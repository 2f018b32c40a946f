"""`[constraints]` and `[limits]`: the values that a channel may take."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    NonNegativeFloat,
    PositiveFloat,
    PrivateAttr,
    model_validator,
)

from controller.campaign import tables
from drivers.bench import Table
from drivers.files.arrays import Array
from drivers.files.dcm import Axis, Parameter
from drivers.files.errors import InputError

_TIGHTEST = {"min": max, "max": min}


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
        """The distance to the nearer bound, negative beyond it. A formula's rounding does not count."""
        margin = min(value - self.lower, self.upper - value)
        return 0.0 if -1e-12 < margin < 0 else margin

    def at(self, conditions: Mapping[str, float]) -> "Bounds | None":
        """At one operating point; None if they follow a condition that is not given."""
        return self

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


class BoundTable(Table):
    """A bound along a condition: linear between the values, and level beyond them."""

    over: str
    at: list[float] = Field(min_length=1, max_length=1000)
    values: list[float]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.values) != len(self.at):
            raise ValueError(f"at has {len(self.at)} numbers, and values has {len(self.values)}")
        if (np.diff(self.at) <= 0).any():
            raise ValueError("the numbers of at must rise")
        return self


@dataclass(frozen=True)
class Following:
    """One bound, as a table or as a `label` of the base. That has no `parameter` until the base is read."""

    label: str
    axes: tuple[str, ...] = ()
    parameter: Parameter | None = None

    def __str__(self) -> str:
        if not self.parameter:
            return self.label
        ends = dict.fromkeys(f"{it:g}" for it in (min(self.parameter.values), max(self.parameter.values)))
        return f"{' to '.join(ends)} by {self.label or self.axes[0]}"


class FollowingBounds(Bounds):
    """A bound may follow the conditions. Then `min` or `max` is its tightest value, and `at` gives the
    true one."""

    _following: dict[str, Following] = PrivateAttr(default_factory=dict)

    @property
    def following(self) -> Mapping[str, Following]:
        """By "min" and "max"."""
        return self._following

    def at(self, conditions: Mapping[str, float]) -> Self | None:
        if not (sides := self._following):
            return self
        if not all(it.parameter and conditions.keys() >= {*it.axes} for it in sides.values()):
            return None
        values = {
            side: float(it.parameter.at(*map(conditions.__getitem__, it.axes)))
            for side, it in sides.items()
            if it.parameter
        }
        fixed = self.model_copy(update=values)
        fixed._following = {}
        return fixed

    def following_also(self, more: Mapping[str, Following]) -> Self:
        known = {side: _TIGHTEST[side](it.parameter.values) for side, it in more.items() if it.parameter}
        bounds = self.model_copy(update=known)
        bounds._following = {**self._following, **more}
        return bounds

    def __str__(self) -> str:
        if not self._following:
            return super().__str__()
        sides = (("min", "at least", self.min), ("max", "at most", self.max))
        texts = (
            f"{words} {self._following.get(side) or f'{it:g}'}" for side, words, it in sides if it is not None
        )
        return " and ".join(texts)

    @model_validator(mode="wrap")
    @classmethod
    def _with_tables_and_labels(cls, table: Any, check: ModelWrapValidatorHandler[Self]) -> Self:
        given = table if isinstance(table, dict) else {}
        following = {side: it for side in _TIGHTEST if (it := _following(side, given.get(side)))}
        if not following:
            return check(table)
        wide_open = {side: {"min": -1e300, "max": 1e300}[side] for side in following}
        return check(given | wide_open).following_also(following)


def _following(side: str, given: object) -> Following | None:
    if isinstance(given, str) and re.match(r"[^\W\d]", given):
        return Following(given)
    if not isinstance(given, dict):
        return None
    try:
        table = tables.validate(BoundTable, given, side)
    except InputError as error:
        raise ValueError(str(error)) from None
    return Following("", (table.over,), Parameter(side, [Axis(table.at)], table.values))


class Limit(FollowingBounds):
    """Bounds that protect the engine."""

    persist_s: NonNegativeFloat = 0.0
    """How long the channel has to be beyond them, before it trips."""
    action: Literal["retreat", "stop"] = "retreat"

    def at(self, conditions: Mapping[str, float]) -> Self:
        """Where a condition is not known, the tightest holds."""
        return super().at(conditions) or self

    @property
    def widest(self) -> tuple[float, float]:
        """The least `min` and the largest `max`, at any condition."""
        sides = {side: it.parameter.values for side, it in self._following.items() if it.parameter}
        return min(sides.get("min", [self.lower])), max(sides.get("max", [self.upper]))

    def excess(self, values: Array, conditions: Mapping[str, ArrayLike]) -> Array:
        """By how much each value is beyond it, at its own conditions; negative within."""
        ends: dict[str, Array | float] = {"min": self.lower, "max": self.upper}
        for side, it in self._following.items():
            if it.parameter and conditions.keys() >= {*it.axes}:
                own = it.parameter.at(*map(conditions.__getitem__, it.axes))
                ends[side] = np.where(np.isnan(own), ends[side], own)
        return np.asarray(np.maximum(ends["min"] - values, values - ends["max"]))

    def throughout(self, *places: Mapping[str, float]) -> Self:
        """What holds at each of these."""
        each = [self.at(it) for it in places]
        tightest = {side: _TIGHTEST[side](getattr(it, side) for it in each) for side in self._following}
        return each[0].model_copy(update=tightest) if tightest else self


class Constraint(FollowingBounds):
    """It may also be a band around a condition's value."""

    near: str | None = None
    within: PositiveFloat | None = None

    def at(self, conditions: Mapping[str, float]) -> Self | None:
        if self.near is None or self.within is None:
            return super().at(conditions)
        if (centre := conditions.get(self.near)) is None:
            return None
        return self.model_construct(min=centre - self.within, max=centre + self.within, unit=self.unit)

    def __str__(self) -> str:
        return f"within {self.within:g} of {self.near}" if self.near else super().__str__()

    def _check(self) -> None:
        given = {key for key in ("min", "max", "near", "within") if getattr(self, key) is not None}
        if not given & {"near", "within"}:
            super()._check()
        elif given != {"near", "within"}:
            raise ValueError("give near and within together, and then neither min nor max")
