"""A nested search for the worst case against the tolerance, in a study. The budget counts generations."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from controller.campaign import tables
from drivers.bench import Table
from dynotune.studies.trial import ProblemTable, Progress, Trial
from policies.robust.nested import nested_search
from policies.robust.variant import BoxProblem, Strategy, Variant
from simulators.suites.peaks import PEAKS, TARGETS

CHECKPOINTS = 10
RECOVERED = 0.05
"""A part of the true front is recovered if its targets are this near to the found one, on average."""
SIGNS = {"igd": 1.0, "evaluations": 1.0, "parts": -1.0}


class NestedSearch(Table):
    """`[policies.LABEL]` on these problems."""

    name: Literal["point-based", "envelope-based"]
    strategies: list[Literal[1, 2, 3, 4, 5, 6]] = Field(default_factory=list)
    preselect: bool = False
    population: int | None = Field(default=None, ge=4, le=200)
    lower_population: int | None = Field(default=None, ge=2, le=200)
    lower_generations: int = Field(default=20, ge=1, le=1000)

    def variant(self, generations: int) -> Variant:
        envelope = self.name == "envelope-based"
        return Variant(
            envelope,
            self.population or (20 if envelope else 100),
            generations,
            self.lower_population or (100 if envelope else 20),
            self.lower_generations,
            frozenset(map(Strategy, self.strategies)),
            self.preselect,
        )


class RobustProblem(ProblemTable):
    def check(self, trial: Trial) -> Mapping[str, float]:
        _variant(trial)
        return SIGNS

    def run(self, trial: Trial) -> Progress:
        peaks = PEAKS[self.model]
        span = peaks.upper - peaks.lower
        problem = BoxProblem(lambda u: -peaks.function(peaks.lower + span * u), np.ones(peaks.variables))
        marks = np.unique(np.ceil(trial.budget * np.arange(1, CHECKPOINTS + 1) / CHECKPOINTS)).astype(int)
        progress = Progress(marks.tolist(), {name: [] for name in SIGNS})
        threadpool_limits(1)
        search = nested_search(problem, _variant(trial), np.random.default_rng(trial.seed))
        for generation, (front, evaluations) in enumerate(search, 1):
            if generation in progress.points:
                shown = front.pruned(TARGETS)
                distances = peaks.distances(np.column_stack([span * shown.tolerances, -shown.worst]))
                progress.measures["igd"].append(float(np.concatenate(distances).sum()))
                progress.measures["evaluations"].append(float(evaluations))
                progress.measures["parts"].append(float(sum(it.mean() <= RECOVERED for it in distances)))
        return progress


def _variant(trial: Trial) -> Variant:
    return tables.validate(NestedSearch, dict(trial.policy), "policy").variant(trial.budget)
