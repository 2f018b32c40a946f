"""AOREA, from section 3.3 of Xunzhao Yu's thesis, "Surrogate-assisted evolutionary algorithms for
computationally expensive optimisation problems".

It departs from the thesis where `orea` does. Also, a global search whose point failed, or missed a
constraint that others meet, counts as one that did not reach the front.
"""

import moocore
import numpy as np
from pydantic import Field

from policies.models.evidence import Evidence
from policies.problem import Array
from policies.published.batches import Batch, BatchPolicy
from policies.published.ordinal.orea import Orea, OreaSettings, Turn
from policies.search.operators import polynomial_mutation
from policies.search.sampling import is_new

POINTS_PER_TURN = 2


class AoreaSettings(OreaSettings):
    remembered_searches: int = Field(default=10, ge=1, le=1000)
    least_global: float = Field(default=0.2, ge=0, le=1)
    smoothness: float = Field(default=0.05, ge=0, le=1)
    local_share: float = Field(default=0.2, ge=0, le=1)


class Aorea(BatchPolicy[AoreaSettings]):
    """As `orea`, but it searches locally when global search stops paying: Yu's AOREA."""

    capabilities = Orea.capabilities
    settings_model = AoreaSettings

    def design_size(self) -> int:
        return self.settings.start_points or 11 * self.problem.dimension - 1

    def next_batch(self, evidence: Evidence, rng: np.random.Generator) -> Batch:
        """Algorithm 4."""
        settings = self.settings
        turn = Turn(self.problem, settings, evidence, rng, self.state.get("fit"))
        found = self._diversity_maintenance(turn)
        record = self.state.get("record", [True] * settings.remembered_searches)
        record = record + [self._paid(np.array(point), evidence) for point in self.state.get("global", [])]
        record = record[-settings.remembered_searches :]
        chance, searched = max(sum(record) / len(record), settings.least_global), []
        while len(found) < POINTS_PER_TURN:
            if rng.random() < chance:
                found.append(turn.global_search())
                searched += found[-1].tolist()
            else:
                found.append(self._local_search(turn, rng))
        state = {"fit": turn.surrogate.memory, "record": record, "global": searched}
        return Batch(np.vstack(found), state=state, remarks={"chance of global search": chance})

    def _diversity_maintenance(self, turn: Turn) -> list[Array]:
        """Algorithm 5: a point, if the front is small or unevenly spread."""
        regions, size = turn.regions, turn.relation.front.sum()
        uneven = len(regions.members[0]) < size / (2 * len(regions.members))
        if uneven or size < 2 * len(self.problem.objectives):
            return [turn.mate(regions.sparsest(0), regions.sparsest(1))]
        return []

    def _local_search(self, turn: Turn, rng: np.random.Generator) -> Array:
        settings = self.settings
        parents = rng.choice(
            turn.x[turn.relation.reference], round(settings.local_share * settings.population)
        )
        return turn.fly(polynomial_mutation(parents, rng, settings.mutation_index))

    def _paid(self, point: Array, evidence: Evidence) -> bool:
        """Equations 3.5 and 3.6: whether a point was measured, and lies on the smoothed front."""
        violation = evidence.violation(self.problem)
        standing = violation == violation.min()
        costs = evidence.costs(self.problem)
        scaled = costs[standing] / np.maximum(np.ptp(costs, axis=0), 1e-300)
        smooth = scaled + self.settings.smoothness * scaled.sum(axis=1, keepdims=True)
        on_front = moocore.is_nondominated(smooth, keep_weakly=True)
        return not is_new(point[None], evidence.x[standing][on_front])[0]
