"""Takes out of the readings the drift that repeated measurements of the first point show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policies.problem import Array, Observation, Outcome

MAX_REFERENCES = 64
"""Of more, the latest half and an even spread of the rest are used."""
EVIDENCE = 2.5
"""The log-likelihood that drift has to gain over plain noise to be believed."""
SEM_WEIGHT = 4
"""The readings' own standard errors count for this many readings in judging the noise."""
MAX_GAIN = 4.0
"""A reading is moved by at most this many times what the reference moved."""
_STRENGTHS = 4.0 ** np.arange(0, 16)
"""The variances of the drift that are tried, over that of the noise."""


def is_reference(seen: Observation, first: Observation) -> bool:
    return seen.repeat and seen.outcome is Outcome.MEASURED and np.array_equal(seen.x, first.x)


def course(places: Array, readings: Array, sem: Array) -> Array:
    """The readings without their noise: level, straight or wandering, whichever explains them best.

    `places` rise, and `sem` is 0 where it is not known.
    """
    half = MAX_REFERENCES // 2
    used = np.unique(
        [*np.linspace(0, max(len(places) - half, 0), half).astype(int), *range(len(places))[-half:]]
    )
    time, y = (places[used] - places[0]) / (np.ptp(places) or 1.0), readings[used] - readings[used].mean()
    stated = float(np.median(sem) ** 2)
    weight = SEM_WEIGHT if stated else 0
    if not y.any() or len(y) + weight < 3:
        return np.full(len(places), readings.mean())

    best, fitted = -(len(y) - 1 + weight) / 2 * np.log(y @ y + weight * stated) + EVIDENCE, np.zeros(len(y))
    for shape in (np.outer(time, time), np.minimum.outer(time, time)):
        # Centring takes the unknown level out, and in the eigenvectors each strength costs one sum.
        centred = shape - shape.mean(axis=0) - shape.mean(axis=1)[:, None] + shape.mean()
        values, vectors = np.linalg.eigh(centred)
        parts, variances = vectors.T @ y, 1 + _STRENGTHS[:, None] * np.maximum(values, 0)
        surprise = (parts**2 / variances).sum(axis=1) + weight * stated
        likelihood = -(len(y) - 1 + weight) / 2 * np.log(surprise) - np.log(variances).sum(axis=1) / 2
        if likelihood.max() > best:
            best, fitted = likelihood.max(), vectors @ (parts * (1 - 1 / variances[likelihood.argmax()]))
    return np.asarray(np.interp(places, places[used], fitted + readings[used].mean()))


def corrected(observations: Sequence[Observation], ignoring: int = 0) -> list[Observation]:
    """Each reading as it would be at the latest reference: what the bench will read next, limits included.

    A channel that keeps its sign is taken to drift in gain, and any other in offset. Drift goes by the
    count of points, since hours may pass between two of them with the engine off. The last `ignoring`
    observations are no references.
    """
    eligible = observations[: len(observations) - ignoring]
    rows = [row for row, seen in enumerate(eligible) if is_reference(seen, observations[0])]
    if not rows:
        return list(observations)
    rows = [0] * (observations[0].outcome is Outcome.MEASURED) + rows
    y = np.array([seen.y for seen in observations])
    sem = np.nan_to_num([np.zeros(y.shape[1]) if it.sem is None else it.sem for it in observations])
    for values, errors in zip(y.T, sem.T, strict=True):
        fitted = course(np.array(rows, dtype=float), values[rows], errors[rows])
        level = np.interp(np.arange(len(y)), rows, fitted)
        keeps_sign = (level * level[0] > 0).all() and not (values * level[0] <= 0).any()
        values += (level[-1] - level) * (np.minimum(values / level, MAX_GAIN) if keeps_sign else 1.0)
    return [replace(seen, y=row) for seen, row in zip(observations, y, strict=True)]
