"""Going on with a run under a changed campaign. No point is rewritten: `results.carried` reads them anew."""

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from controller.campaign import Campaign, tables
from controller.campaign.loading import facts_to_keep
from controller.errors import Refusal
from controller.findings import Ending
from controller.guard import routes
from controller.journal import Journal, read_journal
from controller.journal.records import EARLY_END, Event, Fact, Record
from controller.launch.last_position import is_left_safe, last_step
from controller.launch.resuming import check_resumable
from controller.launch.sessions import calibrate, elapsed_s
from controller.operator import Operator
from controller.plan import Plan, kept_files, load_plan, make_plan
from controller.plan.transit_range import TransitRange, transit_range_through
from controller.results import ecu_notes
from controller.results.copies import check_units
from controller.results.run import Run, open_run, opening_facts, run_of
from controller.session import Observer
from drivers.files.errors import InputError, errors_in

AMENDED = "campaign amended"
_BOOKKEEPING = ("name", "about", "budget", "stop")
"""A change of these needs no new start."""
_OF_THE_RUN = ("version", "created", "state")
_UNSET: dict[str, Any] = {
    "files": [],
    "passage": {},
    "recommendation": {},
    EARLY_END: None,
    "campaign_file": "",
}


@dataclass(frozen=True)
class Amendment:
    """A campaign file, checked against the run that is to go on under it."""

    run: Run
    plan: Plan
    changes: list[str]
    """Without any, there is nothing to amend, and a plain resume will do."""
    takes_back: str
    """Why no earlier confirmation counts any more, if none does."""
    restarts: bool
    """Whether the campaign begins again at the safe point, with a policy that hears all the points anew."""

    def preview(self) -> Run:
        """The run as it will read."""
        with read_journal(self.run.folder) as journal:
            points = journal.points()
        facts = {**self.run.facts, **self.facts(self.run.facts.get("files", []))}
        return run_of(self.run.folder, facts, points, self.run.events, alive=False)

    def facts(self, files: list[dict[str, Any]]) -> dict[str, Any]:
        """Those that change. The entry in `amendments` keeps what they were `before`."""
        run, plan = self.run, self.plan
        new = {it.key: it.value for it in opening_facts(plan, run.folder) if it.key not in _OF_THE_RUN}
        new |= {"files": files, "passage": plan.transit_range, "units": {**run.units, **new["units"]}}
        new |= {"recommendation": {}, EARLY_END: None} if self.restarts else {}
        with read_journal(run.folder) as journal:
            steps = sum(1 for _ in journal.steps())
        entry = {
            "date": datetime.now(UTC).isoformat(),
            "time_s": elapsed_s(plan, run),
            "first_point": len(run.points),
            "first_step": steps,
            "changes": self.changes,
            "restarts": self.restarts,
            "takes_back": self.takes_back,
            "changes_cells": run.campaign.cells != plan.campaign.cells,
            "safe": _safe_point(run.campaign),
            "before": {key: it for key, it in {**_UNSET, **run.facts}.items() if key in new},
        }
        return new | {"amendments": [*run.amendments, entry]}


def amendment_of(run: Run, path: Path, budget: int | None = None) -> Amendment:
    """The budget stays the run's, unless it is given or the file's has changed. Raises `InputError`."""
    check_resumable(run, budget)
    plan = load_plan(path)
    was, now = tables.parse(run.facts["campaign"]), tables.parse(plan.text)
    with errors_in(path):
        if budget is None and was.get("budget") != now.get("budget") and plan.campaign.budget:
            check_resumable(run, budget := plan.campaign.budget, "budget")
        _check_same_job(run, plan)
        if transit_range := _transit_range(run, plan.campaign):
            plan = replace(
                make_plan(plan.text, plan.job.folder, transit_range=transit_range), file_name=plan.file_name
            )
        _check_way_home(run, plan)
        _check_same_ecus(run, plan, files := kept_files.changed(plan, run.facts))
    keys = {key for key in {*was, *now} if was.get(key) != now.get(key)} | {key[0] for key in files}
    if keys <= {*_BOOKKEEPING} and any(
        run.facts.get(key) != it for key, it in _as_stored(plan.campaign).items()
    ):
        files, keys = {("base",): "a file that the campaign names"}, {"base"}
    return Amendment(
        run,
        plan.with_budget((budget or run.campaign.budget) if plan.campaign.objectives else 0),
        changes=[*tables.describe_changes(was, now), *(f"{name} has changed" for name in files.values())],
        takes_back="the bench has changed"
        if "bench" in keys
        else next(_doubts(run.campaign, plan.campaign), ""),
        restarts=bool(keys.difference(_BOOKKEEPING)),
    )


