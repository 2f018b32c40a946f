"""Which of the measured points to recommend: the model's choice, not the luckiest reading."""

from collections.abc import Sequence

import numpy as np

from policies.choosing.fronts import compromise
from policies.choosing.outlook import Outlook
from policies.models.evidence import Evidence, squared_distances
from policies.problem import Array, Observation, Outcome, Problem

MAX_RANKED = 20


def ranked(problem: Problem, observations: Sequence[Observation], outlook: Outlook | None) -> list[Array]:
    """The setpoints whose readings were feasible, best first. With no outlook, the readings decide."""
    refuted = {tuple(seen.x) for seen in observations if seen.outcome is Outcome.LIMIT}
    # An amendment may have given a confirmation the time that it lacked.
    repeated = {tuple(seen.x): seen.outcome for seen in observations if seen.repeat and not seen.is_carried}
    refuted.update(x for x, outcome in repeated.items() if outcome is not Outcome.MEASURED)
    clean = [seen for seen in observations if seen.outcome is Outcome.MEASURED and np.isfinite(seen.y).all()]
    clean = [seen for seen in clean if tuple(seen.x) not in refuted]
    clean = [seen for seen in clean if not seen.is_carried or problem.allows(problem.to_unit(seen.x))]
    readings = Evidence.of(problem, clean)
    if not (feasible := np.flatnonzero(readings.is_feasible(problem))).size:
        return []
    costs = readings.costs(problem)
    if outlook:
        costs = outlook.as_measured[squared_distances(readings.x, outlook.guesses).argmin(axis=1)]
    distinct = {tuple(clean[row].x): clean[row].x for row in feasible[compromise(costs[feasible])]}
    return list(distinct.values())[:MAX_RANKED]
