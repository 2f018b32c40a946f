"""Starts and resumes campaigns: the controller's front door."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from controller.campaign import MAX_BUDGET
from controller.clock import loop_for, no_faster_than
from controller.errors import InputError
from controller.journal import Journal, read_journal
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, State
from controller.operator import Operator, signals_to
from controller.operator.inbox import Inbox
from controller.plan import Plan, make_plan
from controller.results.run import Run, open_run, opening_facts
from controller.session import Ending, Observer, Session
from policies.problem import Proposal


def start(
    plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Run a new campaign into `folder`. Raises `InputError` if it could not begin."""
    with Journal(folder, opening_facts(plan, folder)) as journal:
        try:
            return _drive(plan, journal, None, operator or Operator(), observer)
        except InputError:
            journal.discard()
            raise


def plan_to_resume(run: Run, budget: int | None = None) -> Plan:
    """The campaign as it was run, with a new total `budget` if one is given."""
    if run.state.is_live:
        raise InputError(f"another dynotune is running in {run.folder}")
    if run.imported_from:  # Its engine, its day and its cell may all be other ones.
        raise InputError(
            f"{run.folder} is an import of {run.imported_from}, so there is nothing to resume; "
            "use dynotune learn on it, and run a new campaign with that experience"
        )
    least = max(run.evaluations, 1)
    if budget is not None and not least <= budget <= MAX_BUDGET:
        raise InputError(f"--budget is the new total: from {least}, which are spent, to {MAX_BUDGET}")
    try:
        plan = make_plan(run.facts["campaign"], run.campaign_folder)
    except InputError as error:
        raise InputError(f"the campaign in {run.folder} cannot run as it is: {error}") from error
    return plan.with_budget(budget or run.campaign.budget)


def is_complete(run: Run, plan: Plan) -> bool:
    """Whether resuming would have nothing to do."""
    return run.state is State.FINISHED and run.evaluations >= plan.campaign.budget


def resume(
    plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Go on with the run in `folder`. One that is finished is left alone, and so is its engine."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        if is_complete(run, plan):
            return Ending(State.FINISHED)
        return _drive(plan, journal, run, operator or Operator(), observer)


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
        return _drive(
            plan.with_budget(run.campaign.budget), journal, run, operator or Operator(), observer, checks
        )


def _check_verifiable(run: Run) -> None:
    """A verification ends as `finished`, which must not hide a campaign that is not."""
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no bench to verify on")
    best, verifying = run.best(), any(point.is_verification for point in run.points[-1:])
    ended = run.state is State.FINISHED or verifying or (best is not None and best.confirmed)
    if not run.state.is_live and not (ended and run.evaluations >= run.campaign.budget):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")


def _drive(
    plan: Plan,
    journal: Journal,
    earlier: Run | None,
    operator: Operator,
    observer: Observer | None,
    checks: Sequence[Proposal] = (),
) -> Ending:
    async def session() -> Ending:
        recorder = Recorder(journal, _elapsed_s(plan, earlier) if earlier else 0.0)
        recorder.add(Fact("budget", plan.campaign.budget))
        left_safe = earlier is None or earlier.state not in (State.CRASHED, State.UNSAFE)
        points = earlier.points if earlier else []
        with no_faster_than(operator.top_speed):
            return await Session(
                plan, recorder, points, operator, observer, left_safe=left_safe, checks=checks
            ).run()

    with (
        signals_to(operator),
        Inbox(journal.folder, operator, virtual=plan.virtual),
        asyncio.Runner(loop_factory=loop_for(virtual=plan.virtual)) as runner,
    ):
        return runner.run(session())


def _elapsed_s(plan: Plan, run: Run) -> float:
    """Bench time goes on from the last record. On a real bench, the time between sessions counts too."""
    with read_journal(run.folder) as journal:
        recorded_s = max([journal.latest_s(), *(it.started_s for it in run.points[-1:])])
    if plan.virtual:
        return recorded_s
    return max(recorded_s, (datetime.now(UTC) - datetime.fromisoformat(run.facts["created"])).total_seconds())
