"""Puts a logged campaign through today's guards and policy, and finds where they now differ."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from controller.journal import JournalReader, read_journal
from controller.journal.records import Series, Step
from controller.results.stretches import Stretch, stretches
from drivers.files.errors import InputError, errors_in
from dynotune.desk.offline_plan import OfflinePlan, load_offline_plan, make_offline_plan
from dynotune.desk.replaying.differences import Replay, Screening
from dynotune.desk.replaying.formulas import reworked
from dynotune.desk.replaying.guards import judge_points, judge_samples, judge_steps
from dynotune.desk.replaying.policy import ask_again
from policies import screen
from policies.policy import SettingError


def replay(folder: Path, other: Path | None = None) -> Replay:
    """Judge a run by the campaign that it had at each time, or by the `other`.

    Raises `InputError`, and writes nothing.
    """
    now = load_offline_plan(other) if other else None
    # Not by `open_run`, whose look at the lock is a write.
    with read_journal(folder, traceless=True) as journal:
        with errors_in(folder):
            parts = stretches(folder, journal.facts(), journal.points(), journal.events())
        if now and set(now.guard.names) != set(names := parts[0].run.campaign.driven):
            raise InputError(f"{other}: its actuators must be those of the run: {', '.join(names)}")
        steps = list(journal.steps())
        return Replay.joined([_replay(journal, it, steps, now) for it in parts])


def _replay(
    journal: JournalReader, stretch: Stretch, every_step: list[Step], other: OfflinePlan | None
) -> Replay:
    run, steps = stretch.run, every_step[stretch.steps]
    with errors_in(run.folder):
        then = make_offline_plan(run.facts["campaign"], run.campaign_folder, run.kept)
    now = other or then
    wanted = {*now.campaign.formulas.with_parts(now.campaign.limits), *now.guard.names}
    run, signals = reworked(run, _signals(journal.samples(), wanted), steps, now.campaign)
    limited = {name: _during(stretch, signals[name]) for name in now.campaign.limits if name in signals}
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
    samples = [it for series in limited.values() for it in judge_samples(run, series, steps, then, now)]
    points = [it for it in run.points[stretch.first_point :] if not it.origin and not it.predicted]
    moving = then.for_moving(run.facts.get("passage", {}))
    start = next((it.setpoints for it in every_step[: stretch.steps.start][-1:]), None)
    return Replay(
        run.campaign.name,
        checked={
            "points": len(points),
            "steps": len(steps),
            "samples": sum(len(series.values) for series in limited.values()),
            "proposals": asked,
        },
        differences={
            "points": list(judge_points(points, samples, then, now)),
            "steps": list(judge_steps(run, start, steps, signals, moving, other or moving)),
            "samples": sorted(samples, key=lambda it: it.time_s),
            "proposals": proposals,
        },
        unchecked=unchecked,
        screened=[Screening.of(it) for it in points if screen.REMARK in it.remarks],
    )


def _during(stretch: Stretch, series: Series) -> Series:
    rows = (series.times_s > stretch.start_s) & (series.times_s <= stretch.end_s)
    return Series(series.name, series.times_s[rows], series.values[rows])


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
