"""The ask/tell contract that every policy keeps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.linalg import LinAlgError
from pydantic import BaseModel, ConfigDict

from policies.choosing import fronts, measured, stopping
from policies.choosing.chooser import Chooser
from policies.choosing.outlook import Outlooks, outlooks_of
from policies.models.evidence import Evidence
from policies.models.surrogate import Surrogate
from policies.problem import Array, CellChoice, Observation, Outcome, Problem, Proposal


class SettingError(Exception):
    """A key of `[policy]` cannot work as written."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")


@dataclass(frozen=True)
class Capabilities:
    """What a policy can work on. A campaign that needs more is refused before anything connects."""

    one_objective: bool = True
    several_objectives: bool = False
    constraints: bool = False
    experience: bool = False
    conditions: bool = False
    own_screen: bool = False
    """It keeps clear of limits by itself, so its proposals go to the guard as they are."""


class Settings(BaseModel):
    """A policy's own keys in `[policy]`."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


S = TypeVar("S", bound=Settings)


class Policy(ABC, Generic[S]):
    """Subclasses are entry points in `dynotune.policies`.

    Only `tell` changes a policy. `ask` follows from the seed and the observations alone, and puts what
    it wants to remember into the proposal's memo. So telling a new instance the journal resumes exactly.
    """

    capabilities: ClassVar[Capabilities]
    settings_model: ClassVar[type[Settings]] = Settings

    def __init__(self, problem: Problem, settings: S, seed: int) -> None:
        """Raises `SettingError`."""
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self.history: list[Observation] = []
        self.repeats: list[Observation] = []
        self.memo: Mapping[str, Any] = {}

    def tell(self, observation: Observation) -> None:
        # Repeats stay out of the search, so that extending a finished campaign equals a longer one.
        aside = observation.repeat and not self._must_be_heeded(observation)
        (self.repeats if aside else self.history).append(observation)
        self.memo = observation.memo or self.memo

    def _must_be_heeded(self, repeat: Observation) -> bool:
        """Whether it met a limit, or refutes a setting that the search holds to be feasible."""
        problem = self.problem
        if repeat.outcome is Outcome.LIMIT or problem.grid:  # A map mends a cell without a search.
            return repeat.outcome is Outcome.LIMIT
        visits = [it for it in self.history if np.array_equal(it.x, repeat.x)]
        before, after = (Evidence.of(problem, it).is_feasible(problem) for it in (visits, [*visits, repeat]))
        return bool(before.any() and not after.any())

    @abstractmethod
    def ask(self) -> Proposal:
        """Propose the next point."""

    def recommend(self) -> list[Array]:
        """The measured setpoints that are fit to be the result, best first."""
        heard = self.history + self.repeats
        return measured.ranked(self.problem, heard, self.outlooks(Evidence.of(self.problem, heard)).get(0))

    def reason_to_stop(self, within: float) -> str | None:
        """Why the search may end: its result is likely `within` this share of the optimum. Otherwise None."""
        # Repeats since the last point have no say, so the answer holds while the result is confirmed.
        latest = self.history[-1].point or 0 if self.history else 0
        heard = [it for it in self.repeats if (it.point or 0) < latest] + self.history
        evidence = Evidence.of(self.problem, sorted(heard, key=lambda it: it.point or 0))
        if not stopping.may_be_asked(self.problem, evidence):
            return None
        return stopping.reason_to_stop(self.problem, self.outlooks(evidence), within)

    def recommend_map(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        """A choice for each cell, within `max_gradient` of its neighbours'. The `settled` ones keep theirs.

        Only a policy that can work with conditions is asked. Of a front, it is the most even compromise.
        """
        chooser = self.chooser(settled)
        return fronts.most_even(chooser, fronts.best_calibrations(chooser, chooser.choose, 4)).in_cells(
            self.problem
        )

    def chooser(self, settled: Mapping[int, Array]) -> Chooser:
        """Of a map, with all that has been measured."""
        outlooks = self.outlooks(Evidence.of(self.problem, self.history + self.repeats))
        return Chooser(self.problem, outlooks, {at: self.problem.to_unit(x) for at, x in settled.items()})

    def outlooks(self, evidence: Evidence) -> Outlooks:
        """The models that judge the result. A policy may have better ones. None if they cannot be fitted."""
        if not np.isfinite(evidence.y).any(axis=0).all():
            return {}
        try:
            return outlooks_of(self.problem, Surrogate(self.problem, evidence).models, evidence)
        except LinAlgError:
            return {}

    def rng(self) -> np.random.Generator:
        """A generator that belongs to the next point."""
        return np.random.default_rng([self.seed, len(self.history)])