def amend(
    amendment: Amendment,
    plan: Plan,
    folder: Path,
    operator: Operator | None = None,
    observer: Observer | None = None,
) -> Ending:
    """Record it, and go on. After an `InputError`, nothing was sent and the campaign is as it was."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        if (run.events, run.amendments) != (amendment.run.events, amendment.run.amendments):
            raise InputError(f"{folder} has been used since the changes were shown; give the command again")
        facts = amendment.facts(kept := kept_files.keep(plan, folder))
        entry = facts["amendments"][-1]
        journal.write(_records(facts, entry["time_s"], AMENDED, "; ".join(amendment.changes)))
        plan = kept_files.with_kept_experience(plan, folder, kept)
        try:
            return calibrate(plan, journal, open_run(folder, held=True), operator, observer)
        except InputError as error:
            if len((failed := open_run(folder, held=True)).points) == len(run.points):
                as_it_was = {key: run.facts.get(key, "") for key in ("state", "reason")}
                facts = entry["before"] | as_it_was | {"amendments": list(run.amendments)}
                journal.write(_records(facts, elapsed_s(plan, failed), "amendment withdrawn", str(error)))
            raise


def _records(facts: Mapping[str, Any], time_s: float, event: str, reason: str) -> list[Record]:
    return [*(Fact(*it) for it in facts.items()), Event(time_s, "warning", event, {"reason": reason})]


def _as_stored(campaign: Campaign) -> dict[str, Any]:
    stored: dict[str, Any] = json.loads(json.dumps(facts_to_keep(campaign)))
    return stored


def _safe_point(campaign: Campaign) -> dict[str, float]:
    return {name: it.safe for name, it in campaign.driven.items()}


def _check_same_job(run: Run, plan: Plan) -> None:
    was, now = run.campaign.driven, plan.campaign.driven
    for name in sorted(was.keys() - now.keys()):
        raise InputError(
            f"{run.campaign.key_of(name)}: the run's points were measured with it, so it cannot be taken "
            "out; narrow its range instead, or start a new run"
        )
    for name in sorted(now.keys() - was.keys()):
        raise InputError(
            f"{plan.campaign.key_of(name)}: the run's points have no value for it; start a new run"
        )
    check_units(run, plan.policy.problem)


def _check_same_ecus(run: Run, plan: Plan, changed_files: Collection[Sequence[str]]) -> None:
    """What has to be put back is known only for this very ECU, under this very description."""
    for bench in sorted(ecu_notes.benches_left_changed(run.facts)):
        was, now = tables.parse(run.facts["campaign"])["bench"][bench], plan.campaign.bench.get(bench, {})
        spelled = {
            "url",
            *(key for it in plan.stations if it.name == bench for key in it.driver.files(plan.job.folder)),
        }
        is_same = all(was.get(key) == now.get(key) for key in {*was, *now} - spelled)
        if is_same and was.get("url") != now.get("url"):
            first, second = (ecu_notes.addresses_of(it, bench) for it in (run.campaign, plan.campaign))
            is_same = bool({*first} & {*second})
        if not is_same or any(tuple(key[:2]) == ("bench", bench) for key in changed_files):
            raise InputError(
                f"bench.{bench}: it still holds this run's setpoints, so its table and its files cannot "
                f"change yet; first use: dynotune park {run.folder}"
            )


def _transit_range(run: Run, campaign: Campaign) -> TransitRange:
    """The cell may still idle at an earlier safe point. After a crash, the engine may be anywhere."""
    places = [_safe_point(run.campaign), *(it["safe"] for it in run.amendments)]
    if not is_left_safe(run):
        ranges = {name: (it.min, it.max) for name, it in run.campaign.driven.items()}
        ranges |= run.facts.get("passage", {})
        places += [{name: it[end] for name, it in ranges.items()} for end in (0, 1)]
    return transit_range_through(campaign, places)


def _check_way_home(run: Run, plan: Plan) -> None:
    if not plan.has_engine:
        return
    guard, step = plan.for_moving().guard, last_step(run)
    try:
        left_at = guard.snap(guard.vector(step or _safe_point(run.campaign)))
        routes.route_home(guard, left_at, [])
    except Refusal as refusal:
        mend = (
            "first amend only the safe point, and then the interlocks"
            if is_left_safe(run)
            else f"first use: dynotune park {run.folder}"
        )
        raise InputError(f"the engine could not leave where it was left, since {refusal}; {mend}") from None


def _doubts(was: Campaign, now: Campaign) -> Iterator[str]:
    """Changes that no earlier reading can be judged against."""
    given_s = _given_times_s(was)
    if any(it > given_s.get(key, 0.0) for key, it in _given_times_s(now).items()):
        yield "points now settle or are averaged for longer"
    if now.delay_of(now.channels) > was.delay_of(now.channels):
        yield "a channel is now known to be read later"
    if now.measure.steady and now.measure.steady != was.measure.steady:
        yield "measure.steady has changed"
    if now.measure.ready and now.measure.ready != was.measure.ready:
        yield "measure.ready has changed"
    if now.cycle_constraints and _caps(now) != _caps(was):
        yield "the cycle has changed"
    has_new_neighbours = any(cell not in now.cells for cell in was.cells)
    for name, actuator in now.actuators.items():
        before = was.driven[name]
        gradient = before.max_gradient
        if actuator.max_gradient and (has_new_neighbours or not gradient or actuator.max_gradient < gradient):
            yield f"the map may break the max_gradient of {name}"
        if actuator.resolution and not _is_multiple(before.resolution, actuator.resolution):
            yield f"{name} has another resolution"
        if not actuator.monotone.items() <= before.monotone.items():
            yield f"the map of {name} may not be monotone"
        may_share = now.conditions and (actuator.base or actuator.axes is not None)
        if may_share and (name not in was.actuators or _nodes(now, name) != _nodes(was, name)):
            yield f"the label of {name} has other nodes"


def _is_multiple(step: float | None, of: float) -> bool:
    return bool(step and math.isclose(step / of, round(step / of)))


def _nodes(campaign: Campaign, name: str) -> tuple[object, ...]:
    base = campaign.actuators[name].parameter
    return campaign.inputs_of(name), base and [it.values for it in base.axes]


def _given_times_s(campaign: Campaign) -> dict[str, float]:
    """A time that is learnt may be shorter than any that is given."""
    measure, channels = campaign.measure, campaign.channel_table.items()
    shared = {it: getattr(measure, it) for it in ("settle_s", "average_s") if measure.gives(it)}
    return shared | {f"channels.{name}": it.average_s for name, it in channels if it.average_s}


def _caps(campaign: Campaign) -> list[object]:
    return [(it.weights, it.caps, [*map(it.factor, it.caps)]) for it in campaign.cycles.values() if it.caps]
