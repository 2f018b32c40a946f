"""From values to pixels, and round numbers to mark the way."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from policies.problem import Array

_LARGEST = 1e300
"""Differences of values up to this size do not overflow."""
_FAR_PX = 1e5


@dataclass(frozen=True)
class Axis:
    """A linear axis, with `low` below `high`."""

    label: str
    low: float
    high: float
    whole: bool = False
    """Whether it counts, so that ticks fall on whole numbers."""

    @classmethod
    def around(cls, label: str, values: ArrayLike, *, whole: bool = False) -> Self:
        """An axis with room for all the finite values, even if there are none or they are all alike."""
        given = np.asarray(values, dtype=float)
        finite = given[np.isfinite(given)].clip(-_LARGEST, _LARGEST)
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        size = max(abs(low), abs(high))
        if high - low > max(1e-9 * size, 1 / _LARGEST):
            room = 0.05 * (high - low)
        else:
            room = 0.05 * size if size > 1 / _LARGEST and not whole else 1.0
        return cls(label, low - room, high + room, whole)

    def ticks(self, most: int = 6) -> dict[float, str]:
        """At most so many steps of 1, 2 or 5 times a power of ten, with their labels."""
        least = max((self.high - self.low) / most, float(self.whole))
        power = 10.0 ** math.floor(math.log10(least))
        step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)
        values = [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        size, finest = max(abs(self.low), abs(self.high), step), math.floor(math.log10(step) + 1e-9)
        if 1e-3 <= size < 1e6:
            style = f".{max(-finest, 0)}f"
        else:
            style = f".{max(math.floor(math.log10(size)) - finest + 1, 1)}g"
        return {value: format(value, style).replace("-", "−") for value in values}


@dataclass(frozen=True)
class Scale:
    """An axis laid between two pixel positions."""

    axis: Axis
    start: float
    end: float

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def __call__(self, values: ArrayLike) -> Array:
        """NaN stays NaN. Other values stay near enough for a browser to draw towards them."""
        with np.errstate(over="ignore"):
            share = (np.asarray(values, dtype=float) - self.axis.low) / (self.axis.high - self.axis.low)
            return np.asarray(np.clip(self.start + share * (self.end - self.start), -_FAR_PX, _FAR_PX))
