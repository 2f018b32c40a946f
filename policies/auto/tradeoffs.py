"""The search for several objectives: the points that would add most to the front, of those safe to visit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from policies.auto import coordinate_search
from policies.auto.model_choice import Models
from policies.choosing.outlook import RECKLESSNESS_COST, Outlook
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence, squared_distances
from policies.models.safe_region import Forecast
from policies.problem import Array, Problem
from policies.search import evolution
from policies.search.front import Front

SEEDS, PARENTS, CHILDREN, GENERATIONS, FINALISTS = 200, 24, 96, 10, 400
CONSTRAINED_GENERATIONS = 50
"""Most children miss a narrow band, so it takes longer to find what is best within it."""
OPTIMISM = 0.5
"""Objectives are taken to be this many standard deviations better than forecast, on average over turns."""
DENSE, DENSE_OPTIMISM = 15, 1.5
"""A front with this many points along each of its dimensions gains more from a gamble than from one more."""
SOFTNESS = 0.02
"""A point that falls short of the front by about this share of its extent still has some worth."""
FILLED = 0.05
"""Once no point promises this gain, what is missing is more likely a part of the front not yet seen."""
FLOOR_SHARE, FLOOR_WIDTH = 0.2, 1e-3
"""An objective has a floor, as smoke has at zero, if this share of its readings are that near to the best,
in its spread. A smooth model overshoots a floor, and would send the search after what no point can give."""
POINTS_PER_EXTRA, MAX_TURN = 40, 8
"""One reading more hardly changes a model of many, so each turn chooses one more point for every so many."""
LONG_JUMP_SHARE, POINTS_BEFORE_LONG_JUMPS = 0.2, 5
"""With constraints, this share of the turns goes far afield, once there are so many points an actuator."""
LONG_JUMPS, LONG_JUMP_OPTIMISM, LONG_JUMP_DOUBT = 300, 2.0, 3.0
NOVELTY_WEIGHT, FEASIBILITY_WEIGHT, LEAST_LOG_CHANCE = 6.0, 0.1, -30.0
"""What a long jump's log-distance and its log-chance to be feasible count for, beside its log-gain."""


@dataclass(frozen=True, eq=False)
class Turn:
    """What to measure before the models are fitted again."""

    candidates: Array
    """In the unit cube. The first `size` are wanted, and the rest are spares."""
    size: int
    memory: Any
    """JSON that makes the next turn quicker."""


