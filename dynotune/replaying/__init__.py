"""Puts a logged campaign through today's guards and policy, and finds where they now differ."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.campaign import tables
from controller.campaign.loading import load_campaign
from controller.errors import InputError, errors_in
from controller.journal import JournalReader, read_journal
from controller.journal.records import Series, State, Status
from controller.results.run import Run
from dynotune.offline_plan import OfflinePlan, load_offline_plan, make_offline_plan
from dynotune.replaying.differences import Replay, Screening
from dynotune.replaying.formulas import reworked
from dynotune.replaying.guards import judge_points, judge_samples, judge_steps
from dynotune.replaying.output import describe_replay, replay_as_json
from dynotune.replaying.policy import ask_again
from policies import screen
from policies.policy import SettingError

__all__ = ["describe_replay", "replay", "replay_as_json"]


def replay(folder: Path, other: Path | None = None) -> Replay:
    """Judge a run by its own campaign, or by the `other`. Raises `InputError`, and writes nothing."""
    now = other and load_offline_plan(other)
    with read_journal(folder, traceless=True) as journal:
        run, then = _open(folder, journal)
        now = now or then
        if set(now.guard.names) != set(then.guard.names):
            raise InputError(
                f"{other}: its actuators must be those of the run: {', '.join(then.guard.names)}"
            )
        steps = list(journal.steps())
        wanted = {*now.campaign.formulas.with_parts(now.campaign.limits), *now.guard.names}
        run, signals = reworked(run, _signals(journal.samples(), wanted), steps, now.campaign)
    limited = {name: signals[name] for name in now.campaign.limits if name in signals}
    unchecked = [
        f"the rounding of a bench's wire: {reason}" for reason in now.absent if not run.imported_from
    ]
    unchecked += [
        f"the limit on {name}: the run has no such channel"
        for name in now.campaign.limits
        if name not in signals and not any(name in point.measured for point in run.points)
    ]
    try:
        asked, proposals = ask_again(run, now, own_memos=other is not None)
    except (InputError, SettingError) as error:
        asked, proposals = 0, []
        unchecked.append(f"the policy: {error}")
    samples = [it for series in limited.values() for it in judge_samples(run, series, then, now)]
    return Replay(
        run.campaign.name,
        checked={
            "points": len(run.points),
            "steps": len(steps),
            "samples": sum(len(series.values) for series in limited.values()),
            "proposals": asked,
        },
        differences={
            "points": list(judge_points(run, samples, then, now)),
            "steps": list(judge_steps(run, steps, signals, then, now)),
            "samples": sorted(samples, key=lambda it: it.time_s),
            "proposals": proposals,
        },
        unchecked=unchecked,
        screened=[Screening.of(it) for it in run.points if screen.REMARK in it.remarks],
    )


def _open(folder: Path, journal: JournalReader) -> tuple[Run, OfflinePlan]:
    """Not by `open_run`, whose look at the lock is a write."""
    facts = journal.facts()
    ended = [it if it.status else replace(it, status=Status.INTERRUPTED) for it in journal.points()]
    with errors_in(folder):
        campaign = load_campaign(tables.parse(facts["campaign"]), folder, facts)
        run = Run(folder, campaign, State(facts["state"]), ended, journal.events(), facts)
        return run, make_offline_plan(facts["campaign"], run.campaign_folder, run.kept)


def _signals(blocks: Iterable[Series], names: set[str]) -> dict[str, Series]:
    parts = defaultdict[str, list[Series]](list)
    for block in blocks:
        if block.name in names:
            parts[block.name].append(block)
    return {
        name: Series(
            name, np.concatenate([it.times_s for it in own]), np.concatenate([it.values for it in own])
        )
        for name, own in parts.items()
    }
