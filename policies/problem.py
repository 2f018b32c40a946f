"""A campaign as a policy sees it, and what passes between the two."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Rules(Protocol):
    """What the guard will do to setpoints of shape (..., actuators), in the actuators' own units."""

    def snap(self, x: Array) -> Array:
        """Round to the nearest values that the actuators and wires can take."""

    def permits(self, x: Array) -> Mask:
        """Whether every interlock holds."""


class Base(Protocol):
    """The calibration that the engine has. It is 0 for an actuator without one, and for a condition."""

    lower: Array
    upper: Array
    """The range to search, as offsets from it."""

    def at(self, x: Array) -> Array:
        """Its values at the conditions that are among these setpoints."""


@dataclass(frozen=True)
class Objective:
    """`sign * value` of a channel is to be minimised."""

    channel: int
    sign: float = 1.0


@dataclass(frozen=True)
class Band:
    """A channel is to stay between two values, of which one may be infinite."""

    channel: int
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class Cell:
    """One operating point of a map."""

    conditions: Mapping[str, float]
    place: tuple[int, int]
    """Its line, counted along the axis that is slowest to change, and its position on that line."""
    fixed: Array
    """The setpoints that its conditions decide; NaN for those that are to be calibrated."""
    constraints: tuple[Band, ...]
    aims: tuple[Band, ...] = ()
    """Those of the constraints whose middle is the cell's own condition, which no bench is sent."""
    weight: float = 1.0
    """How much it counts in a cycle."""


@dataclass(frozen=True, eq=False)
class Label:
    """What the ECU holds for one actuator: a scalar, a curve or a map. Its nodes are in the unit cube."""

    shares: Array
    """(cells, nodes): the part that each node has in each cell's value. Only nodes that have one are here."""
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class MapGrid:
    """The cells of a map. A condition that is sent to the bench is among the problem's actuators."""

    cells: tuple[Cell, ...]
    max_gradient: Array
    """For each actuator, the most by which neighbouring cells may differ. It may be infinite."""
    home: tuple[int, int]
    """The place that is nearest to the safe point."""
    is_cycle: bool = False
    """Whether it is the objective's weighted mean that counts."""
    totals: tuple[Band, ...] = ()
    """What a cycle asks of the means over the cells, by their weights."""
    labels: Mapping[int, Label] = field(default_factory=dict)
    """By the actuator's place. One that has choices has none."""

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each cell, those with no third cell nearer to both. In a full grid, one value away."""
        at = {cell.place: index for index, cell in enumerate(self.cells)}
        places = np.array(list(at))
        if len(at) == (places.max(axis=0) + 1).prod():
            moves = ((-1, 0), (1, 0), (0, -1), (0, 1))
            return [[at[it] for i, j in moves if (it := (line + i, place + j)) in at] for line, place in at]
        apart = ((places[:, None] - places) ** 2).sum(axis=2)
        return [
            np.flatnonzero((row > 0) & (row <= np.maximum(row, apart).min(axis=1))).tolist() for row in apart
        ]


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectors of setpoints follow `actuators`, and vectors of measurements follow `channels`."""

    actuators: tuple[str, ...]
    lower: Array
    upper: Array
    channels: tuple[str, ...]
    objectives: tuple[Objective, ...]
    budget: int
    constraints: tuple[Band, ...] = ()
    """What the result must meet. The search may cross them."""
    limits: tuple[Band, ...] = ()
    """What the search should not cross either."""
    rules: Rules | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    folder: Path = Path()
    """Paths in the policy's settings are relative to this."""
    grid: MapGrid | None = None
    """For a map. Then `constraints` are the widest of any cell's."""
    base: Base | None = None
    """With one, the unit cube follows it: a point of the cube is the same offset at every condition."""
    fixed: Array | None = None
    """In one cell of a map, the setpoints that it decides, as in `Cell`."""
    resolution: Array | None = None
    """The distance between each actuator's values; 0 for a continuous one."""
    choices: Mapping[int, Array] = field(default_factory=dict)
    """The rising values of each actuator that has choices. In the unit cube they are evenly spaced."""

    @property
    def dimension(self) -> int:
        return len(self.actuators)

    @property
    def span(self) -> Array:
        """The length of each side of the unit cube, in the actuators' own units."""
        box = self.base or self
        return box.upper - box.lower

    def to_unit(self, x: Array) -> Array:
        """Map setpoints to the unit cube, where policies work."""
        u = (x - self.base.at(x) - self.base.lower if self.base else x - self.lower) / self.span
        for axis, values in self.choices.items():
            u[..., axis] = np.interp(x[..., axis], values, np.linspace(0, 1, len(values)))
        return u

    def from_unit(self, u: Array) -> Array:
        """Map points of the unit cube to setpoints that the actuators can take."""
        if self.base:
            u = u.clip(0, 1)
        x = np.clip(self.unrounded(u), self.lower, self.upper)
        return self.rules.snap(x) if self.rules else x

    def unrounded(self, u: Array) -> Array:
        """The reverse of `to_unit`, also outside the cube."""
        x = (self.base or self).lower + u * self.span
        for axis, values in self.choices.items():
            x[..., axis] = np.interp(u[..., axis], np.linspace(0, 1, len(values)), values)
        if self.fixed is not None:
            x = np.where(np.isnan(self.fixed), x, self.fixed)
        return x + self.base.at(x) if self.base else x

    @property
    def steps(self) -> Array:
        """From each actuator's value to the next, in the unit cube."""
        steps = np.zeros(self.dimension) if self.resolution is None else self.resolution / self.span
        steps[list(self.choices)] = [1 / (len(values) - 1) for values in self.choices.values()]
        return steps

    def allows(self, u: Array) -> Mask:
        """Whether points lie in the unit cube and keep the interlocks. One that was carried over may not."""
        return np.asarray((np.abs(u - 0.5) <= 0.5 + 1e-9).all(axis=-1) & self.admit(u)[1])

    def admit(self, u: Array) -> tuple[Array, Mask]:
        """Round points of the unit cube as the guard will, and say which of them it will let through."""
        x = self.from_unit(u)
        return self.to_unit(x), self.rules.permits(x) if self.rules else np.ones(x.shape[:-1], dtype=bool)


