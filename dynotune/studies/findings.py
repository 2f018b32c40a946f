"""What a study's results amount to: statistics, rank-sum tests and thresholds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dynotune.studies.study import Study, Threshold
from dynotune.studies.trial import Result
from policies.problem import Array

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Verdict:
    """One threshold, for one policy on one problem."""

    threshold: Threshold
    policy: str
    problem: str
    value: float
    """NaN if any trial has none, which is a miss."""

    @property
    def met(self) -> bool:
        return self.threshold.lower <= self.value <= self.threshold.upper


class Findings:
    """`results` follow the study's trials, with None for one that is not done."""

    def __init__(self, study: Study, results: Sequence[Result | None]) -> None:
        self.study = study
        self.results = results
        self._cells: dict[tuple[str, str], list[Result | None]] = defaultdict(list)
        for trial, result in zip(study.trials, results, strict=True):
            self._cells[trial.policy_label, trial.problem_label].append(result)

    def finished(self, policy: str, problem: str) -> list[Result]:
        return [result for result in self._cells[policy, problem] if result]

    def finals(self, policy: str, problem: str, measure: str) -> Array:
        """One for each finished seed, NaN where it has no value."""
        return np.array([result.final(measure) for result in self.finished(policy, problem)])

    def against_first(self, policy: str, problem: str, measure: str) -> str:
        """`+`, `−` or `≈`: better or worse than the first policy by a two-sided rank-sum test, or neither."""
        from scipy.stats import mannwhitneyu  # Slow to import, and of no use with one policy.

        sign = self.study.signs[problem][measure]
        ours, first = (
            np.where(np.isnan(values := self.finals(it, problem, measure)), np.inf, sign * values)
            for it in (policy, next(iter(self.study.file.policies)))
        )
        if not (ours.size and first.size):
            return ""
        test = mannwhitneyu(ours, first)
        if not test.pvalue < SIGNIFICANCE:
            return "≈"
        return "+" if test.statistic < ours.size * first.size / 2 else "−"

    def verdicts(self) -> Iterator[Verdict]:
        file = self.study.file
        for threshold in file.thresholds:
            for problem in [threshold.problem] if threshold.problem else file.problems:
                for policy in [threshold.policy] if threshold.policy else file.policies:
                    values = [
                        it.final(threshold.measure) if it else np.nan for it in self._cells[policy, problem]
                    ]
                    statistic = np.mean(values) if threshold.statistic == "mean" else np.median(values)
                    yield Verdict(threshold, policy, problem, float(statistic))
