"""What the models say of a setting, and how far that can be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controller import results
from controller.campaign import Campaign
from controller.journal.records import Interval, Point
from controller.results import maps
from dynotune.desk.fitting import Fit
from dynotune.desk.model_errors import SIGMAS, Grade, judge
from policies.predicting import Predictor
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
        channels = fit.problem.channels
        self._widening = [self.errors[it].widening if it in self.errors else 1.0 for it in channels]
        self.predictor = Predictor(
            fit.problem, [fit.models[it] for it in channels], fit.evidence, self._widening
        )

    def intervals(self, x: Array) -> dict[str, Interval]:
        """For a reading at these setpoints. Left-out readings have shown how wide they must be."""
        problem, sigmas = self._fit.problem, np.array([-SIGMAS, 0, SIGMAS])
        return {
            name: Interval(*self.predictor.reading(column, problem.to_unit(x), sigmas).tolist())
            for column, name in enumerate(problem.channels)
        }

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
        predictor = self.predictor
        if not predictor.is_supported(u[None])[0]:
            return "no setting that the campaign allows lies within the data"
        values = {name: it.value for name, it in self.intervals(predictor.problem.from_unit(u)).items()}
        if misses := results.describe_misses(campaign, values):
            return (
                f"no setting within the data is likely to be feasible; at the nearest, {misses} (predicted)"
            )
        return "the models are too unsure of every setting, for the constraints or for the limits"

    def _of_point(self, campaign: Campaign, point: Point) -> Iterator[str]:
        if (chance := self.predictor.chance(self._place(point))[0]) < SURE:
            yield f"The chance that a reading meets every constraint is only about {100 * chance:.0f} %."
        for name in campaign.constraints:
            evidence, it = self._fit.evidence, point.predicted[name]
            read = evidence.y[evidence.sound, self._fit.problem.channels.index(name)]
            if it.high < read.min() or read.max() < it.low:
                span = f"{read.min():.4g} to {read.max():.4g}"
                yield f"The predicted {name} is an extrapolation: its readings lie from {span}."
        if len(campaign.objectives) > 1:
            return
        (name,) = campaign.objectives
        value, (hope, is_in_data) = point.predicted[name].value, self.predictor.hope()
        if campaign.sign(name) * (value - hope) > NOTABLE * abs(value):
            amount = f"{hope:.4g} {self._units.get(name, '')}".rstrip()
            better = f"between the points, {name} may reach {amount}"
            better = better if is_in_data else "a better setting may lie beyond the data"
            yield f"The data cannot tell whether this is the optimum: {better}."

    def _of_map(self, predicted: Sequence[Point]) -> Iterator[str]:
        grid = self._fit.problem.grid
        assert grid is not None
        unsure = [
            f"({maps.describe(cell.conditions)})"
            for cell in grid.cells
            for point in predicted
            if point.conditions == cell.conditions
            and self.predictor.at(cell).chance(self._place(point))[0] < SURE
        ]
        if named := ", ".join(unsure[:MAX_NAMED]) + " and more" * (len(unsure) > MAX_NAMED):
            yield (
                f"In {len(unsure)} cell(s), the chance that a reading meets every constraint is below "
                f"{100 * SURE:.0f} %: {named}."
            )

    def _place(self, point: Point) -> Array:
        problem = self._fit.problem
        return problem.to_unit(np.array([[point.setpoints[it] for it in problem.actuators]]))
