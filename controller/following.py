"""Reads other campaigns while they run, for a policy that draws on them. A policy opens no journal itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from controller.errors import InputError
from controller.guard import Guard
from controller.ledger import observe
from controller.problem import problem_of
from controller.run import open_run
from policies.evidence import Evidence
from policies.experience.corpus import Source
from policies.problem import Problem


@runtime_checkable
class Follower(Protocol):
    """A policy that names run folders, relative to its problem's folder."""

    problem: Problem
    followed: Sequence[str]

    def overhear(self, news: Mapping[str, Source | str]) -> None: ...


def bring_news(policy: object) -> None:
    """A folder that cannot be read is no reason to stop an engine: its campaign may not have begun."""
    if isinstance(policy, Follower):
        policy.overhear({name: _read(policy.problem.folder / name) for name in policy.followed})


def _read(folder: Path) -> Source | str:
    try:
        run = open_run(folder)
        problem = problem_of(run.campaign, Guard(run.campaign, {}), run.units, folder)
    except (InputError, OSError) as error:
        return str(error)
    if run.campaign.conditions:
        return "it has conditions, so its points are not of one function"
    observations = [seen for it in run.points if (seen := observe(problem, it)) and np.isfinite(seen.x).all()]
    return Source(folder.name, problem, Evidence.of(problem, observations))
