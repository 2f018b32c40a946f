"""A channel that follows from the setpoints alone is worked out, not modelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from policies.models.surrogate import Model
from policies.models.warping import Warp
from policies.problem import Array, Band, Problem

DOUBT = 1e-5
"""A search needs a slope toward the bound, so even this model has a deviation."""
LEAD = 5 * DOUBT
"""A value on its bound is inside, so it is moved there by so much."""


@dataclass(frozen=True, eq=False)
class ExactModel:
    """A `Model`. The `bands` are its channel's."""

    problem: Problem
    formula: Callable[[Array], Array]
    warp: Warp
    bands: Sequence[Band]
    noise: float = 0.0
    reading_sd: float = 0.0

    def predict(self, u: Array) -> tuple[Array, Array]:
        value = self.formula(self.problem.unrounded(u))
        mean = self.warp(np.nan_to_num(value))
        for band in self.bands:
            lower, upper = self.warp(np.array([band.lower, band.upper]))
            is_inside = (lower - 1e-12 <= mean) & (mean <= upper + 1e-12)
            mean = np.where(is_inside, mean.clip(lower + LEAD, upper - LEAD), mean)
            mean = np.where(np.isnan(value), upper + 1 if np.isfinite(upper) else lower - 1, mean)
        return mean, np.full(len(u), DOUBT)


def with_formulas(problem: Problem, models: Sequence[Model]) -> Sequence[Model]:
    """The same list, if no channel has a formula."""
    if not problem.formulas:
        return models
    exact = list(models)
    for channel, formula in problem.formulas.items():
        values = formula(problem.unrounded(np.random.default_rng(0).random((50, problem.dimension))))
        extent = float(np.ptp(np.nan_to_num(values))) or 1.0
        bands = [it for it in problem.bands if it.channel == channel]
        exact[channel] = ExactModel(problem, formula, Warp(0.0, 1e3 * extent, 0.0, 3e-4), bands)
    return exact
