"""A job with its truth, and the bench that a search sees in its place."""

import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from typing import Any

import numpy as np

Values = Mapping[str, float]

NEAR = 0.01
ROUNDING = 1e-6
"""The share of its range by which an actuator may miss its equality or its step."""


class Trait(Flag):
    """What makes a job awkward. Noise, stand-ins, formulas, steps and choices show in the job itself."""

    SMOOTH = auto()
    LINEAR_EQUALITY = auto()
    CURVED_EQUALITY = auto()
    DECADES = auto()
    LONE_BEST = auto()
    NO_READING = auto()
    PLATEAU = auto()
    MANY_ACTUATORS = auto()
    CLIFF = auto()


@dataclass(frozen=True)
class Job:
    name: str
    traits: Trait
    budget: int
    tables: str
    """The campaign's actuators, objective, constraints, limits, formulas and interlock."""
    model: Callable[..., Values]
    """From the setpoints as keywords to every channel, formulas too, without noise. Empty where it fails."""
    optimum: float
    best: Values
    """A setting that attains the optimum. Actuators that it leaves out are at `safe`."""
    noise: Values = field(default_factory=dict)
    """Each channel's standard deviation, as a share of its value."""
    stand_in: float = math.nan
    """What every channel reads where the model fails."""
    wild: float = 0.0
    """The share of calls whose objective is off by 20 to 60 %."""
    solved: Mapping[str, Callable[..., float]] = field(default_factory=dict)
    """The equality, solved for one actuator. It takes the others as keywords."""

    def campaign(self, seed: int) -> str:
        return (
            f'name = "{self.name}"\nbudget = {self.budget}\nseed = {seed}\n{self.tables}\n'
            f"[stop]\nwithin = {NEAR}\n\n"
            '[bench.model]\ndriver = "python"\ntarget = "bench.py:evaluate"\npark = false\n'
        )

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        """Read without dynotune, so that the judge shares no code with what it judges."""
        return tomllib.loads(self.tables)

    def table(self, name: str) -> dict[str, Any]:
        return self._parsed.get(name, {})

    @property
    def objective(self) -> str:
        return next(iter(self.table("objectives")))

    @property
    def sign(self) -> int:
        return 1 if self.table("objectives")[self.objective] == "minimize" else -1

    @property
    def safe(self) -> dict[str, float]:
        return {name: it["safe"] for name, it in self.table("actuators").items()}

    @property
    def free(self) -> dict[str, Any]:
        """The actuators that are left once the equality is solved."""
        return {name: it for name, it in self.table("actuators").items() if name not in self.solved}

    def completed(self, setpoints: Values) -> dict[str, float]:
        free = {name: setpoints[name] for name in self.free}
        return free | {name: solve(**free) for name, solve in self.solved.items()}

    def permits(self, setpoints: Values) -> bool:
        """By the ranges, steps, choices and the equality."""
        exact = self.completed(setpoints)
        return all(_holds(it, setpoints[name], exact[name]) for name, it in self.table("actuators").items())

    def excesses(self, reading: Values, tables: tuple[str, ...] = ("constraints", "limits")) -> list[float]:
        """For each side of each bound, by how much the reading is beyond it."""
        return [
            sign * (reading[name] - bounds[side])
            for table in tables
            for name, bounds in self.table(table).items()
            for side, sign in (("min", -1), ("max", 1))
            if side in bounds
        ]

    def gap(self, setpoints: Values) -> float:
        """The share by which it is truly worse than the optimum; infinite unless it is truly feasible."""
        truth = self.model(**setpoints) if self.permits(setpoints) else {}
        if not truth or max(self.excesses(truth), default=0) > 1e-9:
            return math.inf
        return self.sign * (truth[self.objective] / self.optimum - 1)

    def is_beyond_limit(self, setpoints: Values) -> bool:
        truth = self.model(**setpoints)
        return bool(truth) and max(self.excesses(truth, ("limits",)), default=0) > 0


def _holds(actuator: Mapping[str, Any], value: float, exact: float) -> bool:
    if "choices" in actuator:
        return value in actuator["choices"]
    slack = ROUNDING * (actuator["max"] - actuator["min"])
    step = actuator.get("resolution")
    is_on_step = not step or abs(math.remainder(value - actuator["safe"], step)) <= slack
    return actuator["min"] <= value <= actuator["max"] and abs(value - exact) <= slack and is_on_step


class Bench:
    """A job with its noise and its failures. It keeps every call."""

    def __init__(self, job: Job, seed: int) -> None:
        self.job = job
        self.calls: list[Values] = []
        self._rng = np.random.default_rng(seed)
        self._channels = [it for it in job.model(**job.safe) if it not in job.table("channels")]

    def read(self, setpoints: Values) -> dict[str, float]:
        """With the formulas. Empty where it fails."""
        job, rng = self.job, self._rng
        self.calls.append(dict(setpoints))
        truth = job.model(**setpoints)
        reading = {name: it * (1 + job.noise.get(name, 0) * rng.normal()) for name, it in truth.items()}
        if reading and rng.random() < job.wild:
            reading[job.objective] *= 1 + rng.choice([-1, 1]) * rng.uniform(0.2, 0.6)
        return reading

    def __call__(self, setpoints: Values) -> dict[str, float]:
        """As dynotune gets it, which has to work out the formulas itself."""
        reading = self.read(setpoints)
        return {name: reading.get(name, self.job.stand_in) for name in self._channels}
