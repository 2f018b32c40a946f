"""One session on a journal: its clock, its event loop, and the operator's line to it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime

from controller.agenda.agenda import SessionRequest
from controller.clock import loop_for, no_faster_than
from controller.findings import Ending
from controller.journal import Journal, read_journal
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, Point
from controller.launch.last_position import has_started, is_left_safe, last_written, left_at, proven_home
from controller.operator import Operator, signals_to
from controller.operator.inbox import Inbox
from controller.plan import BenchPlan, Plan, kept_files
from controller.results import ecu_notes
from controller.results.run import Run
from controller.session import Observer, Session, SessionStart
from drivers.files.errors import InputError


def differences(run: Run) -> list[str]:
    """How the files on disk differ from those that the run was started with."""
    return kept_files.differences(run.facts, run.folder, run.campaign_folder)


def check_not_live(run: Run) -> None:
    if run.state.is_live:
        raise InputError(f"another dynotune is running in {run.folder}")


def calibrate(
    plan: Plan,
    journal: Journal,
    earlier: Run | None,
    operator: Operator | None,
    observer: Observer | None,
    *,
    points: Sequence[Point] = (),
    request: SessionRequest | None = None,
) -> Ending:
    """A new run has no `earlier` state, and may begin with `points` from elsewhere."""
    ecu_notes.claim(plan.campaign, journal.folder)
    attending, changes = operator or Operator(), differences(earlier) if earlier else []
    start = _start_of(earlier, plan) if earlier else SessionStart(points)

    def session(recorder: Recorder) -> Awaitable[Ending]:
        recorder.add(Fact("budget", plan.campaign.budget))
        recorder.add(Fact("within", plan.campaign.stop.within))
        if changes:
            recorder.event("files differ", logging.WARNING, reason=" ".join(map(str.strip, changes)))
        return Session(plan, recorder, start, attending, observer, request or SessionRequest()).run()

    return drive(plan, journal, earlier, attending, session)


def _start_of(run: Run, plan: Plan) -> SessionStart:
    unseen = left_at(run, plan) if run.amendments and not has_started(run) else {}
    return SessionStart(
        run.points, is_left_safe(run), proven_home(run, plan), unseen, last_written(run, plan)
    )


def drive(
    plan: BenchPlan,
    journal: Journal,
    earlier: Run | None,
    operator: Operator,
    work: Callable[[Recorder], Awaitable[Ending]],
) -> Ending:
    async def session() -> Ending:
        with no_faster_than(operator.top_speed):
            if earlier is None:
                return await work(Recorder(journal, 0.0))
            return await work(Recorder(journal, elapsed_s(plan, earlier), earlier.facts))

    try:
        with (
            signals_to(operator),
            Inbox(journal.folder, operator, virtual=plan.virtual),
            asyncio.Runner(loop_factory=loop_for(virtual=plan.virtual)) as runner,
        ):
            return runner.run(session())
    finally:
        ecu_notes.withdraw(journal.folder)


def elapsed_s(plan: BenchPlan, run: Run) -> float:
    """Bench time goes on from the last record. On a real bench, the time between sessions counts too."""
    with read_journal(run.folder) as journal:
        recorded_s = max([journal.latest_s(), *(it.started_s for it in run.points[-1:])])
    if plan.virtual:
        return recorded_s
    return max(recorded_s, (datetime.now(UTC) - datetime.fromisoformat(run.facts["created"])).total_seconds())
