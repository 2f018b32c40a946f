"""Where a policy lives: in this process, or in one of its own."""

import contextlib
import copy
import json
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from controller.agenda.live_runs import bring_news
from controller.errors import Halt
from controller.journal.records import SUGGESTED
from controller.plan import PolicyRecipe
from controller.plan.grid import cells_at
from controller.results.predicted_front import predicted_front
from policies.choosing import fronts, predicting
from policies.models import drift, outliers
from policies.problem import CellChoice, Observation, Outcome, Problem, Proposal

Question = Literal["ask", "recommend", "recommend_map", "front", "predict", "reason_to_stop", "doubt", "warn"]


class Host(Protocol):
    """Where a policy lives."""

    def answer(self, news: Sequence[Observation], question: Question, *about: Any) -> Any:
        """Tell the policy the news, then put the question. It blocks."""

    def close(self) -> None: ...


class LocalHost:
    """The policy in this process. It hears of readings with outliers replaced and drift taken out."""

    def __init__(self, recipe: PolicyRecipe) -> None:
        self._recipe = recipe
        self._policy = recipe.make()
        self._outliers = outliers.OutlierCheck(recipe.problem)
        self._raw: list[Observation] = []
        self._told = 0
        self._hears_carried = False
        self._blas = ThreadpoolController()

    def answer(self, news: Sequence[Observation], question: Question, *about: Any) -> Any:
        self._raw += news
        with self._blas.limit(limits=1):  # At these sizes one thread is the fastest, and it is repeatable.
            if question == "doubt":
                return self._outliers.doubt(self._raw)
            if question == "warn":
                return self._recipe.forecaster().warning(about[0], self._levelled())
            if question == "predict":
                return predicting.ranking(self._recipe.problem, self._levelled())
            self._tell()
            if question == "recommend":
                return [np.array(x, dtype=float) for x in self._policy.recommend()]
            if question == "reason_to_stop":
                return str(self._policy.reason_to_stop(*about) or "")
            if question == "front":
                chooser = self._policy.chooser({})
                return predicted_front(chooser, fronts.best_calibrations(chooser, chooser.choose))
            if question == "recommend_map":
                return _plain_map(self._recipe.problem, self._policy.recommend_map(*copy.deepcopy(about)))
            bring_news(self._policy)
            return _plain_proposal(self._recipe.problem, self._policy.ask())

    def _tell(self) -> None:
        """A reference or a recheck changes what earlier readings mean, so a new policy hears them all."""
        news, self._told = self._raw[self._told :], len(self._raw)
        is_revised = any(
            it.rechecks is not None
            or (it.is_free and not it.is_carried)
            or drift.is_reference(it, self._raw[0])
            for it in news
        )
        may_hear_carried = _may_hear_carried(self._recipe.problem, self._raw)
        if is_revised or may_hear_carried != self._hears_carried:
            self._hears_carried = may_hear_carried
            news = [it for it in self._levelled() if may_hear_carried or not it.is_carried]
            # A policy plans by the length of its history.
            budget = self._recipe.problem.budget + sum(it.is_free for it in news)
            self._policy = replace(self._recipe, problem=replace(self._recipe.problem, budget=budget)).make()
        else:
            news = [it for it in news if not it.is_carried]
        for observation in news:
            self._policy.tell(copy.deepcopy(observation))  # It may change what it is given.

    def _levelled(self) -> list[Observation]:
        return drift.corrected(outliers.replaced(self._raw))

    def close(self) -> None:
        """There is nothing to release."""


def _may_hear_carried(problem: Problem, observations: Sequence[Observation]) -> bool:
    """Not while a limit is new to them. The search then has to feel its way first, as from a cold start."""
    if not any(it.is_carried for it in observations):
        return False
    readings = np.isfinite([it.y for it in observations if not it.repeat]).sum(axis=0)
    enough = min(
        sum(it.outcome is Outcome.MEASURED and not it.repeat for it in observations),
        predicting.least_points(problem),
    )
    return all(readings[it.channel] >= enough for it in problem.limits)


def _plain_proposal(problem: Problem, proposal: Proposal) -> Proposal:
    """A policy cannot pass its point off as the operator's, or as one of a cell that it is not in."""
    x = np.array(proposal.x, dtype=float)
    # Through JSON now, so that the policy gets back the same with and without a resume in between.
    memo, remarks = json.loads(json.dumps([dict(proposal.memo), dict(proposal.remarks)]))
    remarks.pop(SUGGESTED, None)
    conditions: Mapping[str, float] = next(
        (it for it in cells_at(problem, x) if it == proposal.conditions), {}
    )
    return Proposal(x, memo, remarks, conditions, str(proposal.refusal))


def _plain_map(problem: Problem, choices: Sequence[CellChoice]) -> list[CellChoice]:
    """Raises if these are not a choice for each cell. The guard judges the values later."""
    assert problem.grid is not None
    plain = [
        CellChoice(None if it.x is None else np.array(it.x, dtype=float), float(it.loss)) for it in choices
    ]
    if len(plain) != len(problem.grid.cells):
        raise ValueError(f"its map has {len(plain)} choices for {len(problem.grid.cells)} cells")
    if any(math.isnan(it.loss) or (it.x is not None and it.x.shape != problem.lower.shape) for it in plain):
        raise ValueError(
            f"each choice in its map needs {problem.dimension} setpoints, and a number as its loss"
        )
    return plain


_WORKER = "controller.agenda.worker"
# As `python -m`. But a user's bench may have put a folder with its own `drivers` or `controller.py` first on
# the path, so our packages are loaded from where this process has them.
_START = """
import gc, runpy, sys, typing
gc.set_threshold(20_000)
sys.path.insert(0, sys.argv[1])
import controller, drivers, dynotune, policies, simulators
del sys.path[0]
runpy.run_module(sys.argv[2], run_name="__main__")
"""


class WorkerHost:
    """The policy in a process of its own, which `controller.agenda.worker` runs."""

    def __init__(self, recipe: PolicyRecipe) -> None:
        self._recipe: PolicyRecipe | None = recipe
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2]), _WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the controller to answer. A session of its own would undo nice.
        )

    def answer(self, news: Sequence[Observation], question: Question, *about: Any) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            pickle.dump((self._recipe, news, question, *about), requests)
            requests.flush()
            self._recipe = None
            error, answer = pickle.load(replies)
        except (EOFError, OSError):
            error = f"its process ended with code {self._process.wait()}"
        if error:
            raise Halt(error)
        return answer

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError), self._process:
            pass
