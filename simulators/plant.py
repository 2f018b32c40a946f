"""A model brought to life: lags, noise and drift, and a count of the harm done to it."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simulators.model import Model

_ARRIVED = 1e-4
"""An actuator this near its demand, as a share of its range, is there. Then the model need not be solved."""


@dataclass
class Exposure:
    """How long the true values were beyond a limit, and how far at worst."""

    seconds: float = 0.0
    overshoot: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Realism:
    """How far from ideal the bench is."""

    noise: float = 1.0
    """A factor on the model's noise."""
    lag: float = 1.0
    """A factor on the model's time constants."""
    drift_per_hour: float = 0.0
    """The share by which the outputs that drift grow in an hour."""
    slow: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For an output that heat soaks into: the share of each change that is slow, and its time constant."""
    dead_s: Mapping[str, float] = field(default_factory=dict)
    """For an output whose sensor is at the end of a line, how late it is read."""


class Plant:
    """Starts settled at `setpoints`. Actuators and outputs each follow with a first-order lag."""

    def __init__(
        self,
        model: Model,
        setpoints: Mapping[str, float],
        limits: Mapping[str, tuple[float, float]],
        realism: Realism,
        seed: int,
    ) -> None:
        self.model = model
        self.demand = dict(setpoints)
        self.positions = dict(setpoints)
        self.truth = model.steady(setpoints)
        """The outputs as they are now, without noise."""
        self.exposure = Exposure()
        self.age_s = 0.0
        self._settled = dict(self.truth)
        self._quick = dict(self.truth)
        self._slow = {name: self.truth[name] for name in realism.slow}
        self._lines = {name: deque([(0.0, self.truth[name])]) for name in realism.dead_s}
        self._limits = {name: bounds for name, bounds in limits.items() if name in model.outputs}
        self._realism = realism
        self._rng = np.random.default_rng(seed)

    def advance(self, duration_s: float) -> None:
        self.age_s += duration_s
        if self.positions != self.demand:
            for name, demand in self.demand.items():
                actuator = self.model.inputs[name]
                gap = (self.positions[name] - demand) * self.remaining(actuator.lag_s, duration_s)
                self.positions[name] = demand + gap * (abs(gap) > _ARRIVED * (actuator.max - actuator.min))
            self._settled = self.model.steady(self.positions)
        drift = 1 + self._realism.drift_per_hour * self.age_s / 3600
        for name, output in self.model.outputs.items():
            settled = self._settled[name] * (drift if output.drifts else 1)
            left = self.remaining(output.lag_s, duration_s)
            self.truth[name] = self._quick[name] = settled + (self._quick[name] - settled) * left
            if name in self._slow:
                share, time_s = self._realism.slow[name]
                self._slow[name] = settled + (self._slow[name] - settled) * math.exp(-duration_s / time_s)
                self.truth[name] += share * (self._slow[name] - self._quick[name])
        for name, line in self._lines.items():
            line.append((self.age_s, self.truth[name]))
            while len(line) > 1 and line[1][0] <= self.age_s - self._realism.dead_s[name] + 1e-9:
                line.popleft()
        self._count_exposure(duration_s)

    def measure(self) -> dict[str, float]:
        """One noisy sample of every output."""
        draws = (self._realism.noise * self._rng.standard_normal(len(self.truth))).tolist()
        sensed = self.truth | {name: line[0][1] for name, line in self._lines.items()}
        return {
            name: sensed[name] + draw * (output.noise + output.relative_noise * abs(sensed[name]))
            for (name, output), draw in zip(self.model.outputs.items(), draws, strict=True)
        }

    def remaining(self, lag_s: float, duration_s: float) -> float:
        """The share of a gap that a lag leaves after this long."""
        lag_s *= self._realism.lag
        return math.exp(-duration_s / lag_s) if lag_s else 0.0

    def _count_exposure(self, duration_s: float) -> None:
        beyond = False
        for name, (lower, upper) in self._limits.items():
            if (overshoot := max(lower - self.truth[name], self.truth[name] - upper)) > 0:
                beyond = True
                self.exposure.overshoot[name] = max(self.exposure.overshoot.get(name, 0.0), overshoot)
        self.exposure.seconds += duration_s * beyond
