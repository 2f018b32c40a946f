"""A campaign as a policy sees it, and what passes between the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

SLOW_S = 300.0
"""A condition that takes longer to cross its range is changed as seldom as it can be."""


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
    place: tuple[int, ...]
    """Its position along each condition, with the one that is slowest to change first."""
    fixed: Array
    """The setpoints that its conditions decide; NaN for those that are to be calibrated."""
    constraints: tuple[Band, ...]
    aims: tuple[Band, ...] = ()
    """Those of the constraints whose middle is the cell's own condition, which no bench is sent."""
    weight: float = 1.0
    """How much its objective counts."""
    limits: tuple[Band, ...] | None = None
    """Its own, where a limit follows a condition."""


@dataclass(frozen=True, eq=False)
class Total:
    """A weighted sum of a channel over the cells, which is to stay between two values."""

    channel: int
    weights: Array
    lower: float = -np.inf
    upper: float = np.inf
    per: int | None = None
    """The channel by whose sum it is divided."""


@dataclass(frozen=True, eq=False)
class Label:
    """What the ECU holds for one actuator: a scalar, a curve or a map. Its nodes are in the unit cube."""

    shares: Array
    """(cells, nodes): the part that each node has in each cell's value. Only nodes that may change are
    here."""
    lower: Array
    upper: Array
    pairs: Indices
    """(pairs, 2): the neighbouring nodes that `monotone` or `max_gradient` ties together."""
    rises: Array
    """(pairs, 2): the least and the most by which the second may be above the first."""
    triples: Indices
    """(triples, 3): nodes that follow each other along an axis."""
    middles: Array
    """Where the second of each triple lies, from 0 at the first to 1 at the third."""


@dataclass(frozen=True, eq=False)
class MapGrid:
    """The cells of a map. A condition that is sent to the bench is among the problem's actuators."""

    cells: tuple[Cell, ...]
    max_gradient: Array
    """For each actuator, the most by which neighbouring cells may differ. It may be infinite."""
    home: tuple[int, ...]
    """The place that is nearest to the safe point."""
    is_cycle: bool = False
    """Whether it is the objective's weighted mean that counts."""
    totals: tuple[Total, ...] = ()
    labels: Mapping[int, Label] = field(default_factory=dict)
    """By the actuator's place. One that is not searched has none."""

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each cell, those with no third cell nearer to both. In a full grid, one value away."""
        places = np.array([cell.place for cell in self.cells], dtype=np.int16)
        apart = ((places[:, None] - places) ** 2).sum(axis=2)
        if len(places) == (places.max(axis=0).astype(int) + 1).prod():
            return [np.flatnonzero(row == 1).tolist() for row in apart]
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
    """For a map. Then `constraints` are the widest of any cell's, and `limits` the narrowest."""
    base: Base | None = None
    """With one, the unit cube follows it: a point of the cube is the same offset at every condition."""
    fixed: Array | None = None
    """In one cell of a map, the setpoints that it decides, as in `Cell`."""
    resolution: Array | None = None
    """The distance between each actuator's values; 0 for a continuous one."""
    choices: Mapping[int, Array] = field(default_factory=dict)
    """The rising values of each actuator that has choices. In the unit cube they are evenly spaced."""
    knees: Mapping[int, float] = field(default_factory=dict)
    """An actuator that is among these is spaced as the logarithm of its knee plus its distance from
    `lower`."""
    guessed_scales: frozenset[int] = frozenset()
    """Those of them whose range only suggests it. Models and strides also see them on the linear scale."""
    surface: Callable[[Array], Array] | None = None
    """Where interlocks are equalities, this moves setpoints to the nearest that keep them."""
    formulas: Mapping[int, Callable[[Array], Array]] = field(default_factory=dict)
    """The channels that follow from the setpoints alone."""
    move_s: Array | None = None
    """How long each actuator takes to cross its range."""

    @property
    def dimension(self) -> int:
        return len(self.actuators)

    @cached_property
    def span(self) -> Array:
        """Of each side of the unit cube, in the actuators' own units. Infinite for one that keeps its
        base."""
        box = self.base or self
        return np.where(box.upper > box.lower, box.upper - box.lower, np.inf)

    @property
    def has_slow_condition(self) -> bool:
        """Whether a map has a third condition, or one that takes minutes to cross its range."""
        slowest_s = 0 if self.move_s is None else self.move_s[self.is_condition].max(initial=0)
        return self.grid is not None and bool(slowest_s > SLOW_S or len(self.grid.home) > 2)

    @cached_property
    def is_condition(self) -> Mask:
        """They are the first of the actuators."""
        return np.isfinite(self.grid.cells[0].fixed) if self.grid else np.zeros(self.dimension, dtype=bool)

    @cached_property
    def is_searched(self) -> Mask:
        return np.isfinite(self.span) & ~self.is_condition

    @property
    def bands(self) -> tuple[Band, ...]:
        """All that a result has to meet."""
        return *self.constraints, *self.limits

    @property
    def unchanged(self) -> Array | None:
        """The point of the unit cube that keeps the base."""
        return -self.base.lower / self.span if self.base else None

    def at(self, cell: Cell) -> "Problem":
        """One cell of a map, as a problem of its own."""
        limits = self.limits if cell.limits is None else cell.limits
        return replace(self, constraints=cell.constraints, limits=limits, fixed=cell.fixed)

    def distance(self, u: Array) -> Array:
        """From points of the unit cube to this cell, in the conditions that are sent to the bench."""
        if self.fixed is None:
            return np.zeros(len(u))
        return np.asarray(np.nansum(np.abs(u - self.to_unit(self.fixed)), axis=1))

    def to_unit(self, x: Array) -> Array:
        """Map setpoints to the unit cube, where policies work."""
        u = (x - self.base.at(x) - self.base.lower if self.base else x - self.lower) / self.span
        for axis, values in self.choices.items():
            u[..., axis] = np.interp(x[..., axis], values, np.linspace(0, 1, len(values)))
        for axis, knee in self.knees.items():
            growth = self.span[axis] / knee
            u[..., axis] = np.log(np.maximum(1 + growth * u[..., axis], 1 / growth)) / np.log1p(growth)
        return u

    def from_unit(self, u: Array) -> Array:
        """Map points of the unit cube to setpoints that the actuators can take."""
        x = np.clip(self.unrounded(u.clip(0, 1)), self.lower, self.upper)
        x = self.surface(x) if self.surface else x
        return self.rules.snap(x) if self.rules else x

    def unrounded(self, u: Array) -> Array:
        """The reverse of `to_unit`, also outside the cube."""
        box = self.base or self
        x = box.lower + u * (box.upper - box.lower)
        for axis, values in self.choices.items():
            x[..., axis] = np.interp(u[..., axis], np.linspace(0, 1, len(values)), values)
        for axis, knee in self.knees.items():
            x[..., axis] = box.lower[axis] + knee * np.expm1(u[..., axis] * np.log1p(self.span[axis] / knee))
        if self.fixed is not None:
            x = np.where(np.isnan(self.fixed), x, self.fixed)
        return x + self.base.at(x) if self.base else x

    @cached_property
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
