"""The true best settings of a model, by which benchmarks judge a campaign. No policy can import this."""

from collections.abc import Mapping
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
    model: Model, objective: str, box: Ranges, bounds: Ranges, fixed: Mapping[str, float] | None = None
) -> Optimum | None:
    """Minimise a positive output within the `box` of inputs and the outputs' `bounds`, from many starts."""
    lower, upper = np.array(list(box.values()), dtype=float).T

    def setpoints(u: np.ndarray) -> dict[str, float]:
        return dict(zip(box, (lower + u * (upper - lower)).tolist(), strict=True))

    @lru_cache(maxsize=64)
    def outputs(u: tuple[float, ...]) -> dict[str, float]:
        return model.steady({**(fixed or {}), **setpoints(np.array(u))})

    def margins(u: np.ndarray) -> np.ndarray:
        values = outputs(tuple(u))
        sides = [
            (sign, edge, values[name])
            for name, pair in bounds.items()
            for sign, edge in zip((1, -1), pair, strict=True)
        ]
        return np.array(
            [1.0]
            + [sign * (value - edge) / (abs(edge) + 1) for sign, edge, value in sides if np.isfinite(edge)]
        )

    def cost(u: np.ndarray) -> float:
        return float(np.log(outputs(tuple(u))[objective]))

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
