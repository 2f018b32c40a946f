"""The search in one cell: constrained expected improvement, within what is safe to visit."""

import numpy as np

from policies.auto import wanted_moves
from policies.choosing.job import Aim
from policies.choosing.outlook import CAUTION, RECKLESSNESS_COST, Outlook
from policies.models.acquisition import log_expected_improvement
from policies.models.safe_region import Forecast
from policies.problem import Array
from policies.search import evolution

SEEDS, POPULATION, LEADERS = 200, 40, 5
MOVE_WORTH = 60.0
"""For each side of the cube. So high that a wanted move is made wherever it is safe."""
AMBITION = (0.8, 2.2), (0.1, 1.0)
"""Until something is feasible, a point has to beat all but a share of the costs. Constraints may cost much,
so between these numbers of points for each actuator, that share grows from the one to the other."""
MISHAP_WEIGHT = 2.0
"""A mishap teaches the models nothing, so they keep on promising what lies behind it."""
LIKELIEST = 20
GUIDED_SEEDS = 60
STAY_S = 10.0
"""A usual stay at a point. The gain counts for each second of the way there and of that stay."""


class Search:
    """In a map, the cost is what the cell's `aim` charges, and the deviations may be widened by `doubt`."""

    def __init__(self, outlook: Outlook, aim: Aim | None = None, doubt: float = 1.0) -> None:
        self.outlook, self._aim, self._doubt = outlook, aim, doubt
        problem, region, evidence = outlook.problem, outlook.region, outlook.evidence
        self._problem, self._region, self._goal = problem, region, problem.objectives[0]
        self._warp = outlook.models[self._goal.channel].warp
        guesses, known = outlook.guesses, outlook.known
        if aim:
            guesses = np.vstack([aim.point, guesses])
            known = region.forecast(guesses)
            self._at_aim = self._values(known)[:, 0]
        mean, sd = self._cost(guesses, known)
        log_chance = np.where(
            outlook.may_visit(guesses) if aim else problem.allows(guesses),
            region.log_confirmed(known),
            -np.inf,
        )
        costs = mean + CAUTION * sd if aim else self._warped(outlook.as_measured[:, 0])
        rows = np.lexsort((costs, np.maximum(np.log(0.5) - log_chance, 0)))[:LEADERS]
        self.leaders = guesses[rows]
        """The best few settings that are known, by the model."""
        self.chance = float(np.exp(log_chance[rows[0]]))
        """That the first of them would be confirmed."""
        share = np.interp(len(evidence.x) / problem.dimension, *AMBITION)
        self._best = costs[rows[0]] if self.chance >= 0.5 else np.quantile(mean, share)
        if self.chance < 0.5 and outlook.landmarks is not None and len(outlook.landmarks):
            # The earlier engines' best points tell what being feasible may cost.
            forecast = region.forecast(landmarks := problem.admit(outlook.landmarks)[0])
            likeliest = np.argsort(-region.log_feasible(forecast))[:LIKELIEST]
            self._best = max(self._best, np.median(self._cost(landmarks, forecast)[0][likeliest]))

    @property
    def to_beat(self) -> float:
        """In the objective's own units."""
        return float(self._warp.inverse(self._goal.sign * self._best))

    def nearby(
        self,
        rng: np.random.Generator,
        generations: int,
        move: wanted_moves.Progress | None = None,
        hints: Array | None = None,
    ) -> Array:
        """The worthiest points within reach. Safety comes first, then the `move`, and then the gain."""
        problem, region, evidence = self._problem, self._region, self.outlook.evidence
        untried = wanted_moves.UntriedValues(problem, evidence)

        def worth(u: Array) -> Array:
            u, permitted = problem.admit(u)
            forecast, log_uneventful = region.forecast(u), region.log_uneventful(u)
            wanted = (untried.progress(u) + (move(u) if move else 0)) * np.exp(log_uneventful)
            risk = RECKLESSNESS_COST * region.recklessness(u, untried.excused(u, forecast))
            gain = np.arcsinh(
                self._log_gain(u, forecast)
                + MISHAP_WEIGHT * log_uneventful
                - np.log1p(self._seconds_to(u) / STAY_S)
            )
            return np.where(permitted, gain + MOVE_WORTH * wanted - risk, -np.inf)

        seeds = [
            evolution.scatter(self.leaders, rng, SEEDS),
            evolution.scatter(evidence.x[-20:], rng, SEEDS // 2),
        ]
        seeds += [evolution.scatter(self._aim.point[None], rng, SEEDS // 4)] if self._aim else []
        seeds += [] if hints is None else [hints]
        pool = self.outlook.with_those_on_aim(np.vstack(seeds))
        return problem.admit(evolution.maximise(worth, pool, rng, POPULATION, generations))[0]

    def anywhere(self, rng: np.random.Generator, generations: int) -> Array:
        """The worthiest point that keeps clear of the limits, however far it is from the measured ones."""
        problem, region, outlook = self._problem, self._region, self.outlook

        def worth(u: Array) -> Array:
            u, permitted = problem.admit(u)
            forecast = region.forecast(u)
            risk = RECKLESSNESS_COST * region.exposure(forecast) - region.log_uneventful(u)
            return np.where(permitted, self._log_gain(u, forecast) - risk, -np.inf)

        hints = outlook.guesses if problem.grid or outlook.landmarks is None else outlook.landmarks
        seeds = np.vstack(
            [rng.permutation(hints)[:GUIDED_SEEDS], evolution.scatter(self.leaders, rng, GUIDED_SEEDS)]
        )
        return np.asarray(problem.admit(evolution.maximise(worth, seeds, rng, POPULATION, generations)[0])[0])

    def gain(self, u: Array) -> float:
        """What one point is expected to gain, in the objective's units."""
        return float(
            np.exp(self._log_gain(u[None], self._region.forecast(u[None]))[0])
            / self._warp.slope(self.to_beat)
        )

    def _log_gain(self, u: Array, forecast: Forecast) -> Array:
        mean, sd = self._cost(u, forecast)
        return log_expected_improvement(mean, self._doubt * sd, self._best) + self._region.log_feasible(
            forecast
        )

    def _cost(self, u: Array, forecast: Forecast) -> tuple[Array, Array]:
        """Its mean and deviation, as the objective is warped, and signed so that less is better."""
        mean, sd = forecast[self._goal.channel]
        if not (aim := self._aim):
            return self._goal.sign * mean, sd
        values, sign = self._values(forecast), self._goal.sign
        sds = [
            sd / it.warp.slope(value)
            for it, (_, sd), value in zip(self.outlook.models, forecast, values, strict=True)
        ]
        charges = aim.prices @ (values - self._at_aim[:, None]) + (u - aim.point) @ aim.pulls
        cost = sign * self._at_aim[self._goal.channel] + charges + self.outlook.off_aim(forecast)
        return self._warped(cost), np.sqrt(aim.prices**2 @ np.square(sds)) * self._warp.slope(sign * cost)

    def _warped(self, cost: Array) -> Array:
        return self._goal.sign * self._warp(self._goal.sign * cost)

    def _values(self, forecast: Forecast) -> Array:
        pairs = zip(self.outlook.models, forecast, strict=True)
        return np.array([model.warp.inverse(mean) for model, (mean, _) in pairs])

    def _seconds_to(self, u: Array) -> Array | float:
        if self._problem.move_s is None:
            return 0.0
        moves = np.abs(u - self.outlook.evidence.x[-1]) * self._problem.move_s * self._problem.is_searched
        return np.asarray(moves.max(axis=1))
