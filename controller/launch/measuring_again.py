"""More measurements on a run that has ended, at no cost to its budget."""

from collections.abc import Sequence
from pathlib import Path

from controller import results
from controller.errors import Refusal
from controller.findings import Ending, Finding, Found
from controller.journal import Journal
from controller.journal.records import Point, State
from controller.launch.resuming import plan_to_resume
from controller.launch.sessions import calibrate
from controller.operator import Operator
from controller.plan import Plan
from controller.results.run import Run, open_run
from controller.session import Observer
from drivers.files.errors import InputError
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
        return calibrate(
            plan.with_budget(run.campaign.budget), journal, run, operator, observer, checks=checks
        )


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
        ending = calibrate(plan, journal, run, operator, observer, chosen=_choosable(run, plan, index))
    run = open_run(folder)
    if ending.state is not State.FINISHED or not (tries := results.confirmations(run.points)):
        return ending
    if results.is_confirmed(run.campaign, visits := tries[-1]):
        return ending
    why = visits[-1].note or results.describe_misses(run.campaign, results.mean_reading(visits))
    return ending.with_(
        Finding(Found.FAULT, f"point {index} failed its confirmation, and is not the result: {why}")
    )


def _choosable(run: Run, plan: Plan, index: int) -> Point:
    campaign, listing = run.campaign, f"dynotune status {run.folder} lists the front"
    if campaign.conditions:
        raise InputError(f"{run.folder} is a map, whose cells are confirmed together; --point is for a front")
    if not run.has_searched_enough() and not results.predictions(run.points):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")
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
    return point


def _check_verifiable(run: Run) -> None:
    """A verification ends as `finished`, which must not hide a campaign that is not."""
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no bench to verify on")
    best, verifying = run.best(), any(point.is_verification for point in run.points[-1:])
    ended = run.state is State.FINISHED or verifying or (best is not None and best.confirmed)
    if not run.state.is_live and not (ended and run.has_searched_enough()):
        raise InputError(f"{run.folder} is {run.state}; first finish it with: dynotune resume {run.folder}")
