"""The upper level's population, and the front that it makes."""

import heapq
from dataclasses import dataclass, fields

import numpy as np

from policies.problem import Array, Mask
from policies.robust.variant import BoxProblem
from policies.search.operators import Index

TOUCHING = 1e-12


@dataclass(frozen=True, eq=False)
class Members:
    """n centres. Each has k tolerances, of which a point-based member has one, and p lower-level probes."""

    serial: Index
    x: Array
    """(n, d)"""
    tolerances: Array
    """(n, k), ascending."""
    worst: Array
    """(n, k): the highest cost found within each tolerance."""
    witnesses: Array
    """(n, k, d): where it was found."""
    probes: Array
    """(n, p, d): the last lower population, from -1 to 1 across each probe's box."""
    costs: Array
    """(n, p): of the probes."""
    resting: Mask

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Index | Mask) -> "Members":
        return Members(*(getattr(self, it.name)[rows] for it in fields(self)))

    def __add__(self, other: "Members") -> "Members":
        names = [it.name for it in fields(self)]
        return Members(*(np.concatenate([getattr(self, it), getattr(other, it)]) for it in names))

    def adopt(self, rows: Index, worst: Array, witnesses: Array) -> Mask:
        """Keep whatever is worse than what these rows knew, and say which of them learnt anything."""
        worse = worst > self.worst[rows]
        self.worst[rows] = np.where(worse, worst, self.worst[rows])
        self.witnesses[rows] = np.where(worse[..., None], witnesses, self.witnesses[rows])
        return np.asarray(worse.any(axis=1))

    def learn_from(self, others: "Members", problem: BoxProblem) -> None:
        """Strategy II: another member's witness counts for every box that it lies in."""
        if not (len(self) and len(others)):
            return
        order = np.argsort(-others.worst, axis=None)
        places, costs = others.witnesses.reshape(len(order), -1)[order], others.worst.ravel()[order]
        distance = np.zeros((len(self), len(order)))
        for axis, weight in enumerate(problem.weights):
            gap = np.abs(places[:, axis] - self.x[:, axis, None])
            np.maximum(distance, gap / max(weight, TOUCHING), out=distance)
        nearness = -np.minimum.accumulate(distance, axis=1)
        pairs = zip(nearness, -self.tolerances - TOUCHING, strict=True)
        first = np.array([row.searchsorted(edges) for row, edges in pairs])
        found = np.append(costs, -np.inf)[first]
        self.adopt(np.arange(len(self)), found, places[first.clip(max=len(order) - 1)])


@dataclass(frozen=True, eq=False)
class Front:
    """The boxes that no wider one matches, from the narrowest up."""

    tolerances: Array
    worst: Array
    x: Array

    @classmethod
    def of(cls, members: Members) -> "Front":
        tolerances, worst = members.tolerances.ravel(), members.worst.ravel()
        order = np.lexsort((worst, -tolerances))
        record = np.minimum.accumulate(worst[order])
        kept = order[np.append(True, record[1:] < record[:-1])][::-1]
        return cls(tolerances[kept], worst[kept], members.x[kept // members.worst.shape[1]])

    def bar(self, tolerances: Array) -> Array:
        """The worst case that a box has to beat, or else be dominated."""
        return np.asarray(np.append(self.worst, np.inf)[self.tolerances.searchsorted(tolerances)])

    def pruned(self, size: int) -> "Front":
        kept = least_crowded(self.tolerances, self.worst, size)
        return Front(self.tolerances[kept], self.worst[kept], self.x[kept])


def least_crowded(tolerances: Array, worst: Array, size: int) -> Index:
    """Of a front in ascending order, what is left if its most crowded point is taken out again and again."""
    count = len(worst)
    along = (tolerances / (np.ptp(tolerances) or 1) + worst / (np.ptp(worst) or 1)).tolist()
    before, after = list(range(-1, count - 1)), list(range(1, count + 1))
    queue = sorted((along[it + 1] - along[it - 1], it) for it in range(1, count - 1))
    kept = np.ones(count, dtype=bool)
    while count > size and queue:
        noted, it = heapq.heappop(queue)
        if (gap := along[after[it]] - along[before[it]]) > noted:
            heapq.heappush(queue, (gap, it))
        else:
            after[before[it]], before[after[it]] = after[it], before[it]
            kept[it], count = False, count - 1
    return np.flatnonzero(kept)
