"""The default policy: a GP for each channel, searched by differential evolution."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import LinAlgError

from policies import evolution, opening
from policies.acquisition import log_expected_improvement
from policies.evidence import Evidence
from policies.outlook import Outlook
from policies.policy import Capabilities, Policy, Settings
from policies.problem import Array, Problem, Proposal
from policies.sampling import any_admissible, first_admissible, tried
from policies.surrogate import ChannelModel, Surrogate

OPENING_POINTS = 4
SEEDS, POPULATION, GENERATIONS = 200, 40, 15
RECKLESSNESS_COST = 1e3
"""In log-worth: so high that safety comes first, and finite so that the least unsafe point still wins."""
PATIENCE = 4
"""After this many points without a new best, half of the points doubt the model."""
DOUBT = 3.0


class Auto(Policy[Settings]):
    """Constrained expected improvement that works outward from the safe point and keeps clear of limits."""

    capabilities = Capabilities(constraints=True)

    def ask(self) -> Proposal:
        problem, rng = self.problem, self.rng()
        evidence = Evidence.of(problem, self.history)
        memo = {}
        try:
            if len(evidence.x) < OPENING_POINTS or not np.isfinite(evidence.y).any(axis=0).all():
                candidates = opening.around_first(problem, evidence, rng)
            else:
                surrogate = Surrogate(problem, evidence, self.memo.get("fit"))
                memo["fit"] = surrogate.memory
                candidates = _search(problem, surrogate.models, surrogate.evidence, rng)
        except LinAlgError:
            candidates = evolution.scatter(evidence.x[evidence.ranking(problem)[:1]], rng, SEEDS)[
                SEEDS // 4 :
            ]
        point = first_admissible(problem, candidates, tried(problem, self.history))
        if point is None:
            point = any_admissible(problem, rng, self.history)
        return Proposal(problem.from_unit(point), memo)


def _search(
    problem: Problem, models: Sequence[ChannelModel], evidence: Evidence, rng: np.random.Generator
) -> Array:
    """Candidates in the order of their worth."""
    outlook, goal = Outlook(problem, models, evidence), problem.objectives[0]
    known = outlook.forecast(evidence.x)
    costs = goal.sign * known[goal.channel][0]
    shortfall = np.maximum(np.log(0.5) - outlook.log_feasible(known), 0)
    leaders = np.lexsort((costs, shortfall))[:5]
    # Until something is feasible, any point must beat them all: that heads for the good end of the feasible.
    best = costs.min() if shortfall[leaders[0]] else costs[leaders[0]]
    stalled_for = len(costs) - 1 - leaders[0]
    doubt = DOUBT if stalled_for >= PATIENCE and rng.random() < 0.5 else 1.0

    def worth(u: Array) -> Array:
        u, permitted = problem.admit(u)
        forecast = outlook.forecast(u)
        doubted = [(mean, doubt * sd) for mean, sd in forecast]
        mean, sd = doubted[goal.channel]
        gain = log_expected_improvement(goal.sign * mean, sd, best) + outlook.log_feasible(doubted)
        risk = RECKLESSNESS_COST * outlook.recklessness(u, forecast) - outlook.log_uneventful(u)
        return np.where(permitted, gain - risk, -np.inf)

    seeds = evolution.scatter(evidence.x[leaders], rng, SEEDS)
    return evolution.maximise(worth, seeds, rng, POPULATION, GENERATIONS)
