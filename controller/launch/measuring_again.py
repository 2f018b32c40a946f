"""More measurements on a run that has ended, at no cost to its budget."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from controller import results
from controller.agenda.agenda import Chosen, SessionRequest
from controller.errors import Refusal
from controller.findings import Ending, Finding, Found
from controller.journal import Journal
from controller.journal.records import SUGGESTED, Fact, Kind, State
from controller.launch.resuming import is_complete, plan_to_resume
from controller.launch.sessions import calibrate
from controller.operator import Operator
from controller.plan import Plan
from controller.plan.grid import cells_at
from controller.results.map_front import members_of
from controller.results.run import Run, open_run
from controller.results.summary import summary_of
from controller.session import Observer
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from policies.problem import Proposal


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
        request = SessionRequest([(Kind.REFERENCE, it) for it in checks])
        return calibrate(
            plan.with_budget(run.campaign.budget), journal, run, operator, observer, request=request
        )


def one_more(plan: Plan, given: Mapping[str, float], remarks: Mapping[str, str]) -> Proposal:
    """An operator's point for a run that has ended. Raises `InputError` if the guard would refuse it."""
    guard, conditions = plan.guard, plan.campaign.conditions
    for name in (it for it in given if it not in (*guard.names, *conditions)):
        raise InputError(
            f'"{name[:128]}" is nothing that this campaign sets; {suggestion(name[:128], guard.names)}'
        )
    if missing := [name for name in guard.names if name not in given]:
        raise InputError(f"give a value for {', '.join(missing)} too")
    try:
        x = guard.admit(guard.vector(given))
    except Refusal as refusal:
        raise InputError(f"the guard refuses this point: {refusal}") from None
    aimed = [it for it in conditions if it not in guard.names]
    cells = [
        it for it in cells_at(plan.policy.problem, x) if all(it[name] == given.get(name) for name in aimed)
    ]
    return Proposal(
        x, remarks={SUGGESTED: "by the operator", **remarks}, conditions=cells[0] if len(cells) == 1 else {}
    )


def measure(
    point: Proposal,
    plan: Plan,
    folder: Path,
    operator: Operator | None = None,
    observer: Observer | None = None,
) -> Ending:
    """Measure `one_more` point. A campaign that was not complete stays to be resumed."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        ending = calibrate(
            plan, journal, run, operator, observer, request=SessionRequest([(Kind.PLAN, point)])
        )
        if ending.state is State.FINISHED and not is_complete(run, plan):
            reason = "one more point was measured, and the campaign itself has not ended"
            journal.write([Fact("reason", reason), Fact("state", State.INTERRUPTED)])
    return ending


def plan_to_confirm(run: Run, index: int) -> Plan:
    """The campaign as it was run, if it is over and that point is fit to be its result."""
    plan = plan_to_resume(run)
    _choosable(run, plan, index)
    return plan


def confirm(
    index: int, plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Measure a point again. If it holds, it is the result; if not, the result stays as it was."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        ending = calibrate(
            plan,
            journal,
            run,
            operator,
            observer,
            request=SessionRequest(chosen=_choosable(run, plan, index)),
        )
    run = open_run(folder)
    if ending.state is State.FINISHED and run.campaign.conditions:
        if any(it.is_result and it.point == index for it in summary_of(run).map_front):
            return ending
        return ending.with_(
            Finding(Found.FAULT, f"point {index} failed its confirmation, and is not the result")
        )
    if ending.state is not State.FINISHED or not (tries := results.confirmations(run.points)):
        return ending
    if results.is_confirmed(run.campaign, visits := tries[-1]):
        return ending
    why = visits[-1].note or results.describe_misses(run.campaign, results.mean_reading(visits))
    return ending.with_(
        Finding(Found.FAULT, f"point {index} failed its confirmation, and is not the result: {why}")
    )


def _choosable(run: Run, plan: Plan, index: int) -> Chosen:
    campaign, listing = run.campaign, f"dynotune status {run.folder} lists the front"
    if not campaign.budget:
        raise InputError(f"{run.folder} has only measured a plan, so it has no result to choose")
    if campaign.conditions and len(campaign.objectives) < 2:
        raise InputError(f"{run.folder} is a map, whose cells are confirmed together; --point is for a front")
    if not run.has_searched_enough() and not results.predictions(run.points):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")
    if campaign.conditions:
        members = members_of(run)
        if not 0 <= index < len(members):
            raise InputError(f"--point {index}: the front has {len(members)} calibrations, from 0; {listing}")
        pairs = zip(members[index], campaign.cells, strict=True)
        return Chosen(
            index, [plan.guard.vector({**cell, **it.setpoints}) if it else None for it, cell in pairs]
        )
    if not 0 <= index < len(run.points):
        raise InputError(f"--point {index}: the points are 0 to {len(run.points) - 1}; {listing}")
    point = next((it for it in results.without_outliers(run.points) if it.index == index), run.points[index])
    try:
        plan.guard.admit(plan.guard.vector(point.setpoints))
    except Refusal as refusal:
        raise InputError(f"--point {index}: the guard refuses it: {refusal}") from None
    if not point.predicted and not results.is_feasible(campaign, point):
        why = point.note or results.describe_misses(campaign, point.measured) or point.status
        raise InputError(f"--point {index}: it is not feasible ({why}); {listing}")
    if results.place(point.setpoints) in results.refuted(campaign, run.points):
        raise InputError(
            f"--point {index}: at another visit it met a limit or missed a constraint; {listing}"
        )
    return Chosen(index, [plan.guard.vector(point.setpoints)])


def _check_verifiable(run: Run) -> None:
    """A verification ends as `finished`, which must not hide a campaign that is not."""
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no bench to verify on")
    best, verifying = run.best(), any(point.is_verification for point in run.points[-1:])
    ended = run.state is State.FINISHED or verifying or (best is not None and best.confirmed)
    if not run.state.is_live and not (ended and run.has_searched_enough()):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")
