"""A scalar, a curve or a map, read between its nodes as an ECU reads it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from drivers.files.arrays import Array


@dataclass(frozen=True)
class Axis:
    """Breakpoints in the ECU's order: rising or falling. One may be repeated, to fill unused places."""

    values: Sequence[float]
    unit: str = ""
    shared: str = ""
    """The label of the axis, if it is a parameter of its own that other maps may use too."""
    fixed: bool = False
    """Whether it is built into the ECU's program."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(map(float, self.values)))
        gaps = np.diff(self.values)
        if not self.values or not np.isfinite(self.values).all():
            raise ValueError("an axis needs at least one breakpoint, and each must be a number")
        if (gaps > 0).any() and (gaps < 0).any():
            raise ValueError("its breakpoints neither rise nor fall all the way")


@dataclass(frozen=True)
class Parameter:
    """In a file it has no axis, one or two. Raises `ValueError` if the values do not fit them."""

    name: str
    axes: Sequence[Axis]
    values: Sequence[float]
    """With the last axis changing fastest."""
    unit: str = ""
    long_name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes))
        object.__setattr__(self, "values", tuple(map(float, self.values)))
        if len(self.values) != math.prod(self.shape):
            raise ValueError(f"it has {len(self.values)} values, and its axes need {math.prod(self.shape)}")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def breakpoints(self) -> list[Array]:
        """Of each axis: rising, and none twice."""
        return [np.unique(axis.values) for axis in self.axes]

    @property
    def nodes(self) -> Array:
        """The values at the `breakpoints`, with one dimension for each axis."""
        firsts = [np.unique(axis.values, return_index=True)[1] for axis in self.axes]
        return np.asarray(np.reshape(self.values, self.shape)[np.ix_(*firsts)])

    def with_nodes(self, nodes: Array) -> Self:
        """The same parameter with other `nodes`."""
        places = [np.unique(axis.values, return_inverse=True)[1] for axis in self.axes]
        return replace(self, values=np.ravel(nodes[np.ix_(*places)]).tolist())

    def at(self, *inputs: ArrayLike) -> Array:
        """The ECU's value, for one input on each axis."""
        return interpolate(self.breakpoints, self.nodes, inputs)


def interpolate(breakpoints: Sequence[Array], nodes: Array, inputs: Sequence[ArrayLike]) -> Array:
    """Linear along each axis, and level beyond its ends. `nodes` may have further dimensions at the end."""
    further = (..., *[None] * (nodes.ndim - len(breakpoints)))
    return np.asarray(sum(share[further] * nodes[node] for node, share in corners(breakpoints, inputs)))


def shares_in(parameter: Parameter, inputs: Sequence[ArrayLike], count: int) -> Array:
    """(count, nodes): the part that each node has in the value at each of so many places."""
    shares = np.zeros((count, *parameter.nodes.shape))
    for node, share in corners(parameter.breakpoints, [np.broadcast_to(it, count) for it in inputs]):
        shares[np.arange(count), *node] += share
    return np.where(shares > 1e-9, shares, 0).reshape(count, -1)


def corners(
    breakpoints: Sequence[Array], inputs: Sequence[ArrayLike]
) -> Iterator[tuple[tuple[Any, ...], Array]]:
    """The nodes around the inputs, as indices on each axis, each with its share in the value there."""
    sides = []
    for points, given in zip(breakpoints, inputs, strict=True):
        place = np.interp(np.asarray(given, dtype=float), points, np.arange(len(points)))
        below = np.fmax(place, 0).astype(int)  # An input that is NaN gives NaN through its shares.
        sides.append([(below, 1 - (place - below)), (np.minimum(below + 1, len(points) - 1), place - below)])
    for corner in itertools.product(*sides):
        yield tuple(index for index, _ in corner), np.asarray(math.prod(share for _, share in corner))