@dataclass(frozen=True, eq=False)
class Proposal:
    """The setpoints that a policy wants measured next."""

    x: Array
    memo: Mapping[str, Any] = field(default_factory=dict)
    """JSON that the journal keeps and the observation brings back: the policy's only memory of `ask`."""
    remarks: Mapping[str, float | str] = field(default_factory=dict)
    """For the operator's eyes."""
    conditions: Mapping[str, float] = field(default_factory=dict)
    """In a map, those of the cell that it is for."""
    refusal: str = ""
    """If the screen has refused it, why. It is then recorded, and not measured."""


@dataclass(frozen=True, eq=False)
class CellChoice:
    """What a policy recommends for one cell of a map."""

    x: Array | None
    """None if it knows of no setpoints that would do."""
    loss: float = 0.0
    """By how much smoothing made the objective worse, in its own units. Infinite if it left no setpoints."""


class Outcome(Enum):
    """How a point ended. Bench faults and interruptions are not among these: a policy never hears of them."""

    MEASURED = "measured"
    UNSETTLED = "unsettled"
    """Measured while still drifting."""
    LIMIT = "limit"
    """Abandoned at a limit, perhaps on the way."""
    REJECTED = "rejected"
    """Refused by the guard. The setpoints may not even be finite."""
    FAILED = "failed"
    """No measurement in several tries, on a bench that works at the safe point."""


@dataclass(frozen=True, eq=False)
class Way:
    """What was read after each step toward a point. The readings are brief, and may lag behind."""

    x: Array
    """(steps, actuators). If the point was reached, it is the last."""
    y: Array
    """(steps, channels), NaN where unknown."""


@dataclass(frozen=True, eq=False)
class Observation:
    """What became of one point."""

    x: Array
    y: Array
    """NaN where nothing is known."""
    outcome: Outcome = Outcome.MEASURED
    sem: Array | None = None
    """The standard error of `y`, NaN where unknown."""
    reached: Array | None = None
    """Where `y` belongs, if a limit ended the way to `x` early."""
    repeat: bool = False
    """The controller's own reference or confirmation, not part of the search."""
    memo: Mapping[str, Any] = field(default_factory=dict)
    point: int | None = None
    """Its index in the journal."""
    rechecks: int | None = None
    """The point whose reading was doubted, if this one measured it again."""
    overrules: bool = False
    """Whether this one showed that reading to be an outlier."""
    way: Way | None = None
    is_carried: bool = field(default=False, kw_only=True)
    """Whether it is from before an amendment, or from another run. Then it may lie outside the ranges."""
    is_free: bool = field(default=False, kw_only=True)
    """Whether it cost no budget, though it is no repeat. The problem's budget counts it all the same."""
