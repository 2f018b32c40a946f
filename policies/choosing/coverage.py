"""How much of the ranges a search has seen, and what it found there."""

import numpy as np

from policies.choosing.outlook import HOPELESS, Outlook
from policies.problem import Array, Mask

WIDEST_GAP = 0.25
"""From any value of an actuator to the nearest that was tried, as a share of its range."""
FEW_STEPS = 16
"""An actuator with no more steps has to be tried at each, since one may stand alone, as a resonance does."""
HOPELESS_SIGMAS = 5.0
"""Any other is spared a value at which the objective is worse than the best by so many deviations."""
SAMPLES = 400
LINE = np.linspace(0, 1, 9)
MATTERS = 0.03
"""An actuator matters if it moves a channel by this share of what the strongest does."""


def open_ground(outlook: Outlook, rng: np.random.Generator) -> Array:
    """Random settings that the interlocks and limits allow, and that might be feasible."""
    region = outlook.region
    u, permitted = outlook.problem.admit(rng.random((SAMPLES, outlook.problem.dimension)))
    forecast = region.forecast(u)
    is_open = (region.log_met(forecast) > np.log(HOPELESS)) & (region.log_uneventful(u) > np.log(0.5))
    return np.asarray(u[permitted & is_open & (region.exposure(forecast) == 0)])


def unseen_values(outlook: Outlook, rng: np.random.Generator) -> dict[int, float]:
    """For each actuator that has one, a value on open ground that is far from all that were tried.

    The widest gap is first. On a familiar engine, what was tried on the earlier ones counts too.
    """
    ground, evidence = open_ground(outlook, rng), outlook.evidence
    earlier = [outlook.landmarks] if outlook.is_familiar and outlook.landmarks is not None else []
    gaps = np.abs(ground[:, None] - np.vstack([evidence.x, evidence.mishaps, *earlier])).min(axis=1)
    steps = outlook.problem.steps
    gaps[_is_hopeless(outlook, ground)[:, None] & (steps < 1 / FEW_STEPS)] = 0
    widest = gaps.max(axis=0, initial=0)
    is_wide = widest > np.where(steps >= 1 / FEW_STEPS, np.minimum(steps / 2, WIDEST_GAP), WIDEST_GAP)
    axes = (it for it in np.argsort(-widest).tolist() if is_wide[it])
    return {axis: float(ground[gaps[:, axis].argmax(), axis]) for axis in axes}


def _is_hopeless(outlook: Outlook, u: Array) -> Mask:
    """Whether some setting that was feasible is sure to be better, in every objective."""
    hopes = outlook.costs(outlook.region.forecast(u), -HOPELESS_SIGMAS)
    is_worse = np.all(hopes[:, None] > outlook.measured_costs[outlook.is_feasible], axis=2)
    return np.asarray(np.any(is_worse, axis=1))


def relevant_count(outlook: Outlook) -> int:
    """How many actuators have an effect on some channel, along lines through the best point."""
    problem, dimension = outlook.problem, outlook.problem.dimension
    lines = np.where(np.eye(dimension, dtype=bool)[:, None], LINE[:, None], outlook.leaders[0])
    forecast = outlook.region.forecast(lines[problem.is_searched].reshape(-1, dimension))
    effects = np.array([np.ptp(mean.reshape(-1, len(LINE)), axis=1) for mean, _ in forecast])
    return int((effects > MATTERS * effects.max(axis=1, keepdims=True, initial=1e-6)).any(axis=0).sum())


def is_flat(outlook: Outlook, share: float) -> bool:
    """Whether no setting has been worse or better than the rest, by this share. Then nothing is known yet."""
    evidence = outlook.evidence
    costs = outlook.costs(outlook.known)[evidence.sound]
    return bool(len(costs) and (np.ptp(costs, axis=0) <= share * np.abs(costs).min(axis=0)).all())
