"""The nearest point that keeps linear bounds, by Lawson and Hanson's non-negative least squares."""

import numpy as np

from policies.problem import Array

SLACK = 1e-10
_SUM_WEIGHT = 1e3


def nearest_within(start: Array, rows: Array, most: Array) -> Array | None:
    """With `rows @ x <= most`; None if there is no such point. Only the rows that get in the way are used."""
    x, is_used = start, np.zeros(len(rows), dtype=bool)
    while (is_broken := rows @ x > most + SLACK).any():
        if is_used[is_broken].all():
            return None
        is_used |= is_broken
        matrix = np.vstack([-rows[is_used].T, rows[is_used] @ start - most[is_used]])
        goal = np.append(np.zeros(len(start)), 1.0)
        rest = matrix @ _non_negative(matrix, goal) - goal
        if rest[-1] > -SLACK:
            return None
        x = start - rest[:-1] / rest[-1]
    return x


def nearest_in_hull(points: Array, u: Array) -> Array:
    """The point of their convex hull that is nearest to `u`."""
    matrix = np.vstack([(points - u).T, np.full(len(points), _SUM_WEIGHT)])
    shares = _non_negative(matrix, np.append(np.zeros(len(u)), _SUM_WEIGHT))
    return np.asarray(shares @ points / shares.sum())


def _non_negative(matrix: Array, goal: Array) -> Array:
    from scipy.optimize import nnls  # It is slow to load, and most campaigns have no need of it.

    return np.asarray(nnls(matrix, goal, maxiter=30 * sum(matrix.shape))[0])
