"""Which of the measured points to recommend."""

from collections.abc import Sequence

from policies.problem import Array, Observation, Outcome, Problem


def recommend(problem: Problem, observations: Sequence[Observation]) -> list[Array]:
    """Rank the points that met every constraint by their first objective."""
    first = problem.objectives[0]
    feasible = [
        seen
        for seen in observations
        if seen.outcome is Outcome.MEASURED
        and all(band.lower <= seen.y[band.channel] <= band.upper for band in problem.constraints)
    ]
    return [seen.x for seen in sorted(feasible, key=lambda seen: first.sign * seen.y[first.channel])]
