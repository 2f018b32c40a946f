"""What the models say of the settings in one cell. A single operating point is a map of one cell."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from policies.choosing.nudges import nudges_along, slopes_of
from policies.models.evidence import Evidence
from policies.models.exact import with_formulas
from policies.models.safe_region import Forecast, SafeRegion
from policies.models.surrogate import Model
from policies.problem import Array, Band, Mask, Problem
from policies.search import evolution
from policies.search.sampling import SAME

Score = Callable[[Array, Forecast], Array]
"""Of points of the unit cube. More is better."""

SURE = 0.95
"""A setting that is this likely to meet each constraint once more is not doubted for that."""
DOUBT_PRICE = 0.04
"""The share of the objective that a setting pays for each unit of doubt, which is in log-probability."""
LEAST_PRICE, MOST_PRICE = 0.5, 4.0
"""That price in spreads of the objective, in case its zero means nothing."""
UNMET, UNCONFIRMED = 0.5, 0.3
"""What counts as doubt: that the engine truly meets the constraints, and that one more reading will.
A confirmation that fails costs only a point, so a margin that is dear to keep is kept smaller."""
CLEAR_SIGMAS, NEARNESS_PRICE = 4.0, 4e-4
"""A confirmation takes the longer, the nearer a bound is. So each deviation that a setting is short of these
costs this share of the objective."""
MOST_DOUBT = 2.0
"""Of a setting whose reading was feasible, so that no certainty makes up for a far worse objective."""
CAUTION = 0.5
"""A setting that nobody has measured is judged so many standard deviations to the bad."""
HOPELESS = 0.02
"""A setting that is less likely than this to be feasible is not worth a confirmation."""
RECKLESSNESS_COST = 1e3
"""So high that safety comes first, and finite so that the least unsafe point still wins."""
OFF_AIM_COST = 2.0
"""In spreads of the objective, at the edge of the band around a cell's load: far more than leaning gains."""
HOPE, FAMILIAR_HOPE, HOPE_IN_MAP = 2.0, 1.5, 1.0
"""By so many standard deviations the models may err in favour of a rival. A single search tests them only
where it has crowded. Earlier engines have tested them too, and in a map each cell does so anew."""
CONTRADICTION = 4.0
"""In standard errors of the repeated readings at one setting."""
SEEDS, POPULATION, LEADERS = 120, 30, 8
NEWTON_STEPS = 3


