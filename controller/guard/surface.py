"""The setpoints that the equalities among the interlocks leave, such as shares that add up to 1."""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from controller.campaign.expressions import Interlock
from controller.guard.base import Base
from controller.guard.quantisation import Quantiser
from policies.problem import Array, Mask

NEWTON_STEPS = 20
NUDGE = 1e-7
"""As a share of each range."""
SETTLED = 1e-14


class Setpoints(Protocol):
    """What the guard knows of them."""

    names: tuple[str, ...]
    lower: Array
    upper: Array
    is_condition: Mask
    choices: dict[int, Array]
    quantisers: list[Quantiser]
    base: Base

    def snap(self, x: Array) -> Array: ...


class Surface:
    """A search would never hit an equality by chance, so its candidates are moved onto it."""

    def __init__(self, guard: Setpoints, interlocks: Sequence[Interlock]) -> None:
        self._guard, self._interlocks = guard, interlocks
        self._span = guard.upper - guard.lower
        involved = np.isin(guard.names, [name for it in interlocks for name in it.involved])
        self._movable = involved & ~guard.is_condition & ~np.isin(range(len(involved)), list(guard.choices))
        steps = np.array([it.spacing for it in guard.quantisers]) / self._span * self._movable
        self._stepped = np.argsort(-steps, kind="stable")[: np.count_nonzero(steps)]

    def __call__(self, x: Array) -> Array:
        """The nearest setpoints on it, as far as there are any. The coarsest actuator is rounded first, and
        the others make up for that."""
        guard, shape = self._guard, x.shape
        x = x.reshape(-1, shape[-1])
        x, movable = np.where(self._movable, x, guard.snap(x)), self._movable.copy()
        x = self._nearest(x, movable)
        for axis in self._stepped:
            x[:, axis], movable[axis] = guard.snap(x)[:, axis], False
            x = self._nearest(x, movable) if movable.any() else x
        return x.reshape(shape)

    def allow_for_rounding(self, safe: Array, wire_steps: Sequence[float]) -> None:
        """Where wires round every actuator of an equality, it holds within half of the finest step's
        effect."""
        slopes = iter(np.abs(self._misses(safe[None])[1][0]) / self._span)
        for interlock in self._interlocks:
            for node in interlock.equalities:
                rows = itertools.islice(slopes, len(node.ops))
                effects = [min((it * wire_steps)[(it > 0) & self._movable], default=0.0) for it in rows]
                interlock.slacks[node] = 0.501 * float(max(effects))

    def _nearest(self, x: Array, movable: Mask) -> Array:
        """By Gauss and Newton. An actuator that meets the end of its range stays there."""
        guard, base = self._guard, self._guard.base.at(x)
        lower, upper = (
            np.maximum(guard.lower, base + guard.base.lower),
            np.minimum(guard.upper, base + guard.base.upper),
        )
        is_free = np.broadcast_to(movable, x.shape).copy()
        for _ in range(NEWTON_STEPS):
            misses, slopes = self._misses(x)
            slopes = slopes * is_free[:, None]
            gram = slopes @ slopes.swapaxes(1, 2)
            gram += (1e-14 * np.einsum("nii->ni", gram) + 1e-100)[:, None] * np.eye(gram.shape[1])
            move = -(np.linalg.solve(gram, misses[..., None]) * slopes).sum(axis=1).clip(-1, 1)
            if not (np.abs(move) > SETTLED).any():
                break
            wanted = x + move * self._span
            x = np.where(is_free, wanted.clip(lower, upper), x)
            is_free &= x == wanted
        return x

    def _misses(self, x: Array) -> tuple[Array, Array]:
        """(points, equalities): each left side less its right. And their slopes, along a last axis of
        ranges."""
        nudged = x[:, None] + NUDGE * np.vstack([np.zeros(len(self._span)), np.diag(self._span)])
        columns = dict(zip(self._guard.names, np.moveaxis(nudged, -1, 0), strict=True))
        misses = [
            np.broadcast_to(it.value(columns, left) - it.value(columns, right), nudged.shape[:2])
            for it in self._interlocks
            for node in it.equalities
            for left, right in itertools.pairwise([node.left, *node.comparators])
        ]
        found = np.nan_to_num(np.stack(misses, axis=1), posinf=0.0, neginf=0.0)
        return found[..., 0], (found[..., 1:] - found[..., :1]) / NUDGE
