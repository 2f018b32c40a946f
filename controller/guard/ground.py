"""The places where a limit has tripped, and the ways around them."""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller.campaign import Campaign
from controller.guard.guard import Guard
from policies.problem import Array, Mask

MAX_LINES = 48
"""Of more breakpoints along one condition, an even spread is used."""
INSIDE = 0.99
"""A patch ends just short of the lines around it, so that ways along those stay open."""


@dataclass(frozen=True)
class Patch:
    """A box around a place. Each array has a value for each actuator, counted from the base."""

    centre: Array
    below: Array
    above: Array
    """How far it reaches from the centre."""
    is_on_base: bool
    """Whether the base itself has tripped. Every way into that cell leads over it."""

    def depth(self, offsets: Array) -> Array:
        """0 at the centre, and 1 at the edge."""
        gap = offsets - self.centre
        return np.asarray(np.maximum(-gap / self.below, gap / self.above).max(axis=-1))

    def is_entered(self, way: Array, depth: float) -> bool:
        """Whether a straight line between two of these offsets gets nearer to the centre than `depth`."""
        ends = self.centre - depth * self.below, self.centre + depth * self.above
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.sort([(it - way[:-1]) / np.diff(way, axis=0) for it in ends], axis=0)
        return bool((np.maximum(shares[0].max(axis=1), 0) < np.minimum(shares[1].min(axis=1), 1)).any())


class Ground:
    """Where ways may lead. Here, no limit has tripped."""

    def bars(self, start: Array, steps: Array) -> bool:
        return False

    def detour(self, start: Array, target: Array) -> list[Array]:
        return []


UNTRIPPED = Ground()


