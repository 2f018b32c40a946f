"""The study file, checked and spelled out as trials."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeInt

from controller.campaign import Bounds, tables
from drivers.bench import Table
from drivers.files.errors import InputError, errors_in
from drivers.files.spelling import suggestion
from dynotune.studies.engine_problem import EngineProblem
from dynotune.studies.robust_problem import RobustProblem
from dynotune.studies.suite_problem import SuiteProblem
from dynotune.studies.trial import MAX_TRIALS, Budget, Label, ProblemTable, Seeds, Trial
from simulators.suites import SUITES
from simulators.suites.peaks import PEAKS

KINDS: dict[str, type[ProblemTable]] = {
    "engine": EngineProblem,
    **dict.fromkeys(SUITES, SuiteProblem),
    **dict.fromkeys(PEAKS, RobustProblem),
}
"""By a problem's `model`."""


class Threshold(Bounds):
    """`[[thresholds]]`. Without a `policy` or a `problem`, it holds for each."""

    measure: str
    policy: str | None = None
    problem: str | None = None
    statistic: Literal["mean", "median"] = "mean"
    note: str = ""


class StudyFile(Table):
    format: Literal[1] = 1
    name: str = Field(default="study", max_length=200)
    budget: Budget | None = None
    seeds: Seeds = 10
    first_seed: NonNegativeInt = 0
    measures: list[str] | None = Field(default=None, min_length=1)
    policies: dict[Label, dict[str, Any]] = Field(min_length=1, max_length=100)
    problems: dict[Label, dict[str, Any]] = Field(min_length=1, max_length=1000)
    thresholds: list[Threshold] = Field(default_factory=list)


@dataclass(frozen=True)
class Study:
    file: StudyFile
    trials: list[Trial]
    """Seed by seed, so that a study that is cut short has some of everything."""
    signs: Mapping[str, Mapping[str, float]]
    """By problem and measure: times this, less is better."""

    @property
    def measures(self) -> list[str]:
        """All that any problem has."""
        return [*dict.fromkeys(name for it in self.signs.values() for name in it if name != "cpu_s"), "cpu_s"]


def load_study(path: Path) -> Study:
    """Check everything that can be checked without running a trial. Raises `InputError`."""
    with errors_in(path):
        file = tables.validate(StudyFile, tables.parse(tables.read_text(path)))
        problems = {label: _problem(file, label) for label in file.problems}
        if len(file.policies) * sum(it.seeds or file.seeds for it in problems.values()) > MAX_TRIALS:
            raise InputError(f"seeds: the study has more than the limit of {MAX_TRIALS:,} trials; split it")
        trials = sorted(_trials(file, problems, path.resolve().parent), key=lambda trial: trial.seed)
        signs = {it.problem_label: _check(it) for it in trials if it.seed == file.first_seed}
        study = Study(file, trials, signs)
        _check_references(study)
    return study


def _problem(file: StudyFile, label: str) -> ProblemTable:
    at, table = f"problems.{label}", {"model": label} | file.problems[label]
    _check_known(f"{at}.model", str(table["model"]), KINDS)
    problem = tables.validate(KINDS[table["model"]], table, at)
    for policy in problem.settings:
        _check_known(f"{at}.settings", policy, file.policies)
    return problem


def _trials(file: StudyFile, problems: Mapping[str, ProblemTable], folder: Path) -> Iterator[Trial]:
    for label, problem in problems.items():
        if not (budget := problem.budget or file.budget):
            raise InputError(f"problems.{label}.budget: this key is required, here or at the top of the file")
        for policy_label, keys in file.policies.items():
            policy = {"name": policy_label} | keys | problem.settings.get(policy_label, {})
            for seed in range(file.first_seed, file.first_seed + (problem.seeds or file.seeds)):
                yield Trial(policy_label, label, seed, policy, problem, budget, folder)


def _check(trial: Trial) -> dict[str, float]:
    def placed(line: str) -> str:
        if line.startswith("policy."):
            return f"policies.{trial.policy_label}{line.removeprefix('policy')} (on {trial.problem_label})"
        return f"problems.{trial.problem_label}.{line}"

    try:
        return {**trial.problem.check(trial), "cpu_s": 1.0}
    except InputError as error:
        raise InputError("\n".join(map(placed, str(error).splitlines()))) from error


def _check_references(study: Study) -> None:
    file = study.file
    for measure in file.measures or ():
        _check_known("measures", measure, study.measures)
    for number, threshold in enumerate(file.thresholds):
        if threshold.policy is not None:
            _check_known(f"thresholds.{number}.policy", threshold.policy, file.policies)
        if threshold.problem is not None:
            _check_known(f"thresholds.{number}.problem", threshold.problem, file.problems)
        for problem in [threshold.problem] if threshold.problem else file.problems:
            _check_known(
                f"thresholds.{number}.measure (on {problem})", threshold.measure, study.signs[problem]
            )


def _check_known(key: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f'{key}: there is no "{name}"; {suggestion(name, known)}')