class Outlook:
    """Points are in the whole problem's unit cube. Costs are in the objectives' units, and less is better."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[Model],
        evidence: Evidence,
        *,
        aims: Sequence[Band] = (),
        stride: float = 1.0,
        landmarks: Array | None = None,
        is_familiar: bool = False,
    ) -> None:
        """`problem` is that of one cell. `stride` is a factor on how far from the points a visit may be.

        The `landmarks` are the best points of earlier engines. This one `is_familiar` if several of those
        have foretold each of its channels.
        """
        self.is_familiar = is_familiar
        self.hope = HOPE_IN_MAP if problem.grid else FAMILIAR_HOPE if is_familiar else HOPE
        self.problem, self.evidence, self.aims, self.landmarks = problem, evidence, aims, landmarks
        self.models = with_formulas(problem, models)
        self.is_here = problem.distance(evidence.x) < SAME
        abreast = evidence.x[evidence.sound & self.is_here] if problem.grid else None
        self.region = SafeRegion(problem, self.models, evidence, stride, abreast)
        self.guesses = evidence.x
        """The measured settings. In a map, those of other cells and engines too, as they would be here."""
        if problem.grid:
            self.guesses = problem.admit(
                np.vstack([evidence.x, *([] if landmarks is None else [landmarks])])
            )[0]

    @cached_property
    def known(self) -> Forecast:
        """At the `guesses`."""
        return self.region.forecast(self.guesses)

    @cached_property
    def is_feasible(self) -> Mask:
        """Of the evidence's rows, by their readings."""
        return self.evidence.is_feasible(self.problem)

    @cached_property
    def spreads(self) -> Array:
        """By how much the actuators change each channel here, in its own units."""
        return np.array(
            [
                max(np.ptp(np.quantile(it.warp.inverse(mean), [0.16, 0.84])) / 2, floor)
                for it, (mean, sd) in zip(self.models, self.known, strict=True)
                for floor in [sd.min() / it.warp.slope(it.warp.inverse(np.median(mean)))]
            ]
        )

    @cached_property
    def prices(self) -> Array:
        """Of a unit of doubt, in each objective."""
        costs, spreads = self.costs(self.known), self.spreads[[it.channel for it in self.problem.objectives]]
        price = np.maximum(DOUBT_PRICE * np.abs(costs.min(axis=0)), LEAST_PRICE * spreads)
        return np.asarray(np.minimum(price, MOST_PRICE * np.maximum(costs.std(axis=0), spreads)))

    def costs(self, forecast: Forecast, sigmas: Array | float = 0.0) -> Array:
        """(points, objectives): so many standard deviations to the bad."""
        columns = [
            it.sign * self.models[it.channel].warp.inverse(mean + it.sign * sigmas * sd)
            for it in self.problem.objectives
            for mean, sd in [forecast[it.channel]]
        ]
        return np.column_stack(columns)

    def off_aim(self, forecast: Forecast) -> Array | float:
        """What missing the cell's own load costs, in the first objective."""
        miss: Array | float = 0.0
        for band in self.aims:
            reading = self.models[band.channel].warp.inverse(forecast[band.channel][0])
            miss += np.minimum(((2 * reading - band.lower - band.upper) / (band.upper - band.lower)) ** 2, 1)
        return OFF_AIM_COST * float(self.spreads[self.problem.objectives[0].channel]) * miss

    def with_those_on_aim(self, seeds: Array) -> Array:
        """The seeds, and each moved to the cell's own load. Chance alone seldom hits that thin a ridge."""
        if not self.aims:
            return seeds
        u = self.problem.admit(seeds)[0]
        for band in [*self.aims] * NEWTON_STEPS:
            u = (u + self._step_to_middle(u, band)).clip(0, 1)
        return np.vstack([seeds, u])

    def doubt(self, forecast: Forecast) -> Array:
        unconfirmed = np.maximum(np.log(SURE) - self.region.log_confirmed(forecast), 0)
        return np.asarray(UNCONFIRMED * unconfirmed - UNMET * self.region.log_met(forecast))

    def as_predicted(self, u: Array, forecast: Forecast) -> Array:
        """(points, objectives): the costs of settings as a calibration, with the price of all doubt."""
        return self._with_doubt(self.costs(forecast, CAUTION), u, forecast)

    @cached_property
    def as_measured(self) -> Array:
        """Likewise for the `guesses` of a single point."""
        doubt = np.minimum(self.doubt(self.known), MOST_DOUBT)
        costs = self.measured_costs
        return np.asarray(costs + self.prices * doubt[:, None] + self._nearness(costs, self.known))

    @cached_property
    def measured_costs(self) -> Array:
        """With no price of doubt. A reading that was repeated outranks the model."""
        costs, readings = self.costs(self.known), self.evidence.costs(self.problem)
        setting = np.unique(self.guesses, axis=0, return_inverse=True)[1].ravel()
        for repeated in np.flatnonzero(np.bincount(setting, self.evidence.sound) > 1):
            own = readings[(setting == repeated) & self.evidence.sound]
            error = own.std(axis=0, ddof=1) / np.sqrt(len(own))
            modelled = costs[setting == repeated]
            is_wrong = np.abs(modelled - own.mean(axis=0)) > CONTRADICTION * error
            # Two readings may agree by chance, so the model is overruled only as far as both bear out.
            costs[setting == repeated] = np.where(is_wrong, modelled.clip(own.min(0), own.max(0)), modelled)
        return costs

    def lead(self, u: Array, forecast: Forecast, costs: Array, sigmas: float) -> Array:
        """The share by which settings may beat each of these `costs` in some objective; under -1 if none.

        The models may err by so many `sigmas` in all: first as the bounds need it, and the rest for the gain.
        A chance to be feasible would halve with each bound, and so hide a ridge on which several meet.
        """
        left = sigmas**2 - self.region.shortfall(forecast) + 2 * self.region.log_uneventful(u)
        hopes = self.costs(forecast, -np.sqrt(left.clip(0)))
        hopes[:, 0] += self.off_aim(forecast)
        leads = (costs[:, None] - hopes) / np.maximum(np.abs(costs[:, None]), 1e-300)
        return np.where(left > 0, np.maximum(leads.max(axis=2).min(axis=0), -1), left - 1)

    def merit(self, u: Array, forecast: Forecast) -> Array:
        """A `Score` of settings as the result, by the first objective."""
        costs = self.costs(forecast, CAUTION)
        costs = self._with_doubt(costs, u, forecast) + self._nearness(costs, forecast)
        return np.asarray(-costs[:, 0] / self.prices[0])

    @cached_property
    def leaders(self) -> Array:
        """The best few of the `guesses`."""
        return self.guesses[np.argsort(-self._guarded(self.merit)(self.guesses))[:LEADERS]]

    def best(
        self, score: Score, rng: np.random.Generator, generations: int, near: Array | None = None
    ) -> Array:
        """Settings that are safe to visit, as rounded, with the best first. They may be sought `near` one."""
        centres = self.leaders if near is None else np.vstack([near, near, self.leaders])
        # Settings that are far apart can meet the same constraints, so some seeds cover the whole cube.
        anywhere = rng.random((2 * SEEDS * (near is None), self.problem.dimension))
        seeds = self.with_those_on_aim(np.vstack([centres, evolution.scatter(centres, rng, SEEDS), anywhere]))
        found = evolution.maximise(self._guarded(score), seeds, rng, POPULATION, generations)
        return self.problem.admit(found)[0]

    def toward(self, goal: Array, rng: np.random.Generator) -> Array:
        """Settings that are safe to visit and may be feasible, with the nearest to `goal` first."""

        def nearness(u: Array, forecast: Forecast) -> Array:
            hopeless = np.maximum(np.log(2 * HOPELESS) - self.region.log_met(forecast), 0)
            eventful = np.maximum(np.log(0.6) - self.region.log_uneventful(u), 0)
            return np.asarray(-np.linalg.norm(u - goal, axis=1) - 10 * (hopeless + eventful))

        return self.best(nearness, rng, 15, near=goal)

    def may_visit(self, u: Array) -> Mask:
        """Whether settings keep the interlocks, and are clear of the limits and of earlier mishaps."""
        u, permitted = self.problem.admit(u)
        is_safe = self.region.recklessness(u, self.region.forecast(u)) == 0
        return np.asarray(permitted & is_safe & (self.region.log_uneventful(u) > np.log(0.5)))

    def is_promising(self, u: Array, chance: float = HOPELESS) -> bool:
        """Whether one setting may be visited, and has this chance to be feasible."""
        forecast = self.region.forecast(self.problem.admit(u[None])[0])
        return bool(self.region.log_met(forecast)[0] > np.log(chance) and self.may_visit(u[None])[0])

    def was_feasible(self, u: Array) -> bool:
        """Whether one setting has been measured in this cell, and met everything each time."""
        is_same = np.abs(self.evidence.x - self.problem.admit(u)[0]).max(axis=1) < 1e-6
        visits = self.evidence.rows(np.flatnonzero(is_same))
        return bool(len(visits.x) and visits.sound.all() and not visits.violation(self.problem).any())

    def _step_to_middle(self, u: Array, band: Band) -> Array:
        """The shortest one, by the model's slopes. It is 0 where there are none."""
        problem, model = self.problem, self.models[band.channel]
        movable = [it for it in np.flatnonzero(problem.is_searched).tolist() if it not in problem.choices]
        nudged = np.vstack([u + it for it in nudges_along(movable, problem.dimension)])
        values = model.warp.inverse(model.predict(nudged)[0]).reshape(-1, len(u))
        miss = (band.lower + band.upper) / 2 - values[0]
        with np.errstate(all="ignore"):
            slopes = slopes_of(values.T) @ np.eye(problem.dimension)[movable]
            return np.asarray(np.nan_to_num(slopes * (miss / (slopes**2).sum(axis=1))[:, None]))

    def _with_doubt(self, costs: Array, u: Array, forecast: Forecast) -> Array:
        doubt = self.doubt(forecast) + np.maximum(np.log(0.6) - self.region.log_uneventful(u), 0)
        costs = costs + self.prices * doubt[:, None]
        costs[:, 0] += self.off_aim(forecast)
        return np.asarray(costs)

    def _nearness(self, costs: Array, forecast: Forecast) -> Array:
        """What lying near the bounds adds to these costs."""
        margins = np.reshape(self.region.margins(forecast), (-1, len(costs)))
        short = (CLEAR_SIGMAS - margins.clip(0, CLEAR_SIGMAS)).sum(axis=0)
        return np.asarray(NEARNESS_PRICE * short[:, None] * np.abs(costs))

    def _guarded(self, score: Score) -> Callable[[Array], Array]:
        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self.region.forecast(u)
            risk = RECKLESSNESS_COST * self.region.recklessness(u, forecast)
            # However low the score gets, it must not outweigh the risk.
            return np.where(permitted, np.arcsinh(score(u, forecast)) / 100 - risk, -np.inf)

        return worth


Outlooks = Mapping[int, Outlook]
"""By cell."""


def outlooks_of(
    problem: Problem, models: Sequence[Model], evidence: Evidence, stride: float = 1.0
) -> dict[int, Outlook]:
    """With one set of models for every cell."""
    if problem.grid is None:
        return {0: Outlook(problem, models, evidence, stride=stride)}
    cells = enumerate(problem.grid.cells)
    return {
        index: Outlook(problem.at(it), models, evidence, aims=it.aims, stride=stride) for index, it in cells
    }
