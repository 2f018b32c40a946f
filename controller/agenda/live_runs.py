"""Reads other campaigns while they run, for a policy that draws on them. A policy opens no journal itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

from controller.results.run import open_run
from controller.results.sources import source_of
from drivers.files.errors import InputError
from policies.experience.corpus import Source
from policies.problem import Problem
from policies.screen import Screened


@runtime_checkable
class LiveRuns(Protocol):
    """A policy that names run folders, relative to its problem's folder."""

    problem: Problem
    followed: Sequence[str]

    def overhear(self, news: Mapping[str, Source | str]) -> None: ...


def bring_news(policy: object) -> None:
    """A folder that cannot be read is no reason to stop an engine: its campaign may not have begun."""
    if isinstance(policy, Screened):
        policy = policy.policy
    if isinstance(policy, LiveRuns):
        policy.overhear({name: _read(policy.problem.folder / name) for name in policy.followed})


def _read(folder: Path) -> Source | str:
    try:
        run = open_run(folder)
        return "it has conditions, which would pass for noise" if run.campaign.conditions else source_of(run)
    except (InputError, OSError) as error:
        return str(error)
