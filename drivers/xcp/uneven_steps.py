"""Writing to a parameter with a reciprocal conversion, whose steps grow towards one end of its range."""

import math
from dataclasses import dataclass

from drivers.files.a2l import Coding


@dataclass(frozen=True)
class UnevenSteps:
    """The range is the actuator's, in the ECU's physical units."""

    coding: Coding
    lowest: float
    highest: float

    def raw(self, value: float) -> float:
        """The nearest one, but a value within the range is never rounded out of it."""
        coding, slack = self.coding, 1e-9 * (self.highest - self.lowest)
        raw = coding.raw(value)
        if coding.is_float or not self.lowest <= value <= self.highest:
            return raw
        if self.lowest - slack <= coding.conversion.physical(raw) <= self.highest + slack:
            return raw
        return raw + (1 if raw < coding.raw((self.lowest + self.highest) / 2) else -1)

    @property
    def error(self) -> float:
        """The most by which a value of the range is missed. That happens at one of its ends."""
        if self.coding.is_float:
            return 0.0
        physical = self.coding.conversion.physical
        (first, one_end), (last, other_end) = sorted((self.raw(it), it) for it in (self.lowest, self.highest))
        errors = [
            physical(first) - one_end,
            physical(first) - physical(first + 0.5),
            physical(first + 1) - physical(first + 0.5),
            physical(last) - other_end,
            physical(last) - physical(last - 0.5),
            physical(last - 1) - physical(last - 0.5),
        ]
        return max(map(abs, errors)) if all(map(math.isfinite, errors)) else math.inf
