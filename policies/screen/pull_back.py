"""The point that is measured in place of one that is not safe enough."""

import numpy as np

from policies.models.evidence import inputs_of, squared_distances
from policies.problem import Array, Problem
from policies.screen.limit_forecast import LimitForecast

LINES = 4
SHARES = np.linspace(0, 1, 21) ** 1.5
"""Of the way along a line. They lie closer near its start, since most of a long way is out of reach."""


def pulled_back(forecast: LimitForecast, starts: Array, asked: Array) -> Array | None:
    """The safe point nearest to the one `asked` for, on the lines to it from the nearest safe `starts`.

    Often one actuator is to blame, so another may then go on alone. If no line is safe, the point is the
    least unsafe of their starts. None if interlocks forbid those too.
    """
    problem = forecast.problem
    starts, permitted = problem.admit(starts)
    order = np.lexsort((_distances(problem, starts, asked), forecast.risk(starts)))
    starts = starts[order[permitted[order]][:LINES]]
    if not len(starts):
        return None
    ends = np.tile(asked, (len(starts), 1))
    if problem.choices:  # As many lines again, which keep the choices of their starts.
        kept = np.where(_is_choice(problem), starts, ends)
        starts, ends = np.vstack([starts, starts]), np.vstack([ends, kept])
    nearest = _nearest_along(forecast, starts, ends, asked)
    ends = np.where(np.eye(len(asked), dtype=bool), asked, nearest)
    return _nearest_along(forecast, np.tile(nearest, (len(ends), 1)), ends, asked)


def _nearest_along(forecast: LimitForecast, starts: Array, ends: Array, asked: Array) -> Array:
    """A line counts up to its first point that is not safe, as the guard will round it."""
    problem = forecast.problem
    shares = np.where(_is_choice(problem), 1.0, SHARES[:, None])  # No choice lies between two others.
    lines = starts[:, None] + shares * (ends - starts)[:, None]
    u, permitted = problem.admit(lines.reshape(-1, len(asked)))
    is_safe = np.logical_and.accumulate(forecast.risk(u).reshape(len(lines), -1) == 0, axis=1)
    u = np.vstack([starts[:1], u[is_safe.ravel() & permitted]])
    return np.asarray(u[_distances(problem, u, asked).argmin()])


def _is_choice(problem: Problem) -> np.ndarray:
    return np.isin(np.arange(problem.dimension), list(problem.choices))


def _distances(problem: Problem, u: Array, asked: Array) -> Array:
    counts = {axis: len(values) for axis, values in problem.choices.items()}
    return np.asarray(squared_distances(inputs_of(asked[None], counts), inputs_of(u, counts))[0])
