"""Where a point is likely to be refused, to trip a limit, or to give no reading."""

from collections.abc import Sequence

import numpy as np

from policies.models.evidence import Evidence, distance_to, squared_distances
from policies.problem import Array
from policies.search.linear import nearest_within

Border = tuple[Array, Array]
"""The failures behind it, and its normal."""

NARROWEST_GAP = 1e-3
TRIED_PLANES, PLANES = 800, 40
LIKENESS = -1.0, 0.8
"""Two guesses count alike: as few borders as will do, and a new one wherever the cosine of the slants
is less."""
BEYOND = 0.05
"""The chance of a reading behind a border, at a distance of 1 from any failure. A region of failures
may end."""


class Mishaps:
    """Failures are taken to lie behind flat borders that part them from the readings.

    So the search halves the gap to a border, and learns its slant, in few failures. Of a mishap that no
    border explains, only the surroundings are avoided.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._visited = visited = evidence.x[evidence.sound] if evidence.sound.any() else evidence.x
        failures = visited[:0] if evidence.failures is None or not len(visited) else evidence.failures
        failures = failures[np.argsort(distance_to(visited, failures))] if len(failures) else failures
        alone = [
            (it[None], normal) for it in failures if (normal := _widest_gap(visited, it[None])) is not None
        ]
        self._guesses = [
            [_planes_between(visited, *it) for it in _joined(visited, alone, cos)] for cos in LIKENESS
        ]
        self._explained = np.vstack([failures[:0], *(it for it, _ in alone)])
        is_other = squared_distances(evidence.mishaps, self._explained).min(axis=1, initial=1) > 1e-12
        self._others = evidence.mishaps[is_other]

    def log_uneventful(self, u: Array) -> Array:
        """The log-probability of no mishap: certain at a measured point, and nil where there was one."""
        log_chance = np.zeros(len(u))
        if len(self._others):
            log_chance -= np.log1p((distance_to(self._visited, u) / distance_to(self._others, u)) ** 6)
        if len(self._explained):
            chances = [
                [(ends - u @ normals.T).clip(0, 1).mean(axis=1) for normals, ends in it]
                for it in self._guesses
            ]
            chance = np.mean([np.prod(it, axis=0) for it in chances], axis=0)
            least = BEYOND * squared_distances(u, self._explained).min(axis=1) + 1e-12
            log_chance += np.log(np.maximum(chance, least).clip(max=1))
        return log_chance


def _joined(readings: Array, alone: Sequence[Border], likeness: float) -> list[Border]:
    borders: list[Border] = []
    for failure, own in alone:
        for place, (behind, normal) in enumerate(borders):
            behind = np.vstack([behind, failure])
            if own @ normal >= likeness and (shared := _widest_gap(readings, behind)) is not None:
                borders[place] = behind, shared
                break
        else:
            borders.append((failure, own))
    return borders


def _widest_gap(readings: Array, failures: Array) -> Array | None:
    """The normal of the plane that parts them best, if any does."""
    rows = np.vstack(
        [
            np.c_[readings - 0.5, np.full(len(readings), 10)],
            -np.c_[failures - 0.5, np.full(len(failures), 10)],
        ]
    )
    found = nearest_within(np.zeros(rows.shape[1]), rows, np.full(len(rows), -NARROWEST_GAP / 2))
    length = 0.0 if found is None else float(np.linalg.norm(found[:-1]))
    return found[:-1] / length if found is not None and 0 < length < 1 else None


def _planes_between(readings: Array, failures: Array, normal: Array) -> tuple[Array, Array]:
    """A sample of them, each as likely as its gap is wide. `ends - normals @ u` falls from 1 to 0
    across it."""
    rng = np.random.default_rng(0)
    tilts = np.geomspace(0.005, 2, TRIED_PLANES)[:, None] * rng.standard_normal((TRIED_PLANES, len(normal)))
    normals = normal + np.vstack([0 * normal, tilts / np.sqrt(len(normal))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    ends = (failures @ normals.T).min(axis=0)
    widths = np.maximum(ends - (readings @ normals.T).max(axis=0), 0)
    odds = widths * np.append(
        0.005, np.geomspace(0.005, 2, TRIED_PLANES)
    )  # Most tilts that were tried are slight.
    chosen = rng.choice(len(odds), PLANES, p=odds / odds.sum())
    return normals[chosen] / widths[chosen, None], ends[chosen] / widths[chosen]
