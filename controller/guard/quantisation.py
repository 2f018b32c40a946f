"""The values that one actuator can really take: its resolution first, then its wire's."""

import math

import numpy as np

from controller.campaign import Actuator
from drivers.bench import Grid
from drivers.files.errors import InputError
from policies.problem import Array

SLACK = 1e-9
"""The share of a step by which floating point may miss."""


class Quantiser:
    """Rounds to the steps that lie within the actuator's range."""

    def __init__(self, key: str, actuator: Actuator, wire: Grid | None) -> None:
        own = Grid(actuator.safe, actuator.resolution) if actuator.resolution else None
        if own and wire and wire.step >= own.step * (1 - SLACK):
            own = None  # The wire decides. Rounding twice could move a value that is already on a step.
        self._grids = [grid for grid in (own, wire) if grid]
        self.spacing = max((grid.step for grid in self._grids), default=0.0)
        """The distance between steps; 0 for a continuous actuator."""

        inward = self.spacing * np.arange(0, 3, 0.25)
        steps = self._round(np.concatenate([actuator.min + inward, actuator.max - inward]))
        slack = SLACK * self.spacing
        steps = steps[(steps >= actuator.min - slack) & (steps <= actuator.max + slack)]
        if not steps.size or steps.min() == steps.max():
            raise InputError(f"{key}: steps of {self.spacing:g} leave no choice within its range")
        self.lowest = max(float(steps.min()), actuator.min)
        self.highest = min(float(steps.max()), actuator.max)

        self.stride = self._longest_within(actuator.max_step, f"{key}.max_step")
        """The longest move that is still within `max_step` once both its ends are rounded."""
        self.gradient = self._longest_within(actuator.max_gradient, f"{key}.max_gradient")
        """Likewise for `max_gradient`."""

    @staticmethod
    def of(key: str, actuator: Actuator, wire: Grid | None) -> "Quantiser":
        return (Choices if actuator.choices else Quantiser)(key, actuator, wire)

    def snap(self, values: Array) -> Array:
        return np.minimum(np.maximum(self._round(values), self.lowest), self.highest)

    def _longest_within(self, most: float | None, key: str) -> float:
        if not most or not self.spacing:
            return most or math.inf
        if (steps := math.floor((most - self._mismatch()) / self.spacing + SLACK)) <= 0:
            raise InputError(
                f"{key}: after the wire's rounding one step can be "
                f"{self.spacing + self._mismatch():g}; raise {key.rpartition('.')[2]} to that"
            )
        return steps * self.spacing

    def _round(self, values: Array) -> Array:
        for grid in self._grids:
            counts = np.floor((values - grid.origin) / grid.step + 0.5)
            # The second rounding makes 3 * 0.1 go out as 0.3.
            values = np.round(grid.origin + counts * grid.step, 10 - math.floor(math.log10(grid.step)))
        return values

    def _mismatch(self) -> float:
        """How much wider than `spacing` a gap can be, where the two grids do not line up."""
        if len(self._grids) < 2:
            return 0.0
        own, wire = self._grids
        ratio, offset = own.step / wire.step, (own.origin - wire.origin) / wire.step
        lined_up = abs(ratio - round(ratio)) < SLACK and abs(offset % 1 - 0.5) > 1e-6
        return 0.0 if lined_up else wire.step


class Choices(Quantiser):
    """Rounds to the nearest of an actuator's choices, each of which its wire has to carry exactly."""

    def __init__(self, key: str, actuator: Actuator, wire: Grid | None) -> None:
        super().__init__(key, actuator, wire)
        self.values = np.array(actuator.choices, dtype=float)
        for value in self.values[np.abs(self._round(self.values) - self.values) > 1e-6 * self.spacing]:
            raise InputError(
                f"{key}.choices: the wire cannot carry {value:g}, in its steps of {self.spacing:g}"
            )
        self.spacing = float(np.diff(self.values).min())

    def snap(self, values: Array) -> Array:
        nearest = self.values[np.searchsorted((self.values[:-1] + self.values[1:]) / 2, values)]
        return np.where(np.isnan(values), np.nan, nearest)
