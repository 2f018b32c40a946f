"""Chapter 6 of Lu's thesis: a local GP says which children are worth a lower-level search.

It departs in two ways. A GP's length is its neighbourhood's extent and not a fitted one, so that a whole
generation is one batched solve. A child that is turned down is dropped, since it would be dominated anyway.
"""

import numpy as np

from policies.models.evidence import squared_distances
from policies.problem import Array, Mask
from policies.robust.members import Front, Members

SIGMAS = 2.0
RADIUS = 1 / 6
"""Of a point's neighbourhood: 1 on the thesis's range of 6."""
PER_INPUT = 15
NUGGET = 1e-3


class Archive:
    """Every member that was searched, with the latest that is known of it."""

    def __init__(self, capacity: int, like: Members) -> None:
        self._known = np.zeros(capacity, dtype=bool)
        self._x = np.zeros((capacity, like.x.shape[1]))
        self._tolerances, self._worst = np.zeros((2, capacity, like.worst.shape[1]))

    def keep(self, members: Members) -> None:
        at = members.serial
        self._known[at], self._x[at] = True, members.x
        self._tolerances[at], self._worst[at] = members.tolerances, members.worst

    def promising(self, children: Members, front: Front) -> Mask:
        """Those that might not be dominated, and those of which too little is known."""
        x, tolerances, worst = (it[self._known] for it in (self._x, self._tolerances, self._worst))
        neighbours = _either_side if worst.shape[1] > 1 else _nearest
        inputs, values, informed = neighbours(_boxes(x, tolerances), worst, children)
        mean, sd = _predict(inputs, values, _boxes(children.x, children.tolerances))
        return np.asarray(~informed | (mean - SIGMAS * sd < front.bar(children.tolerances)).any(axis=1))


def _boxes(x: Array, tolerances: Array) -> Array:
    """(n, k, d + 1): a centre and a tolerance."""
    return np.dstack([np.repeat(x[:, None], tolerances.shape[1], axis=1), tolerances])


def _nearest(boxes: Array, worst: Array, children: Members) -> tuple[Array, Array, Mask]:
    count = min(PER_INPUT * boxes.shape[2], len(boxes))
    distances = squared_distances(np.hstack([children.x, children.tolerances]), boxes[:, 0])
    near = distances.argpartition(count - 1, axis=1)[:, :count]
    return boxes[near, 0], worst[near, 0], np.take_along_axis(distances, near, 1).max(axis=1) <= RADIUS**2


def _either_side(boxes: Array, worst: Array, children: Members) -> tuple[Array, Array, Mask]:
    """Points from the envelope of the nearest centre, and from that of the nearest on the other side."""
    x, n = boxes[:, 0, :-1], len(children)
    distances = squared_distances(children.x, x)
    nearest = distances.argmin(axis=1)
    towards = x[nearest] - children.x
    opposite = towards @ x.T <= (towards * children.x).sum(axis=1, keepdims=True)
    pair = np.column_stack([nearest, np.where(opposite, distances, np.inf).argmin(axis=1)])[..., None]
    picks = np.linspace(0, worst.shape[1] - 1, PER_INPUT).astype(int)
    inputs, values = boxes[pair, picks].reshape(n, 2 * PER_INPUT, -1), worst[pair, picks].reshape(n, -1)
    return inputs, values, np.asarray(opposite.any(axis=1))


def _predict(inputs: Array, values: Array, queries: Array) -> tuple[Array, Array]:
    """One squared-exponential GP a row, from (n, m, d) and (n, m) to the mean and sd at (n, k, d)."""
    centre, level = inputs.mean(axis=1, keepdims=True), values.mean(axis=1, keepdims=True)
    length = np.linalg.norm(inputs - centre, axis=2).max(axis=1)[:, None, None] + 1e-9
    inputs, queries = (inputs - centre) / length, (queries - centre) / length

    def kernel(other: Array) -> Array:
        halves = (inputs**2).sum(axis=2)[:, :, None] + (other**2).sum(axis=2)[:, None]
        return np.asarray(np.exp(inputs @ other.transpose(0, 2, 1) - halves / 2))

    cross, residuals = kernel(queries), values - level
    covariance = kernel(inputs) + NUGGET * np.eye(values.shape[1])
    solved = np.linalg.solve(covariance, np.dstack([residuals, cross]))
    variance = (residuals * solved[..., 0]).mean(axis=1, keepdims=True)
    unexplained = 1 + NUGGET - (cross * solved[..., 1:]).sum(axis=1)
    return level + (cross * solved[..., :1]).sum(axis=1), np.sqrt(np.maximum(variance * unexplained, 0))
