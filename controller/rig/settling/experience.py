"""The lags of earlier engines, as an experience file holds them."""

import contextlib
from collections.abc import Iterable, Mapping

import numpy as np

from controller.plan import Plan
from controller.results.run import Run
from controller.rig.settling.lag import Lag
from controller.rig.settling.learning import LEAST_MOVES, Learnt
from policies.experience.file import LAGS, BadExperience, read_experience
from policies.problem import Array


def lags_of(runs: Iterable[Run]) -> dict[str, Array]:
    """For each channel, a row of `Lag.traits` from each run that came to know it.

    The dead time includes the run's `delay_s`, which the next campaign may not give.
    """
    rows: dict[str, list[Array]] = {}
    for run in runs:
        for name, lag in Learnt().up_to(run.points).lags.items():
            if lag.clear_moves >= LEAST_MOVES:
                rows.setdefault(name, []).append(np.add(lag.traits, [run.campaign.delay_of([name]), 0, 0]))
    return {name: np.array(it) for name, it in rows.items()}


def learnt_before(plan: Plan) -> Learnt:
    """What is known before the first point."""
    name = getattr(plan.policy.settings, "experience", None)
    rows: Mapping[str, Array] = {}
    if isinstance(name, str) and plan.streams:
        # A policy that cannot read its file says so itself, and a user's own may have another kind of file.
        with contextlib.suppress(BadExperience):
            rows = read_experience(plan.policy.problem.folder / name).parts.get(LAGS, {})
    delay_of = plan.campaign.delay_of
    return Learnt({name: Lag.like(it - [delay_of([name]), 0, 0]) for name, it in rows.items()})
