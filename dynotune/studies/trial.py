"""One policy on one problem with one seed, and what every kind of problem has to offer."""

import hashlib
import json
import os
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StringConstraints

from controller.campaign import MAX_BUDGET
from drivers.bench import Table

MAX_TRIALS = 100_000

Budget = Annotated[int, Field(ge=1, le=MAX_BUDGET)]
Seeds = Annotated[int, Field(ge=1, le=MAX_TRIALS)]


def _check_label(label: str) -> str:
    if not label[:1].isalnum() or not all(it.isalnum() or it in "-_.+" for it in label):
        raise ValueError("a label names a folder: use letters and digits, and after one, - _ . +")
    return label


Label = Annotated[str, StringConstraints(max_length=60), AfterValidator(_check_label)]


@dataclass(frozen=True)
class Progress:
    """Each measure after so many `points`. NaN stands for no value, as before the first feasible point."""

    points: list[int]
    measures: dict[str, list[float]]


class ProblemTable(Table):
    """`[problems.LABEL]`. Each kind of problem is a subclass, listed by `model` in `study.KINDS`."""

    model: str
    budget: Budget | None = None
    seeds: Seeds | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By a policy's label: keys that it has on this problem only."""

    @abstractmethod
    def check(self, trial: "Trial") -> Mapping[str, float]:
        """The measures that the trial will give, each with the sign that makes less better.

        Raises `InputError`, with a message that starts with the key.
        """

    @abstractmethod
    def run(self, trial: "Trial") -> Progress:
        """This follows from the trial alone, wherever and whenever it runs."""


@dataclass(frozen=True)
class Trial:
    """All that a worker needs."""

    policy_label: str
    problem_label: str
    seed: int
    policy: Mapping[str, Any]
    """As `[policy]` in a campaign file."""
    problem: ProblemTable
    budget: int
    folder: Path
    """Paths are relative to this."""

    def __str__(self) -> str:
        return f"{self.policy_label} on {self.problem_label}, seed {self.seed}"

    def fingerprint(self) -> str:
        """Changes with the budget, any key that bears on the trial, and the files that those keys name."""
        problem = self.problem.model_dump(exclude={"budget", "seeds", "settings"}, exclude_defaults=True)
        digest = hashlib.sha256(json.dumps([self.budget, self.policy, problem], sort_keys=True).encode())
        for value in sorted(it for it in (*self.policy.values(), *problem.values()) if isinstance(it, str)):
            if os.path.isfile(path := self.folder / value):  # noqa: PTH113 - this one never raises
                digest.update(path.read_bytes())
        return digest.hexdigest()[:12]


@dataclass(frozen=True)
class Result:
    progress: Progress
    cpu_s: float

    def final(self, measure: str) -> float:
        return self.cpu_s if measure == "cpu_s" else self.progress.measures[measure][-1]


def run_trial(trial: Trial) -> Result:
    # The thread's time, since a cluster's worker may run several trials at once.
    began_s = time.thread_time()
    progress = trial.problem.run(trial)
    return Result(progress, time.thread_time() - began_s)