def next_turn(
    problem: Problem, fitted: Models, evidence: Evidence, rng: np.random.Generator, memory: Any
) -> Turn:
    """Raises `LinAlgError`."""
    # Near a limit, and while experience is on trial, every reading must count at once.
    careful = problem.limits or fitted.transferred
    size = 1 if careful else min(1 + len(evidence.x) // POINTS_PER_EXTRA, MAX_TURN)
    landmarks = fitted.landmarks if fitted.experienced else None
    search = _Search(
        Outlook(problem, fitted.chosen, evidence, stride=fitted.stride, landmarks=landmarks), rng
    )
    is_late = len(evidence.x) >= POINTS_BEFORE_LONG_JUMPS * problem.dimension
    if problem.constraints and is_late and rng.random() < LONG_JUMP_SHARE and len(far := search.long_jumps()):
        return Turn(far, 1, memory)
    if rng.random() < coordinate_search.share_of_turns(problem, fitted.cold, memory):
        moves, memory = coordinate_search.moves(problem, fitted.cold.evidence, search.prudence, rng, memory)
        if len(moves):
            return Turn(moves, min(size, coordinate_search.MAX_MOVES), memory)
    return Turn(search.best(size), size, memory)


class _Search:
    """The front is that of the models' values at the measured points, so a lucky reading blocks nothing."""

    def __init__(self, outlook: Outlook, rng: np.random.Generator) -> None:
        problem, region, evidence = outlook.problem, outlook.region, outlook.evidence
        self._outlook, self._problem, self._region, self._rng = outlook, problem, region, rng
        self._visited, self._landmarks = evidence.x, outlook.landmarks
        self._floors = np.array([_floor(it) for it in evidence.costs(problem).T])
        known = outlook.known
        costs, chance = self._costs(known, 0.0), region.log_feasible(known)
        chance = np.where(problem.allows(evidence.x), chance, -np.inf)
        feasible = np.flatnonzero(chance > np.log(0.5))
        self._front = Front(costs[feasible], costs.std(axis=0)) if feasible.size else None
        self._leaders = evidence.x[feasible[self._front.rows] if self._front else np.argsort(-chance)[:5]]
        dense = len(self._leaders) >= DENSE ** (len(problem.objectives) - 1)
        self._optimism = (DENSE_OPTIMISM if dense else OPTIMISM) * rng.exponential()

    def best(self, size: int) -> Array:
        """So many points that complement each other, and then spares."""
        u, costs, prudence = self._finalists()
        if self._front is None:
            return u
        filled, chosen = self._front.gain(costs[:1])[0] < FILLED, []
        for _ in range(size):
            chosen.append(self._worth(costs, prudence)[0].argmax())
            self._front.expect(costs[chosen[-1]])
        return np.vstack([self._scouts()[: size // 2 if filled else 0], u[chosen], u])

    def long_jumps(self) -> Array:
        """Points of the front, each with one actuator moved as far as is safe, the worthiest first.

        Constraints can cut the front in parts, and no small feasible step leads from one to the next.
        """
        rng, region = self._rng, self._region
        if self._front is None:
            return self._leaders[:0]
        u = rng.choice(self._leaders, LONG_JUMPS)
        u[np.arange(LONG_JUMPS), rng.integers(u.shape[1], size=LONG_JUMPS)] = rng.uniform(
            -0.3, 1.3, LONG_JUMPS
        ).clip(0, 1)
        u, permitted = self._problem.admit(u)
        forecast = region.forecast(u)
        distance = np.sqrt(squared_distances(u, self._visited).min(axis=1) + 1e-12)
        chance = np.maximum(
            region.log_feasible([(mean, LONG_JUMP_DOUBT * sd) for mean, sd in forecast]), LEAST_LOG_CHANCE
        )
        appeal = NOVELTY_WEIGHT * np.log(distance) + FEASIBILITY_WEIGHT * chance + region.log_uneventful(u)
        worth = self._worth(self._costs(forecast, LONG_JUMP_OPTIMISM), appeal)[0]
        safe = permitted & (region.recklessness(u, forecast) == 0)
        return np.asarray(u[safe][np.argsort(-worth[safe])])

    def prudence(self, u: Array, forecast: Forecast | None = None) -> Array:
        """The log-probability of a feasible, uneventful point, less a heavy cost for any risk."""
        region = self._region
        forecast = forecast or region.forecast(u)
        chance = region.log_feasible(forecast) + region.log_uneventful(u)
        risk = RECKLESSNESS_COST * region.recklessness(u, forecast)
        return np.where(self._problem.admit(u)[1], chance - risk, -np.inf)

    def _finalists(self) -> list[Array]:
        """Evolve candidates for all gaps in the front at once. Returns the worthiest, as `_judged` does."""
        seeds = evolution.scatter(self._leaders, self._rng, SEEDS)
        pool = self._judged(seeds if self._landmarks is None else np.vstack([seeds, self._landmarks]))
        for _ in range(CONSTRAINED_GENERATIONS if self._problem.constraints else GENERATIONS):
            u, _, _, worth, gap = pool
            order = np.argsort(-worth)
            champions = np.sort(np.unique(gap[order], return_index=True)[1])[:PARENTS]
            parents = u[order[np.union1d(champions, np.arange(PARENTS - len(champions)))]]
            children = self._judged(_children(parents, self._rng))
            pool = [np.concatenate(pair) for pair in zip(pool, children, strict=True)]
        kept = np.argsort(-pool[3])[:FINALISTS]
        return [part[kept] for part in pool[:3]]

    def _judged(self, u: Array) -> list[Array]:
        """The points as rounded, their optimistic costs, their prudence, their worth, and their gaps."""
        u = self._problem.admit(u)[0]
        forecast = self._region.forecast(u)
        costs, prudence = self._costs(forecast, self._optimism), self.prudence(u, forecast)
        return [u, costs, prudence, *self._worth(costs, prudence)]

    def _worth(self, costs: Array, prudence: Array) -> tuple[Array, np.ndarray]:
        if self._front is None:
            return prudence, np.zeros(len(costs))
        gain, gap = self._front.gain(costs)
        return log_expected_improvement(-gain, np.array(SOFTNESS), 0.0) + prudence, gap

    def _costs(self, forecast: Forecast, optimism: float) -> Array:
        return np.asarray(np.maximum(self._outlook.costs(forecast, -optimism), self._floors))

    def _scouts(self) -> Array:
        """Points of the front, each with one actuator moved to an end where it has never been."""
        untried = np.argwhere([self._visited.min(axis=0) > 0, self._visited.max(axis=0) < 1])
        ends, actuators = self._rng.permutation(untried).T
        scouts = self._rng.choice(self._leaders, len(ends))
        scouts[np.arange(len(ends)), actuators] = ends
        return scouts[self.prudence(scouts) > np.log(0.5)] if len(ends) else scouts


def _floor(costs: Array) -> float:
    least, usual = np.nanquantile(costs, [0, FLOOR_SHARE])
    return float(least) if usual - least < FLOOR_WIDTH * np.nanstd(costs) else -np.inf


def _children(parents: Array, rng: np.random.Generator) -> Array:
    """In some of its actuators, each moves along the gap between two parents, or at random at any scale."""
    mothers = parents[(len(parents) * rng.random(CHILDREN) ** 2).astype(int)]
    first, second = parents[rng.integers(len(parents), size=(2, CHILDREN))]
    along, pick, share = rng.random((3, CHILDREN, 1))
    astray = np.geomspace(0.01, 0.3, CHILDREN)[:, None] * rng.standard_normal(mothers.shape)
    steps = np.where(pick < 0.5, along * (first - second), astray)
    return np.asarray((mothers + steps * (rng.random(mothers.shape) < 0.1 + 0.6 * share)).clip(0, 1))
