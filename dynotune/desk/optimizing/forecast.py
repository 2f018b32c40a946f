"""What the models say of a setting, and how far that can be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controller import results
from controller.campaign import Campaign
from controller.journal.records import Interval, Point
from controller.results import maps
from dynotune.desk.fitting import Fit
from dynotune.desk.model_errors import Grade, JudgedModels, judge
from policies.choosing import stopping
from policies.choosing.outlook import outlooks_of
from policies.choosing.predicting import LEAST_CHANCE, outlooks_within_data
from policies.problem import Array

SURE = 0.8
"""A lower chance of meeting the constraints is pointed out."""
NOTABLE = 0.01
"""So is a share of the objective that may still be there to gain."""
MAX_NAMED = 3


class Forecast:
    """Raises `CannotFit`."""

    def __init__(self, fit: Fit, units: Mapping[str, str]) -> None:
        self._fit = fit
        self._units = units
        self.errors = judge(fit)
        self._judged = JudgedModels(fit, fit.models, self.errors)
        self.problem, models = fit.problem, [fit.models[it] for it in fit.problem.channels]
        self.outlooks = outlooks_within_data(fit.problem, models, fit.evidence)

    def intervals(self, x: Array) -> dict[str, Interval]:
        """For a reading at these setpoints."""
        u = self.problem.to_unit(x)[None]
        return {
            name: Interval(*self._judged.readings(name, u)[:, 0].tolist()) for name in self.problem.channels
        }

    def is_fit(self, cell: int, u: Array) -> bool:
        """Whether a setting lies within the data and well within the limits, and is likely to be feasible."""
        return self.outlooks[cell].is_promising(u, LEAST_CHANCE) or self.outlooks[cell].was_feasible(u)

    def account(self, campaign: Campaign, predicted: Sequence[Point]) -> dict[str, Any]:
        """The fact `prediction`."""
        errors = self.errors.items()
        doubted = [
            it.describe(self._units.get(name, "")) for name, it in errors if it.grade is not Grade.GOOD
        ]
        doubts = self._of_map(predicted) if campaign.conditions else self._of_point(campaign, predicted[0])
        return {
            "models": {name: {"error": it.error, "grade": it.grade.value} for name, it in errors},
            "cautions": [*doubted, *doubts],
        }

    def describe_miss(self, campaign: Campaign, u: Array) -> str:
        """Why the best that the models can offer is no prediction."""
        if not self.outlooks[0].problem.admit(u)[1]:
            return "no setting that the campaign allows lies within the data"
        values = {name: it.value for name, it in self.intervals(self.problem.from_unit(u)).items()}
        if misses := results.describe_misses(campaign, values):
            return (
                f"no setting within the data is likely to be feasible; at the nearest, {misses} (predicted)"
            )
        return "the models are too unsure of every setting, for the constraints or for the limits"

    def _of_point(self, campaign: Campaign, point: Point) -> Iterator[str]:
        if (chance := self._chance(0, point)) < SURE:
            yield f"The chance that a reading meets every constraint is only about {100 * chance:.0f} %."
        for name in campaign.constraints:
            evidence, it = self._fit.evidence, point.predicted[name]
            read = evidence.y[evidence.sound, self._fit.problem.channels.index(name)]
            if (read := read[np.isfinite(read)]).size and (it.high < read.min() or read.max() < it.low):
                span = f"{read.min():.4g} to {read.max():.4g}"
                yield f"The predicted {name} is an extrapolation: its readings lie from {span}."
        if len(campaign.objectives) > 1:
            return
        outlook, u = self.outlooks[0], self._place(point)
        anywhere = outlooks_of(self._fit.problem, outlook.models, outlook.evidence)[0]
        costs = outlook.costs(outlook.region.forecast(u))
        for each, where in ((outlook, "between the points"), (anywhere, "beyond the data")):
            if stopping.lead_over(each, u, costs, 1.0, np.random.default_rng(0)) > NOTABLE:
                yield f"The data cannot tell whether this is the optimum: a better setting may lie {where}."
                return

    def _of_map(self, predicted: Sequence[Point]) -> Iterator[str]:
        grid = self._fit.problem.grid
        assert grid is not None
        unsure = [
            f"({maps.describe(cell.conditions)})"
            for index, cell in enumerate(grid.cells)
            for point in predicted
            if point.conditions == cell.conditions and self._chance(index, point) < SURE
        ]
        if named := ", ".join(unsure[:MAX_NAMED]) + " and more" * (len(unsure) > MAX_NAMED):
            yield (
                f"In {len(unsure)} cell(s), the chance that a reading meets every constraint is below "
                f"{100 * SURE:.0f} %: {named}."
            )

    def _chance(self, cell: int, point: Point) -> float:
        region = self.outlooks[cell].region
        return float(np.exp(region.log_confirmed(region.forecast(self._place(point)))[0]))

    def _place(self, point: Point) -> Array:
        problem = self._fit.problem
        return problem.to_unit(np.array([[point.setpoints[it] for it in problem.actuators]]))
