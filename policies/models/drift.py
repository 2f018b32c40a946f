"""Takes out of the readings the drift that repeated measurements of the first point show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from policies.problem import Array, Observation, Outcome

MAX_REFERENCES = 64
"""Of more, the latest half and an even spread of the rest are used."""
EVIDENCE = 1.0
"""The log-likelihood that drift has to gain over plain noise to be believed."""
SEM_WEIGHT = 4
"""The readings' own standard errors count for this many readings in judging the noise."""
MAX_GAIN = 4.0
"""A reading is moved by at most this many times what the reference moved."""
_STRENGTHS = 4.0 ** np.arange(0, 16)
"""The variances of the drift that are tried, over that of the noise."""


def is_reference(seen: Observation, first: Observation) -> bool:
    is_repeat = seen.repeat and not seen.is_carried
    return is_repeat and seen.outcome is Outcome.MEASURED and np.array_equal(seen.x, first.x)


def course(places: Array, readings: Array, sem: Array, evidence: float = EVIDENCE) -> Array:
    """The readings without their noise: level, unless some way of drifting explains them better.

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

    freedom = len(y) - 1 + weight
    best, fitted = -freedom / 2 * np.log(y @ y + weight * stated) + evidence, np.zeros(len(y))
    for variances, shapes, log_prior in _ways_to_drift(time, y):
        parts, growth = y @ shapes, 1 + _STRENGTHS[:, None] * variances
        left = np.maximum(y @ y - (parts**2 * (1 - 1 / growth)).sum(axis=1), 1e-12 * (y @ y))
        likelihood = log_prior - freedom / 2 * np.log(left + weight * stated) - np.log(growth).sum(axis=1) / 2
        if likelihood.max() > best:
            best, fitted = likelihood.max(), shapes @ (parts * (1 - 1 / growth[likelihood.argmax()]))
    return np.asarray(np.interp(places, places[used], fitted + readings[used].mean()))


def _ways_to_drift(time: Array, y: Array) -> Iterator[tuple[Array, Array, float]]:
    """A ramp, a random walk and the likeliest jump, each about an unknown level.

    Each comes as the eigenvalues and eigenvectors of its covariance, and its log-probability beforehand.
    """
    ramp = time - time.mean()
    yield np.array([ramp @ ramp]), ramp[:, None] / np.linalg.norm(ramp), 0.0
    walk = np.minimum.outer(time, time)
    variances, shapes = np.linalg.eigh(walk - walk.mean(axis=0) - walk.mean(axis=1)[:, None] + walk.mean())
    yield np.maximum(variances, 0), shapes, 0.0
    jumps = np.tri(len(y))[:, 1:]
    jumps -= jumps.mean(axis=0)
    jumps /= np.linalg.norm(jumps, axis=0)
    yield np.ones(1), jumps[:, [np.abs(y @ jumps).argmax()]], -np.log(len(y) - 1)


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
    places = np.cumsum([not it.is_carried for it in observations]) - 1.0  # The carried count as of the start.
    for values, errors in zip(y.T, sem.T, strict=True):
        if np.isnan(values[rows]).any():  # An amendment has asked for the channel since.
            continue
        level = np.interp(places, places[rows], course(places[rows], values[rows], errors[rows]))
        # Later readings have no say, or a policy that is told anew after a resume would hear otherwise.
        keeps_sign = (level * level[0] > 0).all() and not (values[: rows[-1] + 1] * level[0] <= 0).any()
        values += (level[-1] - level) * (np.minimum(values / level, MAX_GAIN) if keeps_sign else 1.0)
    return [replace(seen, y=row) for seen, row in zip(observations, y, strict=True)]