class TrippedGround(Ground):
    """Each trip is given as the setpoints at which it came, and those of the step before."""

    def __init__(
        self,
        campaign: Campaign,
        guard: Guard,
        trips: Iterable[tuple[Mapping[str, float], Mapping[str, float]]],
    ) -> None:
        self._guard = guard
        self._cells = np.array([guard.vector(it) for it in campaign.cells])
        self._lines: dict[int, Array] = {}
        """For each condition, where the base has a node, the campaign a cell, or the engine its home."""
        for axis in np.flatnonzero(guard.is_condition & guard.base.applies.any()).tolist():
            name = guard.names[axis]
            nodes = np.unique(np.concatenate([it.breakpoints_of(name) for it in campaign.actuators.values()]))
            nodes = nodes[:: len(nodes) // MAX_LINES + 1]
            places = np.concatenate([nodes, campaign.conditions[name].values, guard.safe[[axis]]])
            self._lines[axis] = np.unique(guard.quantisers[axis].snap(places))
        places_of = (map(guard.vector, (at, before or at)) for at, before in trips)
        self._patches = [patch for it in places_of if (patch := self._patch(*it))]
        self._lows = np.array([it.centre - it.below for it in self._patches])
        self._highs = np.array([it.centre + it.above for it in self._patches])

    def bars(self, start: Array, steps: Array) -> bool:
        """Whether this way leads through a patch, or further into one.

        Off the base, a way may start or end in one: the best setting often lies close to a limit.
        """
        if not self._patches:
            return False
        way = self._offsets(np.vstack([start, steps]))
        # A plan may have hundreds of sweeps, each with its trip.
        is_apart = ((self._lows > way.max(axis=0)) | (self._highs < way.min(axis=0))).any(axis=1)
        for patch in (self._patches[it] for it in np.flatnonzero(~is_apart)):
            first, last = patch.depth(way[[0, -1]])
            depth = INSIDE * min(first, 1) if patch.is_on_base else float(min(first, last) > 1)
            if depth and patch.is_entered(way, depth):
                return True
        return False

    def detour(self, start: Array, target: Array) -> list[Array]:
        """The corners of the shortest way on the base around its patches, at low load if it can."""
        guard, axes = self._guard, list(self._lines)
        if not any(it.is_on_base for it in self._patches):
            return []
        lines = [np.union1d(it, [start[axis], target[axis]]) for axis, it in self._lines.items()]
        grid = np.zeros([*map(len, lines), start.size])
        grid[..., axes] = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        first, last = (tuple(map(int, map(np.searchsorted, lines, it[axes]))) for it in (start, target))
        is_open = self._is_like_a_cell(grid, start, target)
        for patch in (it for it in self._patches if it.is_on_base):
            is_open &= patch.depth(grid) > INSIDE * (min(float(patch.depth(grid[first])), 1) or 1)
        shares = (grid - guard.lower) / (guard.upper - guard.lower)
        costs = 1 + shares[..., guard.is_load & guard.is_condition].sum(axis=-1)
        path = _cheapest_path(shares[..., axes], costs, is_open, first, last)
        corners = [guard.safe_at(grid[it]) for it in path]
        if (
            len(path) > 1 and not is_open[first]
        ):  # The setting that it has here is proven, and the base is not.
            corners[0] = guard.partway(start, corners[1], guard.is_condition)
        return corners

    def _patch(self, at: Array, before: Array) -> Patch | None:
        """A trip on the base is blamed on the node that the engine was heading for."""
        guard, offsets = self._guard, self._offsets(at)
        half_step = np.minimum(guard.max_step, (guard.upper - guard.lower) / 10) / 2
        centre, below = np.zeros(at.shape), np.where(guard.base.applies, half_step, np.inf)
        above = below.copy()
        for axis, line in self._lines.items():
            ahead = line[(line - at[axis]) * (at - before)[axis] >= 0] if at[axis] != before[axis] else line
            centre[axis] = min(ahead, key=lambda it: abs(it - at[axis]), default=at[axis])
            below[axis] = centre[axis] - line[line < centre[axis]].max(initial=-np.inf)
            above[axis] = line[line > centre[axis]].min(initial=np.inf) - centre[axis]
        is_on_base = np.allclose(at, guard.on_base(at)) and (centre != guard.safe)[guard.is_condition].any()
        if self._lines and is_on_base:
            return Patch(centre, below, above, is_on_base=True)
        return Patch(offsets, half_step, half_step, is_on_base=False) if guard.limits_steps else None

    def _offsets(self, x: Array) -> Array:
        return x - self._guard.base.at(x)

    def _is_like_a_cell(self, grid: Array, *ends: Array) -> Mask:
        """Whether a cell, or an end of the way, has as much load at no more speed. Elsewhere it may lug."""
        guard, is_like = self._guard, np.zeros(grid.shape[:-1], dtype=bool)
        harshness = (1.0 * guard.is_load - guard.is_speed)[guard.is_condition]
        places = grid[..., guard.is_condition] * harshness
        for known in np.vstack([self._cells, guard.safe, *ends])[:, guard.is_condition]:
            is_like |= (places <= known * harshness + 1e-9).all(axis=-1)
        return is_like


Index = tuple[int, ...]


def _cheapest_path(places: Array, costs: Array, is_open: Mask, first: Index, last: Index) -> list[Index]:
    """Dijkstra's search on a grid. Empty if there is no path."""

    def neighbours(index: Index) -> Iterator[Index]:
        for axis, move in itertools.product(range(len(index)), (-1, 1)):
            if 0 <= index[axis] + move < is_open.shape[axis]:
                yield (*index[:axis], index[axis] + move, *index[axis + 1 :])

    waiting, seen = [(0.0, [first])] if is_open[last] else [], set[Index]()
    while waiting:
        cost, path = heapq.heappop(waiting)
        if (here := path[-1]) == last:
            return path
        if here not in seen:
            seen.add(here)
            for there in (it for it in neighbours(here) if is_open[it] and it not in seen):
                length = float(np.abs(places[there] - places[here]).sum())
                heapq.heappush(waiting, (cost + length * float(costs[there] + costs[here]), [*path, there]))
    return []
