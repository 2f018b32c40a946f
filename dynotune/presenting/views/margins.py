"""How near a reading is to a constraint or a limit, and whether that is too near for comfort."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from controller.campaign import Bounds
from controller.campaign.cycle import WeightedCycle
from controller.journal.records import Interval
from controller.results import without_outliers
from controller.results.cycle import CycleResult
from controller.results.run import Run
from dynotune.presenting.views.cells import Requirement, requirements

NEAR = {"constraint": 0.02, "cap": 0.02, "limit": 0.05}
"""A margin is narrow below this share of the bound, or of the span between two."""
NOISE_SIGMAS = 2.0


@dataclass(frozen=True)
class Margin:
    requirement: Requirement
    bounds: Bounds
    """The requirement's, at the conditions."""
    value: float
    conditions: Mapping[str, float] = field(default_factory=dict)
    noise: float = 0.0
    """The usual standard error of a reading."""
    spread: float = 0.0
    """The standard deviation of all the run's readings."""
    predicted: Interval | None = None
    """If nobody has measured the value."""
    cycle: WeightedCycle | None = None
    """If the value is its total."""

    @property
    def size(self) -> float:
        """Negative beyond the bound."""
        return self.bounds.margin(self.value)

    @property
    def is_within_noise(self) -> bool:
        if it := self.predicted:
            return min(self.bounds.margin(it.low), self.bounds.margin(it.high)) < 0 <= self.size
        return 0 <= self.size < NOISE_SIGMAS * self.noise

    @property
    def tone(self) -> Literal["", "caution", "bad"]:
        if self.size < 0:
            return "bad"
        is_narrow = self.size < NEAR[self.requirement.kind] * self._scale
        return "caution" if is_narrow or self.is_within_noise else ""

    @property
    def room(self) -> float:
        """Without a unit, so that channels compare."""
        return self.size / (self.spread or self._scale or 1.0)

    @property
    def _scale(self) -> float:
        span = self.bounds.upper - self.bounds.lower
        return span if math.isfinite(span) else abs(self.bounds.min or self.bounds.max or 0.0)


class Margins:
    """Judges readings against a run's constraints and limits."""

    def __init__(self, run: Run) -> None:
        self._required = requirements(run.campaign)
        points = [it for it in without_outliers(run.points) if it.is_result]
        self._noise, self._spread = {}, {}
        for name in {it.channel for it in self._required}:
            errors = [it.sem[name] for it in points if name in it.sem]
            readings = [it.measured[name] for it in points if name in it.measured]
            with np.errstate(all="ignore"):
                self._noise[name] = float(np.median(errors or [0]))
                self._spread[name] = float(np.std(readings or [0]))

    def at(
        self,
        measured: Mapping[str, float],
        conditions: Mapping[str, float],
        predicted: Mapping[str, Interval] | None = None,
    ) -> list[Margin]:
        """Those that these readings and conditions settle."""
        margins = (self.to(it, measured, conditions) for it in self._required)
        return [replace(it, predicted=(predicted or {}).get(it.requirement.channel)) for it in margins if it]

    def of_cycles(self, cycles: Iterable[CycleResult]) -> list[Margin]:
        """Of their totals."""
        return [
            Margin(Requirement(name, "cap", cap), cap, total.mean, noise=total.sem or 0.0, cycle=it.cycle)
            for it in cycles
            for name, cap in it.cycle.caps.items()
            if (total := it.totals.get(name))
        ]

    def to(
        self, requirement: Requirement, measured: Mapping[str, float], conditions: Mapping[str, float]
    ) -> Margin | None:
        name, bounds = requirement.channel, requirement.bounds.at(conditions)
        if bounds is None or name not in measured:
            return None
        return Margin(requirement, bounds, measured[name], conditions, self._noise[name], self._spread[name])
