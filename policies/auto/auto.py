"""The default policy: a GP for each channel, searched by differential evolution."""

from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies.auto import first_points, tradeoffs, turns
from policies.auto.maps.cell_models import CellModels
from policies.auto.maps.mapper import Mapper
from policies.auto.model_choice import COLD_POINTS, ModelChooser
from policies.choosing.outlook import Outlook, Outlooks
from policies.models.evidence import Evidence
from policies.policy import Capabilities, Policy, Settings
from policies.problem import Array, Problem, Proposal
from policies.search import evolution
from policies.search.sampling import any_admissible, first_admissible, latin_hypercube, tried


class AutoSettings(Settings):
    experience: str | None = None


class Auto(Policy[AutoSettings]):
    """Works outward from the safe point and keeps clear of limits. It needs the fewest points."""

    capabilities = Capabilities(
        several_objectives=True, constraints=True, experience=True, conditions=True, own_screen=True
    )
    settings_model = AutoSettings

    def __init__(self, problem: Problem, settings: AutoSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self._chooser = ModelChooser(problem, settings.experience)

    def ask(self) -> Proposal:
        if self.problem.grid:
            return self._mapper().propose()
        return self._designed() or self._queued() or self._searched()

    def reason_to_stop(self, within: float) -> str | None:
        if not self.problem.grid:
            return super().reason_to_stop(within)
        return self._mapper().reason_to_stop(within)

    def outlooks(self, evidence: Evidence) -> Outlooks:
        if self.problem.grid:
            return CellModels(self.problem, self._chooser, evidence, self.memo).outlooks()
        try:
            is_fit = self._chooser.can_fit(evidence)
            return {0: self._chooser.fit(evidence, self.memo).outlook(self.problem)} if is_fit else {}
        except LinAlgError:
            return {}

    def _mapper(self) -> Mapper:
        return Mapper(self.problem, self._chooser, self.history, self.memo, self.rng())

    def _designed(self) -> Proposal | None:
        """With no safe point to work outward from, as in a study, the start is a Latin hypercube."""
        problem, count = self.problem, len(self.history)
        size = self.memo.get("design", 0) if count else self._design_size()
        if count >= size:
            return None
        design = latin_hypercube(np.random.default_rng(self.seed), size, problem.dimension)
        return Proposal(problem.from_unit(self._first_of(design[[count]], self.rng())), {"design": size})

    def _design_size(self) -> int:
        problem = self.problem
        wanted = (3 if len(problem.objectives) > 1 else 1) * problem.dimension + 2
        return COLD_POINTS if self.settings.experience else max(min(wanted, problem.budget // 3), COLD_POINTS)

    def _queued(self) -> Proposal | None:
        """The next of the points that were chosen together."""
        queue = self.memo.get("queue", [])
        for place, waiting in enumerate(queue, 1):
            point = first_admissible(self.problem, np.array([waiting]), tried(self.problem, self.history))
            if point is not None:
                return Proposal(self.problem.from_unit(point), {**self.memo, "queue": queue[place:]})
        return None

    def _searched(self) -> Proposal:
        problem, rng = self.problem, self.rng()
        evidence = Evidence.of(problem, self.history)
        memo: dict[str, Any] = {}
        try:
            fitted = self._chooser.fit(evidence, self.memo) if self._chooser.can_fit(evidence) else None
            if not fitted or not fitted.can_guide:
                candidates = first_points.around_first(problem, evidence, rng)
            elif len(problem.objectives) == 1:
                outlook = fitted.outlook(problem)
                if (doubted := self._doubted(outlook)) is not None:
                    return Proposal(doubted, fitted.memo(problem.to_unit(doubted)), fitted.remarks(problem))
                candidates, checked = turns.candidates(outlook, fitted, rng, self.memo.get("checked", []))
                memo = {"checked": checked}
            else:
                turn = tradeoffs.next_turn(problem, fitted, evidence, rng, self.memo.get("turn"))
                candidates = turn.candidates
                memo = {"turn": turn.memory, "queue": candidates[1 : turn.size].tolist()}
        except LinAlgError:
            fitted, best = None, evidence.x[evidence.ranking(problem)[:1]]
            candidates = evolution.scatter(best, rng, 200)[50:]
        point = self._first_of(candidates, rng)
        if fitted is None:
            return Proposal(problem.from_unit(point))
        return Proposal(problem.from_unit(point), fitted.memo(point) | memo, fitted.remarks(problem))

    def _doubted(self, outlook: Outlook) -> Array | None:
        """The setpoints of the best reading, if the model takes it for noise and it was read only once."""
        if (u := turns.doubted_best(outlook)) is None:
            return None
        visits = [it.x for it in self.history if np.allclose(self.problem.to_unit(it.x), u)]
        return visits[0] if len(visits) == 1 else None

    def _first_of(self, candidates: Array, rng: np.random.Generator) -> Array:
        point = first_admissible(self.problem, candidates, tried(self.problem, self.history))
        return any_admissible(self.problem, rng, self.history) if point is None else point
