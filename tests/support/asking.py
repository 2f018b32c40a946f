"""Runs a policy on a plain function, with no controller in between."""

import json
from dataclasses import replace

import numpy as np

from policies.lhs import LatinHypercube
from policies.problem import Band, Objective, Observation, Outcome, Problem


def cube_problem(dimension, channels=("cost",), budget=30, constraints=(), limits=(), **rest):
    """Minimise the first channel on the unit cube. Bands are (channel, lower, upper)."""
    return Problem(
        actuators=tuple(f"x{axis}" for axis in range(dimension)),
        lower=np.zeros(dimension),
        upper=np.ones(dimension),
        channels=channels,
        budget=budget,
        constraints=tuple(Band(*band) for band in constraints),
        limits=tuple(Band(*band) for band in limits),
        **{"objectives": (Objective(0),), **rest},
    )


def observe(problem, function, x, memo=None):
    """A function that returns None has failed."""
    values, memo = function(x), json.loads(json.dumps(memo or {}))
    if values is None:
        return Observation(x, np.full(len(problem.channels), np.nan), Outcome.FAILED, memo=memo)
    y = np.atleast_1d(np.array(values, dtype=float))
    within = all(band.lower <= y[band.channel] <= band.upper for band in problem.limits)
    return Observation(x, y, Outcome.MEASURED if within else Outcome.LIMIT, memo=memo)


def search(policy, function, first=None, points=None):
    """Tell the policy the point `first`, then follow it until it has heard of so many `points`."""
    if first is not None:
        policy.tell(observe(policy.problem, function, np.array(first, dtype=float)))
    while len(policy.history) < (points or policy.problem.budget):
        proposal = policy.ask()
        if proposal.refusal:
            failed = observe(policy.problem, lambda x: None, proposal.x, proposal.memo)
            policy.tell(replace(failed, outcome=Outcome.REJECTED))
        else:
            policy.tell(observe(policy.problem, function, proposal.x, proposal.memo))
    return policy


def told(problem, observations):
    """A policy with the usual models, which has heard these observations."""
    policy = LatinHypercube(problem, LatinHypercube.settings_model(), 0)
    for observation in observations:
        policy.tell(observation)
    return policy


def recommend(problem, observations):
    return told(problem, observations).recommend()
