"""The frame of the papers' policies: a Latin hypercube, then one batch of points after another."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies.models.evidence import Evidence
from policies.policy import Policy, S
from policies.problem import Array, Observation, Problem, Proposal
from policies.search.sampling import any_admissible, is_new, latin_hypercube, tried

MIN_READINGS = 2
"""Until this many points have a value for every channel, the search goes on at random."""
MOVED_PER_ACTUATOR = 3
"""Once the screen has pulled back so many points of the start, it ends: the rest would not fill the box."""


@dataclass(frozen=True, eq=False)
class Batch:
    """What a policy wants measured before it thinks again."""

    candidates: Array
    """(n, actuators) in the unit cube, best first. Those already tried or interlocked are passed over."""
    size: int | None = None
    """How many to measure, if not all. The others are spares."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """JSON that is the policy's `state` when it makes the next batch."""
    remarks: Mapping[str, float | str] = field(default_factory=dict)


class BatchPolicy(Policy[S]):
    """Hands out each batch one point at a time.

    A batch and its state travel once, in the memo of its first point. The other memos hold only a count.
    """

    def __init__(self, problem: Problem, settings: S, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self.state: Mapping[str, Any] = {}
        """What the last batch left to be remembered."""
        self._batch: list[list[float]] = []
        self._done = 0
        self._is_starting = False
        self._moves_left = MOVED_PER_ACTUATOR * problem.dimension + 2

    @abstractmethod
    def design_size(self) -> int:
        """How many points to start with. Those told beforehand, such as the safe point, count."""

    def known_good(self) -> Array:
        """Points of the unit cube that take the first places of the start."""
        return np.empty((0, self.problem.dimension))

    @abstractmethod
    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        """One turn of the paper's loop. Like `ask`, it changes nothing.

        `evidence` has only rows with a value for every channel, and at least `MIN_READINGS`. If this
        raises `LinAlgError`, or no candidate can be measured, a random point is measured instead.
        """

    def tell(self, observation: Observation) -> None:
        memo = observation.memo
        if "batch" in memo:
            self._batch, self.state = memo["batch"], memo["state"]
            self._is_starting = bool(self.problem.limits) and self._missing() > 0
        self._done = memo.get("done", self._done)
        if self._is_starting and "done" in memo and self._done <= len(self._batch):
            self._moves_left -= not np.allclose(observation.x, self._batch[self._done - 1])
            self._batch = self._batch if self._moves_left else []
        super().tell(observation)

    def ask(self) -> Proposal:
        if self._done < len(self._batch):
            return Proposal(np.array(self._batch[self._done]), {"done": self._done + 1})
        rng = self.rng()
        batch = self._plan(rng)
        points = self._admissible(batch) or [any_admissible(self.problem, rng, self.history)]
        x = self.problem.from_unit(np.array(points))
        return Proposal(x[0], {"batch": x.tolist(), "state": batch.state, "done": 1}, batch.remarks)

    def _missing(self) -> int:
        return self.design_size() - len(self.history) if self._moves_left else 0

    def _plan(self, rng: np.random.Generator) -> Batch:
        dimension = self.problem.dimension
        if (missing := self._missing()) > 0:
            # The spares take the place of points that an interlock forbids.
            design = [latin_hypercube(rng, size, dimension) for size in (missing, 4 * missing)]
            return Batch(np.concatenate([self.known_good(), *design]), missing, self.state)
        evidence = Evidence.of(self.problem, self.history)
        evidence = evidence.rows(np.flatnonzero(np.isfinite(evidence.y).all(axis=1)))
        nothing = Batch(np.empty((0, dimension)), state=self.state)
        try:
            return self.next_batch(evidence, rng) if len(evidence.x) >= MIN_READINGS else nothing
        except LinAlgError:
            return nothing

    def _admissible(self, batch: Batch) -> list[Array]:
        rounded, permitted = self.problem.admit(batch.candidates[np.isfinite(batch.candidates).all(axis=1)])
        taken, points = tried(self.problem, self.history), list[Array]()
        for point in rounded[permitted]:
            if len(points) == batch.size:
                break
            if is_new(point[None], taken)[0]:
                points.append(point)
                taken = np.vstack([taken, point])
        return points
