"""What the ECU holds for each actuator, as the unknowns of a map's problem."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.campaign import Actuator, Campaign
from controller.guard import Guard
from drivers.files.dcm.parameter import shares_in
from drivers.files.errors import InputError
from policies.problem import Array, Indices, Label, Mask
from policies.search.linear import nearest_in_hull


def labels_of(campaign: Campaign, guard: Guard) -> dict[int, Label]:
    """By the actuator's place."""
    places = _places(campaign)
    return {
        guard.names.index(name): _of_base(it, places) if it.parameter else _of_cells(campaign, name, places)
        for name, it in campaign.actuators.items()
        if it.is_searched
    }


def nodes_to_change(shape: Sequence[int], is_touched: Mask) -> Mask:
    """Those that a cell touches, and those between them, which would otherwise stay behind as a notch."""
    if is_touched.all() or not is_touched.any():
        return is_touched
    places = np.argwhere(np.ones(shape)).astype(float)
    touched, changing = places[is_touched], is_touched.copy()
    in_box = ((places >= touched.min(axis=0)) & (places <= touched.max(axis=0))).all(axis=1)
    for node in np.flatnonzero(in_box & ~is_touched):
        changing[node] = np.allclose(nearest_in_hull(touched, places[node]), places[node], atol=1e-3)
    return changing


def steps_of(actuator: Actuator) -> tuple[Indices, Array]:
    """Pairs of its base's nodes, and the least and the most by which the second may change more than
    the first.

    Where the base itself is steeper than `max_gradient`, it only may not become steeper still.
    """
    assert actuator.parameter is not None
    nodes = actuator.parameter.nodes
    pairs, rises = _steps(actuator, actuator.axes or (), np.argwhere(np.ones(nodes.shape)))
    steps = np.diff(nodes.ravel()[pairs])
    most = np.maximum(actuator.max_gradient or math.inf, np.abs(steps))
    rises = rises.clip(-most, most) - steps
    is_bound = np.isfinite(rises).any(axis=1)
    return pairs[is_bound], rises[is_bound]


def wrong_steps(actuator: Actuator) -> Indices:
    """The pairs of its base's nodes that are not `monotone`."""
    if not (actuator.parameter and actuator.monotone):
        return _NO_STEPS[0]
    pairs, rises = steps_of(actuator)
    return pairs[(rises[:, 0] > 0) | (rises[:, 1] < 0)]


def check_monotone(campaign: Campaign) -> None:
    """No bench time is spent on a label that cannot become monotone. Raises `InputError`."""
    places, count = _places(campaign), len(campaign.cells)
    for name, actuator in campaign.actuators.items():
        if (base := actuator.parameter) and len(pairs := wrong_steps(actuator)):
            is_touched = shares_in(base, actuator.inputs(places), count).any(axis=0) & actuator.is_searched
            changing = nodes_to_change(base.nodes.shape, np.asarray(is_touched))
            nodes = [", ".join(f"{it:g}" for it in node) for node in itertools.product(*base.breakpoints)]
            for first, second in pairs[~changing[pairs].all(axis=1)]:
                raise InputError(
                    f"actuators.{name}.monotone: {base.name} breaks it between the nodes at "
                    f"({nodes[first]}) and ({nodes[second]}), and the search cannot change both; "
                    "mend the base, or add cells there"
                )


def _places(campaign: Campaign) -> dict[str, Array]:
    return {name: np.array([it[name] for it in campaign.cells]) for name in campaign.conditions}


def _of_base(actuator: Actuator, places: dict[str, Array]) -> Label:
    base, count = actuator.parameter, len(next(iter(places.values())))
    assert base is not None
    shares, (below, above) = shares_in(base, actuator.inputs(places), count), actuator.offsets
    changing = nodes_to_change(base.nodes.shape, np.asarray(shares.any(axis=0)))
    lower = np.minimum(actuator.min - base.nodes.ravel(), 0).clip(below, above)
    upper = np.maximum(actuator.max - base.nodes.ravel(), 0).clip(below, above)
    pairs, rises = steps_of(actuator) if actuator.monotone or actuator.max_gradient else _NO_STEPS
    for (first, second), (least, most) in zip(pairs, rises, strict=True):
        if changing[first] != changing[second]:  # The other keeps the base, and so bounds this one.
            node, ends = (second, (least, most)) if changing[second] else (first, (-most, -least))
            lower[node], upper[node] = max(lower[node], min(ends[0], 0)), min(upper[node], max(ends[1], 0))
    is_inside, number = changing[pairs].all(axis=1), np.cumsum(changing) - 1
    return Label(
        shares[:, changing],
        (lower[changing] - below) / (above - below),
        (upper[changing] - below) / (above - below),
        number[pairs[is_inside]],
        rises[is_inside] / (above - below),
        *_triples(base.breakpoints, np.argwhere(np.ones(base.nodes.shape))[changing]),
    )


def _of_cells(campaign: Campaign, name: str, places: dict[str, Array]) -> Label:
    """With no base, there is a node for each combination of its axes' values that a cell has."""
    axes, count = campaign.axes_of(name), len(campaign.cells)
    lines = [np.array(campaign.conditions[it].values) for it in axes]
    ranks = np.column_stack(
        [np.zeros(count, int), *map(np.searchsorted, lines, map(places.__getitem__, axes))]
    )
    nodes, node_of = np.unique(ranks, axis=0, return_inverse=True)
    nodes, ones = nodes[:, 1:], np.ones(len(nodes))
    pairs, rises = _steps(campaign.actuators[name], axes, nodes)
    is_bound = np.isfinite(rises).any(axis=1)
    shares = np.eye(len(nodes))[node_of.ravel()]
    return Label(shares, 0 * ones, ones, pairs[is_bound], rises[is_bound], *_triples(lines, nodes))


_NO_STEPS = np.empty((0, 2), dtype=np.intp), np.empty((0, 2))
_RISES = {"rising": (0.0, math.inf), "falling": (-math.inf, 0.0), None: (-math.inf, math.inf)}


def _steps(actuator: Actuator, axes: Sequence[str | float], nodes: Indices) -> tuple[Indices, Array]:
    """All pairs of neighbours, and how `monotone` lets them rise."""
    runs = list(_runs(nodes, 2))
    rises = [_RISES[actuator.monotone.get(str(axes[axis]))] for axis, _ in runs]
    return np.array([it for _, it in runs], dtype=np.intp).reshape(-1, 2), np.reshape(rises, (-1, 2))


def _triples(lines: Sequence[Array], nodes: Indices) -> tuple[Indices, Array]:
    runs = list(_runs(nodes, 3))
    first, middle, last = np.reshape([lines[axis][nodes[it, axis]] for axis, it in runs], (-1, 3)).T
    return np.array([it for _, it in runs], dtype=np.intp).reshape(-1, 3), (middle - first) / (last - first)


def _runs(nodes: Indices, length: int) -> Iterator[tuple[int, list[int]]]:
    """The rows of so many nodes that follow each other along an axis. `nodes` are in the order of a grid."""
    for axis in range(nodes.shape[1]):
        lines: dict[tuple[int, ...], list[int]] = {}
        for row, others in enumerate(np.delete(nodes, axis, axis=1).tolist()):
            lines.setdefault(tuple(others), []).append(row)
        for rows in lines.values():
            yield from ((axis, rows[first : first + length]) for first in range(len(rows) - length + 1))
