"""Starts and resumes campaigns: the controller's front door."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from controller import parking
from controller.campaign import MAX_BUDGET, tables
from controller.campaign.loading import load_campaign
from controller.clock import loop_for, no_faster_than
from controller.ending import Ending
from controller.errors import InputError
from controller.journal import Journal, read_journal
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, State
from controller.operator import Operator, signals_to
from controller.operator.inbox import Inbox
from controller.plan import BenchPlan, Plan, bench_plan_of, kept_files, make_plan
from controller.results.run import Run, open_run, opening_facts
from controller.session import Observer, Session
from policies.problem import Proposal


def start(
    plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Run a new campaign into `folder`. Raises `InputError` if it could not begin."""
    with Journal(folder, opening_facts(plan, folder)) as journal:
        try:
            journal.write([Fact("files", kept := kept_files.keep(plan, folder))])
            plan = kept_files.with_kept_experience(plan, folder, kept)
            return _calibrate(plan, journal, None, operator or Operator(), observer)
        except InputError:
            journal.discard()
            kept_files.discard(folder)
            raise


def plan_to_resume(run: Run, budget: int | None = None) -> Plan:
    """The campaign as it was run, with a new total `budget` if one is given."""
    _check_not_live(run)
    if run.imported_from:  # Its engine, its day and its cell may all be other ones.
        raise InputError(
            f"{run.folder} is an import of {run.imported_from}, so there is nothing to resume; "
            "use dynotune learn on it, and run a new campaign with that experience"
        )
    least = max(run.evaluations, 1)
    if budget is not None and not least <= budget <= MAX_BUDGET:
        raise InputError(f"--budget is the new total: from {least}, which are spent, to {MAX_BUDGET}")
    try:
        plan = make_plan(run.facts["campaign"], run.campaign_folder, run.kept)
    except InputError as error:
        raise InputError(f"the campaign in {run.folder} cannot run as it is: {error}") from error
    return plan.with_budget(budget or run.campaign.budget)


def is_complete(run: Run, plan: Plan) -> bool:
    """Whether resuming would have nothing to do."""
    return run.state is State.FINISHED and run.has_searched_enough(plan.campaign)


def resume(
    plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Go on with the run in `folder`. One that is finished is left alone, and so is its engine."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        if is_complete(run, plan):
            return Ending(State.FINISHED)
        return _calibrate(plan, journal, run, operator or Operator(), observer)


def differences(run: Run) -> list[str]:
    """How the files on disk differ from those that the run was started with."""
    return kept_files.differences(run.facts, run.folder, run.campaign_folder)


def plan_to_park(run: Run) -> BenchPlan:
    """The run's benches and its guard. Its policy, and the policy's files, may be gone."""
    _check_not_live(run)
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no engine to park")
    try:
        campaign = load_campaign(tables.parse(run.facts["campaign"]), run.campaign_folder, run.kept)
        return bench_plan_of(campaign, run.campaign_folder)
    except InputError as error:
        raise InputError(f"the benches of {run.folder} cannot be used: {error}") from error


def last_sent(run: Run, plan: BenchPlan) -> dict[str, float]:
    """Where a crash left the actuators that have no readback, unless a watchdog or a person has them."""
    with read_journal(run.folder) as journal:
        step = journal.last_step()
    if step is None or run.state not in (State.CRASHED, State.UNSAFE):
        return {}
    sent = plan.guard.to_wire(plan.guard.vector(step.setpoints))
    unattended = (
        it
        for it in plan.stations
        if not it.wiring.beat_period_s and it.name not in run.facts.get("let_go", ())
    )
    return {name: sent[name] for station in unattended for name in station.writes & plan.unseen}


def park(plan: BenchPlan, folder: Path, operator: Operator | None = None) -> Ending:
    """Take the engine of the run in `folder` to the safe point. `FINISHED` says that it is there."""
    operator = operator or Operator()
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        unseen = last_sent(run, plan)
        return _drive(
            plan, journal, run, operator, lambda it: parking.park(plan, it, operator, run.state, unseen)
        )


def _check_not_live(run: Run) -> None:
    if run.state.is_live:
        raise InputError(f"another dynotune is running in {run.folder}")


def plan_to_verify(run: Run) -> Plan:
    """The campaign as it was run, if it is over."""
    _check_verifiable(run)
    return plan_to_resume(run)


def verify(
    checks: Sequence[Proposal],
    plan: Plan,
    folder: Path,
    operator: Operator | None = None,
    observer: Observer | None = None,
) -> Ending:
    """Measure some more points, each with the remark `VERIFIES`, at no cost to the budget."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        _check_verifiable(run)
        return _calibrate(
            plan.with_budget(run.campaign.budget), journal, run, operator or Operator(), observer, checks
        )


def _check_verifiable(run: Run) -> None:
    """A verification ends as `finished`, which must not hide a campaign that is not."""
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no bench to verify on")
    best, verifying = run.best(), any(point.is_verification for point in run.points[-1:])
    ended = run.state is State.FINISHED or verifying or (best is not None and best.confirmed)
    if not run.state.is_live and not (ended and run.has_searched_enough()):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")


def _calibrate(
    plan: Plan,
    journal: Journal,
    earlier: Run | None,
    operator: Operator,
    observer: Observer | None,
    checks: Sequence[Proposal] = (),
) -> Ending:
    left_safe = earlier is None or earlier.state not in (State.CRASHED, State.UNSAFE)
    points, changes = (earlier.points, differences(earlier)) if earlier else ([], [])

    def session(recorder: Recorder) -> Awaitable[Ending]:
        recorder.add(Fact("budget", plan.campaign.budget))
        if changes:
            recorder.event("files differ", logging.WARNING, reason=" ".join(map(str.strip, changes)))
        return Session(plan, recorder, points, operator, observer, left_safe=left_safe, checks=checks).run()

    return _drive(plan, journal, earlier, operator, session)


def _drive(
    plan: BenchPlan,
    journal: Journal,
    earlier: Run | None,
    operator: Operator,
    work: Callable[[Recorder], Awaitable[Ending]],
) -> Ending:
    async def session() -> Ending:
        with no_faster_than(operator.top_speed):
            return await work(
                Recorder(journal, _elapsed_s(plan, earlier), earlier.facts)
                if earlier
                else Recorder(journal, 0.0)
            )

    with (
        signals_to(operator),
        Inbox(journal.folder, operator, virtual=plan.virtual),
        asyncio.Runner(loop_factory=loop_for(virtual=plan.virtual)) as runner,
    ):
        return runner.run(session())


def _elapsed_s(plan: BenchPlan, run: Run) -> float:
    """Bench time goes on from the last record. On a real bench, the time between sessions counts too."""
    with read_journal(run.folder) as journal:
        recorded_s = max([journal.latest_s(), *(it.started_s for it in run.points[-1:])])
    if plan.virtual:
        return recorded_s
    return max(recorded_s, (datetime.now(UTC) - datetime.fromisoformat(run.facts["created"])).total_seconds())
