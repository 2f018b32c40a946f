"""Between a wire's units and the campaign's."""

import math
import re

import numpy as np
from pydantic import field_validator

from drivers.bench import Grid, Table

_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Scaled(Table):
    """A mapped value: campaign value = wire value * `scale` + `offset`."""

    scale: float = 1.0
    offset: float = 0.0

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("should not be 0; leave it out for no scaling")
        return scale

    def from_wire(self, raw: float) -> float:
        """NaN unless the result is finite."""
        value = raw * self.scale + self.offset
        return value if math.isfinite(value) else math.nan

    def to_wire(self, value: float) -> float:
        if (self.scale, self.offset) == (1, 0):
            return value
        return tidy((value - self.offset) / self.scale)

    def grid(self, step: float, origin: float = 0.0) -> Grid:
        """The campaign values that the wire values `origin + n * step` stand for."""
        return Grid(self.from_wire(origin), abs(step * self.scale))


def tidy(value: float) -> float:
    """Drop the last bits of a calculation, so that 0.3 / 0.1 goes out as 3."""
    return float(f"{value:.15g}")


def shortest_single(value: float) -> float:
    """The shortest decimal for a 32-bit float, so that a setpoint of 0.9 is read back as 0.9."""
    return float(str(np.float32(value)))


def parse_decimal(text: str) -> float:
    """A plain decimal number, or NaN. Unlike `float`, it does not take "1_000" or "inf"."""
    text = text.strip()
    return float(text) if _DECIMAL.fullmatch(text) else math.nan
