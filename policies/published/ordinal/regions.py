"""The attainment front, divided among reference vectors."""

import itertools
import math

import numpy as np

from policies.models.evidence import squared_distances
from policies.problem import Array
from policies.published.ordinal.relation import Relation, resolved
from policies.search.operators import Index, reference_vectors


class Regions:
    """`members` holds the archive's rows in each region that has any, the emptiest region first."""

    def __init__(
        self, costs: Array, relation: Relation, least_vectors: int, rng: np.random.Generator
    ) -> None:
        rows, objectives = np.flatnonzero(relation.front), costs.shape[1]
        front = resolved(costs)[rows]
        scaled = (front - front.min(axis=0)) / np.maximum(np.ptp(front, axis=0), 1)
        divisions = next(n for n in itertools.count(1) if math.comb(n + objectives - 1, n) >= least_vectors)
        vectors = reference_vectors(objectives, divisions)
        region = (scaled @ vectors.T / np.linalg.norm(vectors, axis=1)).argmax(axis=1)
        room = (squared_distances(scaled, scaled) + np.diag(np.full(len(rows), np.inf))).min(axis=1)
        order = np.lexsort((-room, -relation.values[rows]))
        groups = [rows[order][region[order] == it] for it in rng.permutation(np.unique(region))]
        self.members: list[Index] = sorted(groups, key=len)

    def sparsest(self, place: int) -> int:
        """Of the points with the largest relation value in a region, the one furthest from any other."""
        return int(self.members[min(place, len(self.members) - 1)][0])
