"""The ask/tell contract that every policy keeps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from policies.problem import Array, CellChoice, Observation, Outcome, Problem, Proposal
from policies.recommending import Modelling, recommend
from policies.stopping import reason_to_stop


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
        aside = observation.repeat and observation.outcome is not Outcome.LIMIT
        (self.repeats if aside else self.history).append(observation)
        self.memo = observation.memo or self.memo

    @abstractmethod
    def ask(self) -> Proposal:
        """Propose the next point."""

    def recommend(self) -> list[Array]:
        """The measured setpoints that are fit to be the result, best first."""
        return recommend(self.problem, self.history + self.repeats, self.modelling())

    def reason_to_stop(self, within: float) -> str | None:
        """Why the search may end: its result is likely `within` this share of the optimum. Otherwise None."""
        # Repeats since the last point have no say, so the answer holds while the result is confirmed.
        latest = self.history[-1].point or 0 if self.history else 0
        repeats = [it for it in self.repeats if (it.point or 0) < latest]
        return reason_to_stop(self.problem, repeats + self.history, within, self.modelling())

    def modelling(self) -> Modelling | None:
        """How to fit the models that judge the result, for a policy that has better than the usual ones."""
        return None

    def recommend_map(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        """A choice for each cell, within `max_gradient` of its neighbours'. The `settled` ones keep theirs.

        Only a policy that can work with conditions is asked.
        """
        raise NotImplementedError(f"{type(self).__name__} makes no maps")

    def rng(self) -> np.random.Generator:
        """A generator that belongs to the next point."""
        return np.random.default_rng([self.seed, len(self.history)])
