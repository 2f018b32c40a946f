"""What a setting costs in one cell: the objective, its part in a cycle's totals, and a miss of the load."""

from collections.abc import Sequence

import numpy as np

from policies.models.safe_region import Forecast
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Cell, Problem

AIM_COST = 2.0
"""In the warped objective, at the edge of the band around the cell's load: far more than leaning gains."""


class CellCost:
    """Points are in the unit cube."""

    def __init__(
        self, problem: Problem, cell: Cell, models: Sequence[ChannelModel], prices: Array, usual: Array
    ) -> None:
        """The totals are charged from their values at `usual` points, to stay within the warp's range."""
        assert problem.grid is not None
        self.prices = prices
        """What a unit of each channel of a cycle's totals costs, in the objective's units."""
        self._problem, self._goal, self._models = problem, problem.objectives[0], models
        self._totals, self._aims = [it.channel for it in problem.grid.totals], cell.aims
        self._usual_totals = np.median(self.totals(usual)[0], axis=0)

    def at(self, u: Array) -> Array:
        """The objective with the prices of the totals, in its own units and signed so that less is better."""
        objective = self._models[self._goal.channel].quantile(self._problem.admit(u)[0])
        return np.asarray(
            self._goal.sign * objective + (self.totals(u)[0] - self._usual_totals) @ self.prices
        )

    def objective(self, u: Array) -> float:
        return float(self._models[self._goal.channel].quantile(u[None])[0])

    def unit(self, u: Array) -> float:
        """What a unit of the warped objective is at a point, in the objective's own units."""
        return 1 / float(self._models[self._goal.channel].warp.slope(self.objective(u)))

    def totals(self, u: Array) -> tuple[Array, Array]:
        """(points, totals): what a reading of each of their channels will be, and its standard deviation."""
        values, sds = np.empty((2, len(u), len(self._totals)))
        for column, channel in enumerate(self._totals):
            model = self._models[channel]
            mean, sd = model.predict(self._problem.admit(u)[0])
            values[:, column] = model.warp.inverse(mean)
            sds[:, column] = np.hypot(sd, model.reading_sd) / model.warp.slope(values[:, column])
        return values, sds

    def warped(self, forecast: Forecast) -> tuple[Array, Array]:
        """The warped mean and deviation of the cost, with a charge for missing the cell's own load."""
        sign, warp = self._goal.sign, self._models[self._goal.channel].warp
        mean, sd = forecast[self._goal.channel]
        if self.prices.any():
            value = warp.inverse(mean)
            variance = (sd / warp.slope(value)) ** 2
            for channel, price, usual in zip(self._totals, self.prices, self._usual_totals, strict=True):
                theirs = self._models[channel].warp
                reading = theirs.inverse(forecast[channel][0])
                value = value + sign * price * (reading - usual)
                variance += (price * forecast[channel][1] / theirs.slope(reading)) ** 2
            mean, sd = warp(value), np.sqrt(variance) * warp.slope(value)
        mean = sign * mean
        for band in self._aims:
            reading = self._models[band.channel].warp.inverse(forecast[band.channel][0])
            miss = (2 * reading - band.lower - band.upper) / (band.upper - band.lower)
            mean = mean + AIM_COST * np.minimum(miss**2, 1)
        return mean, sd
