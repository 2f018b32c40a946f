"""TF1 to TF3 of Ke Lu's thesis: peaks of unequal width, whose worst case within a tolerance is maximised."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulators.suites.benchmark import Array

TARGETS = 100
_SAMPLES = 4001


@dataclass(frozen=True, eq=False)
class Peaks:
    """A front is rows of a tolerance, in the variables' own units, and the best worst case within it."""

    function: Callable[[Array], Array]
    """From (points, variables) to (points,)."""
    lower: float
    upper: float
    variables: int
    make_parts: Callable[[], list[Array]]

    @cached_property
    def parts(self) -> list[Array]:
        """The true front, as 100 equidistant targets: one array for each centre that is ever best."""
        return self.make_parts()

    def distances(self, front: Array) -> list[Array]:
        """From each part's targets to the nearest point of a front. Their sum is the thesis's IGD."""
        return [np.linalg.norm(part[:, None] - front, axis=2).min(axis=1) for part in self.parts]


def _two_peaks(x: Array) -> Array:
    """There is a step at 4, from 1 up to 2."""
    heights = np.where(x <= 4, 3.5 - 5 / 3 * np.abs(x - 2.5), 3 - 2 / 3 * np.abs(x - 5.5))
    return np.asarray(heights @ np.ones(x.shape[1]))


def _two_peak_parts(variables: int) -> list[Array]:
    bends = np.array([[0, 3.5], [0.5, 8 / 3], [1.5, 2]]) * [1, variables]
    targets = _equidistant(bends, TARGETS - 1)
    narrow = targets[:, 0] <= 0.5
    return [targets[narrow], targets[~narrow], np.array([[3.0, variables]])]


def _six_peaks(x: Array) -> Array:
    heights, places = np.array([2, 2.2, 2.4, 2.3, 3.2, 1.2]), np.array([2, 3, 4, 5.5, 7, 8])
    return np.asarray(np.exp(-((x - places) ** 2) / [0.32, 0.18, 0.5, 0.5, 0.18, 0.18]) @ heights)


def _six_peak_parts() -> list[Array]:
    """This front has no formula, so every box on a fine grid is tried. It counts as one part."""
    worst, rows = _six_peaks(np.linspace(0, 10, _SAMPLES)[:, None]), list[tuple[float, float]]()
    while worst.size:
        rows.append((10 * len(rows) / (_SAMPLES - 1), worst.max()))
        worst = np.minimum(np.minimum(worst[:-2], worst[2:]), worst[1:-1])
    curve = np.array(rows)
    return [_equidistant(curve[np.append(np.diff(curve[:, 1]) < 0, True)], TARGETS, longest=0.05)]


def _equidistant(corners: Array, count: int, longest: float = np.inf) -> Array:
    """Points along a broken line. A piece beyond the `longest` is a gap in it."""
    pieces = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    along = np.append(0, np.where(pieces > longest, 1e-12, pieces).cumsum())
    return np.column_stack([np.interp(np.linspace(0, along[-1], count), along, it) for it in corners.T])


PEAKS = {
    "tf1": Peaks(_two_peaks, 1, 7, 1, lambda: _two_peak_parts(1)),
    "tf2": Peaks(_six_peaks, 0, 10, 1, _six_peak_parts),
    "tf3": Peaks(_two_peaks, 1, 7, 2, lambda: _two_peak_parts(2)),
}
