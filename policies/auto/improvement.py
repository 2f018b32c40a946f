"""The search for one objective: constrained expected improvement, within what is safe to visit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policies.auto import wanted_moves
from policies.auto.model_choice import Models
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence, distance_to, squared_distances
from policies.models.safe_region import Forecast, SafeRegion
from policies.models.surrogate import ChannelModel
from policies.problem import Array, Problem
from policies.recommending import assured_costs
from policies.search import evolution

SEEDS, POPULATION = 200, 40
GENERATIONS = (25, 60), (40, 15)
"""At these numbers of points. Following a thin feasible ridge takes many, and counts most early on."""
POLISHING = (20, 40), (1.0, 0.4)
"""At these numbers of points for each actuator, the share of those generations that is still needed."""
RECKLESSNESS_COST = 1e3
"""In log-worth: so high that safety comes first, and finite so that the least unsafe point still wins."""
MOVE_WORTH = 60.0
"""For each side of the cube. So high that a wanted move is made wherever it is safe."""
SLIGHT_GAIN = 0.002
"""The search has stalled when its next point promises no larger share of the objective."""
SAME_PLACE, NEAR_FACTOR = 0.05, 5.0
"""A point this near to a measured one has to promise so many times more."""
POLISH, LEAVE, CHECK = TURNS = range(3)
"""Then the points take turns: after the slight gain, away from all measured ones, and along one actuator."""
SURE = 0.65
"""Until its best point is this likely to be confirmed, it has not."""
AMBITION = (0.8, 2.2), (0.1, 1.0)
"""Until something is feasible, a point has to beat all but a share of the costs. Constraints may cost much,
so between these numbers of points for each actuator, that share grows from the one to the other."""
DOUBT = 3.0
LIKELIEST = 20
GUIDED_SEEDS, GUIDED_GENERATIONS = 60, 45
TRUSTED_STRIDE = 2.5
"""How much further than otherwise the search may reach while experience is trusted on every channel."""


def candidates(
    problem: Problem, fitted: Models, rng: np.random.Generator, checked: Sequence[int]
) -> tuple[Array, list[int]]:
    """Points of the unit cube in the order of their worth, and the actuators that were `checked` last."""
    evidence, guided = fitted.cold.evidence, fitted.experienced
    search = _Search.of(problem, fitted.chosen, evidence, TRUSTED_STRIDE if guided else 1.0)
    if fitted.landmarks is not None:
        search = search.knowing(fitted.landmarks)
    found = (
        search.far_ahead(fitted.landmarks, rng) if guided and fitted.landmarks is not None else evidence.x[:0]
    )
    if not len(found):
        found = search.nearby(rng, None if guided else wanted_moves.toward_middle(problem, evidence))
    turn = len(evidence.x) % len(TURNS) if len(evidence.x) > problem.dimension + 1 else POLISH
    if turn == POLISH or not search.has_stalled(found[:1]):
        return found, list(checked)
    if turn == LEAVE:
        return search.nearby(rng, wanted_moves.to_new_ground(evidence)), list(checked)
    axis, move = wanted_moves.check(problem, evidence, search.leaders[0], checked)
    if fitted.transferred:  # A check goes against experience, so that may not vouch for the limits.
        own = {it.channel for it in problem.limits} if rng.random() < 0.5 else range(len(problem.channels))
        pairs = enumerate(zip(fitted.cold.models, fitted.chosen, strict=True))
        search = _Search.of(
            problem, [cold if at in own else chosen for at, (cold, chosen) in pairs], evidence
        )
    return search.nearby(rng, move), [axis, *checked][: problem.dimension - 1]


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    region: SafeRegion
    evidence: Evidence
    leaders: Array
    """The best few visited points, by the model."""
    best: float
    """The cost to beat, in the objective's own units."""
    chance: float
    """That the first leader would be confirmed."""

    @classmethod
    def of(
        cls, problem: Problem, models: Sequence[ChannelModel], evidence: Evidence, stride: float = 1.0
    ) -> "_Search":
        region = SafeRegion(problem, models, evidence, stride)
        known = region.forecast(evidence.x)
        costs, log_chance = assured_costs(problem, region, known)[:, 0], region.log_confirmed(known)
        log_chance = np.where(problem.allows(evidence.x), log_chance, -np.inf)
        leaders = np.lexsort((costs, np.maximum(np.log(0.5) - log_chance, 0)))[:5]
        goal = problem.objectives[0]
        plain = goal.sign * models[goal.channel].warp.inverse(known[goal.channel][0])
        chance = float(np.exp(log_chance[leaders[0]]))
        share = np.interp(len(plain) / problem.dimension, *AMBITION)
        best = costs[leaders[0]] if chance >= 0.5 else np.quantile(plain, share)
        return cls(problem, region, evidence, evidence.x[leaders], float(best), chance)

    def knowing(self, landmarks: Array) -> "_Search":
        """Until something is feasible, the earlier engines' best points tell what that may cost."""
        if self.chance >= 0.5:
            return self
        goal, forecast = self.problem.objectives[0], self.region.forecast(landmarks)
        likeliest = np.argsort(-self.region.log_feasible(forecast))[:LIKELIEST]
        costs = goal.sign * self.region.models[goal.channel].warp.inverse(
            forecast[goal.channel][0][likeliest]
        )
        return replace(self, best=max(self.best, float(np.median(costs))))

    def nearby(self, rng: np.random.Generator, move: wanted_moves.Progress | None = None) -> Array:
        """The worthiest points within reach. Safety comes first, then the `move`, and then the gain."""
        untried = wanted_moves.UntriedValues(self.problem, self.evidence)

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self.region.forecast(u)
            wanted = untried.progress(u) + (move(u) if move else 0)
            risk = RECKLESSNESS_COST * self.region.recklessness(u, untried.excused(u, forecast))
            gain = np.arcsinh(self._gain(forecast)) + self.region.log_uneventful(u)
            return np.where(permitted, gain + MOVE_WORTH * wanted - risk, -np.inf)

        latest = self.evidence.x[-20:]
        seeds = [evolution.scatter(self.leaders, rng, SEEDS), evolution.scatter(latest, rng, SEEDS // 2)]
        count = len(self.evidence.x)
        generations = np.interp(count, *GENERATIONS) * np.interp(count / self.problem.dimension, *POLISHING)
        return evolution.maximise(worth, np.vstack(seeds), rng, POPULATION, int(generations))

    def has_stalled(self, u: Array) -> bool:
        """Whether measuring this point would teach next to nothing."""
        u, goal = self.problem.admit(u)[0], self.problem.objectives[0]
        slope = self.region.models[goal.channel].warp.slope(goal.sign * self.best)
        gain, slight = np.exp(self._gain(self.region.forecast(u))[0]), SLIGHT_GAIN * abs(self.best) * slope
        visited = self.evidence.x
        away = distance_to(visited, u)[0]
        if self.chance >= SURE:
            return bool(gain < slight * (NEAR_FACTOR if away < SAME_PLACE else 1))
        # Small moves are what it takes to get inside the constraints, but not one after another.
        return len(visited) > 1 and max(away, distance_to(visited[:-1], visited[-1:])[0]) < SAME_PLACE / 2

    def far_ahead(self, landmarks: Array, rng: np.random.Generator) -> Array:
        """The worthiest point anywhere; or, if that is out of reach, the way toward it, furthest first.

        So a confident prior is put to the test on the way, before the engine is staked on it.
        """

        def worth(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            forecast = self.region.forecast(u)
            risk = RECKLESSNESS_COST * self.region.exposure(forecast) - self.region.log_uneventful(u)
            return np.where(permitted, self._gain(forecast) - risk, -np.inf)

        seeds = np.vstack(
            [
                rng.permutation(landmarks)[:GUIDED_SEEDS],
                evolution.scatter(self.leaders, rng, GUIDED_SEEDS),
            ]
        )
        goal = evolution.maximise(worth, seeds, rng, POPULATION, GUIDED_GENERATIONS)[:1]
        start = self.evidence.x[squared_distances(goal, self.evidence.x).argmin()]
        way, permitted = self.problem.admit(np.linspace(goal[0], start, 20, endpoint=False)[:16])
        safe = self.region.recklessness(way, self.region.forecast(way)) == 0
        return way.compress(permitted & safe, axis=0)

    def _gain(self, forecast: Forecast) -> Array:
        goal = self.problem.objectives[0]
        mean, sd = forecast[goal.channel]
        best = goal.sign * float(self.region.models[goal.channel].warp(goal.sign * self.best))
        return log_expected_improvement(goal.sign * mean, sd, best) + self.region.log_feasible(forecast)
