"""A test problem in a study. No point is given: the policy starts as it likes."""

from collections.abc import Mapping

import moocore
import numpy as np
from pydantic import Field, PositiveInt

from controller.campaign import MAX_ACTUATORS, Campaign, tables
from controller.guard import Guard
from controller.plan import PolicyRecipe, policy_recipe
from drivers.files.errors import InputError
from dynotune.studies import measures
from dynotune.studies.function_search import Reading, search
from dynotune.studies.trial import ProblemTable, Progress, Trial
from policies.problem import Array, Problem
from simulators import suites

REFERENCE_MARGIN = 0.1
"""By default hypervolume is counted from this far beyond the true front's worst, as a share of its extent."""


class SuiteProblem(ProblemTable):
    variables: int | None = Field(default=None, ge=1, le=MAX_ACTUATORS)
    objectives: PositiveInt | None = None
    shifted: bool = False
    reference_point: list[float] | None = None

    def check(self, trial: Trial) -> Mapping[str, float]:
        try:
            benchmark = self._benchmark()
        except ValueError as error:
            raise InputError(f"model: {error}") from error
        recipe, _ = _prepare(benchmark, trial)
        return {name: it.sign for name, it in self._measures(benchmark, recipe.problem).items()}

    def run(self, trial: Trial) -> Progress:
        benchmark, truth = self._benchmark(), []

        def measure(x: Array) -> Reading:
            truth.append(benchmark.function(x))
            return truth[-1].copy(), None

        recipe, guard = _prepare(benchmark, trial)
        search(recipe, guard, measure)
        return measures.progress(self._measures(benchmark, recipe.problem), np.array(truth))

    def _benchmark(self) -> suites.Benchmark:
        """Raises `ValueError`."""
        return suites.named(self.model, self.variables, self.objectives, self.shifted)

    def _measures(self, benchmark: suites.Benchmark, problem: Problem) -> dict[str, measures.Measure]:
        front = benchmark.front()
        if benchmark.objectives == 1:
            gap = measures.on_front(problem, lambda costs: costs[0, 0] - front[0, 0])
            return {"gap": gap} | measures.general(problem, self.reference_point)
        corner = front.max(axis=0) + REFERENCE_MARGIN * np.ptp(front, axis=0)
        return {
            "igd_plus": measures.on_front(problem, lambda costs: moocore.igd_plus(costs, front)),
            "igd": measures.on_front(problem, lambda costs: moocore.igd(costs, front)),
        } | measures.general(problem, self.reference_point or corner.tolist())


def _prepare(benchmark: suites.Benchmark, trial: Trial) -> tuple[PolicyRecipe, Guard]:
    outputs = list(benchmark.outputs)
    table = {
        "budget": trial.budget,
        "seed": trial.seed,
        "actuators": {
            x: {"min": it.min, "max": it.max, "safe": it.min} for x, it in benchmark.inputs.items()
        },
        "objectives": dict.fromkeys(outputs[: benchmark.objectives], "minimize"),
        "constraints": {name: {"max": 0} for name in outputs[benchmark.objectives :]},
        "policy": trial.policy,
        "bench": {"unused": {}},
    }
    campaign = tables.validate(Campaign, table)
    guard = Guard(campaign, {})
    return policy_recipe(campaign, guard, {}, trial.folder), guard
