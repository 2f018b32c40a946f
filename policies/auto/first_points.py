"""The first few points, before there is anything to fit a model to."""

import numpy as np

from policies.models.evidence import Evidence
from policies.problem import Array, Problem

FREE_STEP = 0.25
"""Without limits, each actuator moves by this share of its range."""
BLIND_STEP, LEAST_STEP, GUARDED_STEP = 0.04, 0.015, 0.11
"""With limits: the first move, and the bounds on those that follow."""
OFF_CENTRE = 0.2


def around_first(problem: Problem, evidence: Evidence, rng: np.random.Generator) -> Array:
    """Candidates that move every actuator, the least like earlier moves first. Each mishap halves the step.

    Those that start far from the middle of their range, up to half of all, walk toward it. The others go
    to and fro.
    """
    if not len(evidence.x):
        return rng.random((64, problem.dimension))
    centre = evidence.x[0]
    step = first_step(problem, evidence)
    moves = step * rng.choice([-1.0, 1.0], (64, problem.dimension))
    cramped = (centre + moves / 3 < 0) | (centre + moves / 3 > 1)
    candidates = (centre + np.where(cramped, -moves, moves)).clip(0, 1)
    inward = np.sign(0.5 - centre)
    furthest = inward * (inward * evidence.x[evidence.sound]).max(axis=0, initial=-1)
    off_centre = np.abs(centre - 0.5)
    walks = (off_centre > OFF_CENTRE) & (np.argsort(np.argsort(-off_centre)) < problem.dimension // 2)
    walks &= evidence.sound.any() and not len(evidence.mishaps)
    candidates = np.where(walks, (furthest + inward * step).clip(0, 1), candidates)
    heading = _directions(candidates - centre)
    # The opposite of an earlier move says no more about the slopes, and a mishap's side is best left.
    likeness = np.abs(heading @ _directions(evidence.x - centre).T).max(axis=1)
    likeness += (heading @ _directions(evidence.mishaps - centre).T).max(axis=1, initial=0)
    # A coarse actuator may need a longer step to move at all.
    further = centre + np.geomspace(1, 1 / step, len(moves))[:, None] * moves
    return np.vstack([candidates[np.argsort(likeness.round(9), kind="stable")], further.clip(0, 1)])


def first_step(problem: Problem, evidence: Evidence) -> float:
    """How far each actuator may move, as a share of its range."""
    step = _guarded_step(problem, evidence) if problem.limits else FREE_STEP
    return float(step * 0.5 ** min(len(evidence.mishaps), 4))


def _guarded_step(problem: Problem, evidence: Evidence) -> float:
    """A step that, at the steepest slope seen so far, uses up half of the least margin to a limit."""
    if len(evidence.x) < 2:
        return BLIND_STEP
    moved = np.maximum(np.abs(evidence.x[1:] - evidence.x[0]).max(axis=1), LEAST_STEP)
    step = GUARDED_STEP
    for band in problem.limits:
        first, later = evidence.y[0, band.channel], evidence.y[1:, band.channel]
        if steepest := np.nan_to_num(np.abs(later - first) / moved).max():
            readings = evidence.y[:, band.channel]
            margin = np.nanmin(np.minimum(readings - band.lower, band.upper - readings))
            step = min(step, margin / 2 / steepest)
    return max(step, LEAST_STEP)


def _directions(moves: Array) -> Array:
    return np.asarray(moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-12))
