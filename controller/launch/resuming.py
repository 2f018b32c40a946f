"""Going on with a run as it is."""

from pathlib import Path

from controller.campaign import MAX_BUDGET
from controller.findings import Ending
from controller.journal import Journal
from controller.journal.records import State
from controller.launch.last_position import has_started
from controller.launch.sessions import calibrate, check_not_live
from controller.operator import Operator
from controller.plan import Plan, make_plan
from controller.results.run import Run, open_run
from controller.session import Observer
from drivers.files.errors import InputError


def plan_to_resume(run: Run, budget: int | None = None) -> Plan:
    """The campaign as it was run, with a new total `budget` if one is given.

    Once `[stop] within` has ended the search, a budget takes its place.
    """
    check_resumable(run, budget)
    try:
        plan = make_plan(run.facts["campaign"], run.campaign_folder, run.kept)
    except InputError as error:
        raise InputError(
            f"the campaign in {run.folder} cannot run as it is: {error}\n"
            f"To mend it, use: dynotune resume {run.folder} --campaign FILE"
        ) from error
    if (budget and budget > run.evaluations and run.early_end()) or run.facts.get("within", True) is None:
        plan = plan.without_early_end()
    return plan.with_budget(budget or run.campaign.budget)


def check_resumable(run: Run, budget: int | None, key: str = "--budget") -> None:
    check_not_live(run)
    if run.imported_from:  # Its engine, its day and its cell may all be other ones.
        raise InputError(
            f"{run.folder} is an import of {run.imported_from}, so there is nothing to resume; "
            "if it is of this engine, give it to dynotune run --from or to dynotune optimize; "
            "if not, use dynotune learn on it, and run a new campaign with that experience"
        )
    if budget and key == "--budget" and not run.campaign.objectives:
        raise InputError(
            f"{run.folder} has no objective to search for; give one with --campaign FILE, and the "
            "budget there"
        )
    least = max(run.evaluations, 1)
    if budget is not None and not least <= budget <= MAX_BUDGET:
        raise InputError(f"{key} is the new total: from {least}, which are spent, to {MAX_BUDGET}")


def is_complete(run: Run, plan: Plan) -> bool:
    """Whether resuming would have nothing to do."""
    return run.state is State.FINISHED and run.has_searched_enough(plan.campaign) and has_started(run)


def resume(
    plan: Plan, folder: Path, operator: Operator | None = None, observer: Observer | None = None
) -> Ending:
    """Go on with the run in `folder`. One that is finished is left alone, and so is its engine."""
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        if is_complete(run, plan):
            return Ending()
        return calibrate(plan, journal, run, operator, observer)
