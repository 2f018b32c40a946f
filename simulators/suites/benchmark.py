"""A test problem whose solution is known, as a plain function and as a bench's model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simulators.model import Input, Output

Array = NDArray[np.float64]

FRONT_POINTS = 5000
"""About this many points stand for a true front."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The inputs are x1, x2, ...; the outputs f1, ... are minimised, and g1, ... must not exceed 0."""

    function: Callable[[Array], Array]
    """From (..., variables) to (..., objectives + constraints)."""
    lower: Array
    upper: Array
    optimum: Array
    """Each variable's best value, or NaN for one that moves along the front."""
    front: Callable[[], Array]
    """Makes points (n, objectives) of the true front. With one objective, that is its least value."""
    objectives: int = 1
    constraints: int = 0

    @cached_property
    def inputs(self) -> Mapping[str, Input]:
        bounds = enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True), 1)
        return {f"x{number}": Input(low, high, default=(low + high) / 2) for number, (low, high) in bounds}

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        counts = {"f": self.objectives, "g": self.constraints}
        return {f"{kind}{index + 1}": Output() for kind, count in counts.items() for index in range(count)}

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        x = np.array([setpoints.get(name, it.default) for name, it in self.inputs.items()], dtype=float)
        return dict(zip(self.outputs, self.function(x).tolist(), strict=True))

    def shifted(self) -> "Benchmark":
        """The same box and front, with each best value 20 to 40 % of its range away from a bound.

        A best value inside the box is moved by translation. One on a bound has nothing beyond it,
        so there the function is mirrored, as in the WFG toolkit's linear shift.
        """
        span, index = self.upper - self.lower, np.arange(len(self.lower))
        margin = 0.2 + 0.2 * ((index + 1) * _GOLDEN % 1)
        target = self.lower + span * np.where(index % 2, margin, 1 - margin)
        fixed = ~np.isnan(self.optimum)
        inward = (self.optimum == self.lower).astype(float) - (self.optimum == self.upper)

        def function(x: Array) -> Array:
            offset = np.where(inward, inward * np.abs(x - target) / (1 - margin), x - target)
            return self.function(np.where(fixed, self.optimum + offset, x))

        return replace(self, function=function, optimum=np.where(fixed, target, np.nan))
