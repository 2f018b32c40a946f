"""The best trade-offs so far, and how much a new point would add to them."""

import moocore
import numpy as np
from numpy.typing import NDArray

from policies.problem import Array

TRADE_OFF = 0.03
"""A sliver of one objective is not worth any amount of another: each counts this much toward the rest."""
FAR = 3.0
"""But only up to this many times the front's extent: a large lead may be a part of the front not yet seen."""
LEAST_EXTENT = 0.1
"""A front's extent in an objective counts as no less than this share of the objective's spread."""


class Front:
    """Costs (points, objectives) are minimised. `rows` are those of them that make up the front."""

    def __init__(self, costs: Array, spread: Array) -> None:
        spread = np.where(spread > 0, spread, 1.0)
        self._ideal, self._scale = costs.min(axis=0), spread
        for _ in range(2):  # The extent means little until the outliers are gone.
            self.rows = np.flatnonzero(moocore.is_nondominated(self._blended(costs)))
            self._scale = np.maximum(np.ptp(costs[self.rows], axis=0), LEAST_EXTENT * spread)
        self._points = self._blended(costs[self.rows])

    def gain(self, costs: Array) -> tuple[Array, NDArray[np.intp]]:
        """By how much each point beats every point of the front in some objective, and its closest rival.

        This is Balling's maximin fitness, in shares of the front's extent. It is negative for a point
        that is beaten, so even hopeless points rank.
        """
        lead = np.full((len(costs), len(self._points)), -np.inf)
        for old, new in zip(self._points.T, self._blended(costs).T, strict=True):
            np.maximum(lead, old - new[:, None], out=lead)
        rivals = lead.argmin(axis=1)
        return lead[np.arange(len(costs)), rivals], rivals

    def expect(self, cost: Array) -> None:
        """Count a point that is yet to be measured, so that the next choice goes elsewhere."""
        self._points = np.vstack([self._points, self._blended(cost[None])])

    def _blended(self, costs: Array) -> Array:
        scaled = (costs - self._ideal) / self._scale
        return np.asarray(scaled + TRADE_OFF * np.minimum(scaled, FAR).sum(axis=1, keepdims=True))
