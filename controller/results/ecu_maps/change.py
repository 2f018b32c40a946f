"""The new nodes of one label of the base, as they will be written."""

from collections.abc import Mapping

import numpy as np

from controller.campaign import Actuator
from controller.plan.labels import steps_of
from controller.results.ecu_maps.nodes import NodeFit
from drivers.files.dcm import Parameter
from drivers.files.dcm.parameter import shares_in
from policies.problem import Array, Mask
from policies.search.linear import nearest_within

ROUNDING_SWEEPS = 20


class Change:
    """`values` are those that the cells at these `places` are to get, where they are `calibrated`."""

    def __init__(
        self, actuator: Actuator, places: Mapping[str, Array], values: Array, calibrated: Mask
    ) -> None:
        assert actuator.parameter is not None
        self._actuator, self._base, nodes = actuator, actuator.parameter, actuator.parameter.nodes.ravel()
        self._nodes = NodeFit.of(self._base, actuator.inputs(places), calibrated)
        self._wanted = np.where(calibrated, values - actuator.base_at(places), 0).round(10)
        self._lower, self._upper = np.minimum(actuator.min - nodes, 0), np.maximum(actuator.max - nodes, 0)
        self._change, free = np.zeros(nodes.size), self._nodes.free
        self._pairs, self._rises = np.empty((0, 2), dtype=np.intp), np.empty((0, 2))
        if actuator.monotone or actuator.max_gradient:
            pairs, rises = steps_of(actuator)
            # Toward a node that keeps the base, a step that is wrong already only may not get worse.
            rises = np.where(
                free[pairs].all(axis=1, keepdims=True), rises, rises.clip([-np.inf, 0], [0, np.inf])
            )
            self._pairs, self._rises = pairs[free[pairs].any(axis=1)], rises[free[pairs].any(axis=1)]

    def fit(self) -> Parameter:
        """A node keeps within `around` if it can. For a cell between nodes, one may have to go further."""
        below, above = self._actuator.offsets
        narrow, wide = (
            (np.maximum(self._lower, below - more), np.minimum(self._upper, above + more))
            for more in (0, (above - below) / 2)
        )
        # A rounded value is not quite one that the nodes can give, and is no reason to leave `around`.
        slack = (self._actuator.resolution or 0) / 2
        exact = (self._nodes.solve(self._wanted, *it, slack) for it in (narrow, wide))
        change = next((it for it in exact if it is not None), None)
        change = self._nodes.compromise(self._wanted, *narrow) if change is None else change
        self._change = self._on_steps(self._within_steps(change, *wide), *wide)
        nodes, change = self._base.nodes, self._change.reshape(self._base.nodes.shape)
        digits = 9 - int(np.ceil(np.log10(self._actuator.max - self._actuator.min)))
        return self._base.with_nodes(
            np.where(change.round(digits - 2), (nodes + change).round(digits), nodes)
        )

    def hold_back(self, places: Mapping[str, Array], shares: Array) -> None:
        """Let the nodes around each place make no more than this share of their change."""
        touched = shares_in(self._base, self._actuator.inputs(places), len(shares)) > 0
        share = np.where(touched, shares[:, None], 1).min(axis=0)
        self._upper = np.where((share < 1) & (self._change > 0), share * self._change, self._upper)
        self._lower = np.where((share < 1) & (self._change < 0), share * self._change, self._lower)

    def _within_steps(self, change: Array, lower: Array, upper: Array) -> Array:
        """The nearest change that keeps `monotone` and `max_gradient`, and each cell's value if it can."""
        if not len(self._pairs):
            return change
        free, span = self._nodes.free, self._actuator.max - self._actuator.min
        each, shares = np.eye(len(free))[:, free], self._nodes.shares[:, free]
        rows = np.vstack([each[self._pairs[:, 1]] - each[self._pairs[:, 0]], each[free], shares])
        values = shares @ change[free]
        for slack in (1e-7 * span, self._actuator.resolution or 1e-3 * span, np.inf):
            most = np.concatenate([self._rises[:, 1], upper[free], values + slack])
            least = np.concatenate([self._rises[:, 0], lower[free], values - slack])
            is_bound = np.isfinite(bounds := np.append(most, -least))
            found = nearest_within(
                change[free] / span, np.vstack([rows, -rows])[is_bound], bounds[is_bound] / span
            )
            if found is not None:
                return each @ found * span
        return change

    def _on_steps(self, change: Array, lower: Array, upper: Array) -> Array:
        """If the base's nodes lie on the actuator's steps, so do the new ones. Each is rounded the way that
        best gives the cells their values."""
        step, nodes = self._actuator.resolution, self._base.nodes.ravel()
        if not step or not np.allclose(
            counts := (nodes - nodes[0]) / step, counts.round(), rtol=0, atol=1e-3
        ):
            return change
        lowest, highest = np.ceil(lower / step - 1e-6), np.floor(upper / step + 1e-6)
        counts = (change / step).round().clip(lowest, highest)

        def fault(counts: Array) -> float:
            misses = np.maximum(np.abs(self._nodes.shares @ counts - self._wanted / step) - 0.499, 0)
            rises = np.diff(counts[self._pairs])[:, 0]
            broken = np.abs(rises - rises.clip(*(self._rises.T / step)))
            return float(misses @ misses + 1e3 * broken[broken > 1e-6].sum())

        for _ in range(ROUNDING_SWEEPS):
            if not (before := fault(counts)):
                break
            for node in np.flatnonzero(self._nodes.free):
                move = np.arange(len(counts)) == node
                counts = min(((counts + it * move).clip(lowest, highest) for it in (0, 1, -1)), key=fault)
            if fault(counts) == before:
                break
        return np.asarray(counts * step)
