"""The true best settings of a model, by which benchmarks judge a campaign. No policy can import this."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from simulators.model import Model

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Optimum:
    setpoints: dict[str, float]
    outputs: dict[str, float]


def true_optimum(
    model: Model,
    objective: str,
    box: Ranges,
    bounds: Ranges,
    fixed: Mapping[str, float] | None = None,
    *,
    stepped: Mapping[str, Sequence[float]] | None = None,
    sign: float = 1.0,
) -> Optimum | None:
    """Minimise `sign` times a positive output, within the `box` of inputs and the outputs' `bounds`.

    Inputs that are `stepped` take each of their values in turn, whether or not they are in the box.
    """
    stepped = stepped or {}
    smooth = {name: span for name, span in box.items() if name not in stepped}
    found = []
    for values in itertools.product(*stepped.values()):
        held = dict(zip(stepped, values, strict=True))
        if best := _from_many_starts(model, objective, sign, smooth, bounds, {**(fixed or {}), **held}):
            found.append(Optimum(best.setpoints | held, best.outputs))
    return min(found, key=lambda it: sign * it.outputs[objective], default=None)


def _from_many_starts(
    model: Model, objective: str, sign: float, box: Ranges, bounds: Ranges, fixed: Mapping[str, float]
) -> Optimum | None:
    lower, upper = np.array(list(box.values()), dtype=float).T

    def setpoints(u: np.ndarray) -> dict[str, float]:
        return dict(zip(box, (lower + u * (upper - lower)).tolist(), strict=True))

    @lru_cache(maxsize=64)
    def outputs(u: tuple[float, ...]) -> dict[str, float]:
        return model.steady({**fixed, **setpoints(np.array(u))})

    def margins(u: np.ndarray) -> np.ndarray:
        values = outputs(tuple(u))
        sides = [
            (side, edge, values[name])
            for name, pair in bounds.items()
            for side, edge in zip((1, -1), pair, strict=True)
        ]
        return np.array(
            [1.0]
            + [side * (value - edge) / (abs(edge) + 1) for side, edge, value in sides if np.isfinite(edge)]
        )

    def cost(u: np.ndarray) -> float:
        return sign * float(np.log(outputs(tuple(u))[objective]))

    scouts = np.random.default_rng(0).random((100 * len(box), len(box)))
    starts = sorted(scouts, key=lambda u: cost(u) - 5 * np.minimum(margins(u), 0).sum())[:6]
    ends = [
        minimize(
            cost,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(box),
            constraints=NonlinearConstraint(margins, 0, np.inf),
            options={"ftol": 1e-9, "eps": 1e-5, "maxiter": 100},
        ).x
        for start in starts
    ]
    best = min((u for u in ends if margins(u).min() > -1e-6), key=cost, default=None)
    return None if best is None else Optimum(setpoints(best), outputs(tuple(best)))
