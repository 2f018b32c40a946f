"""Taking the engine of a run to the safe point, after a crash."""

import contextlib
from pathlib import Path

from controller import parking
from controller.campaign import tables
from controller.campaign.loading import load_campaign
from controller.findings import Ending, Finding, Found
from controller.journal import Journal
from controller.journal.records import State
from controller.launch.last_position import last_written, left_at, proven_home
from controller.launch.sessions import check_not_live, drive
from controller.operator import Operator
from controller.plan import BenchPlan, bench_plan_of
from controller.results import ecu_notes
from controller.results.run import Run, open_run
from drivers.files.errors import InputError


def plan_to_park(run: Run) -> BenchPlan:
    """The run's benches and its guard. Its policy, and the policy's files, may be gone."""
    check_not_live(run)
    if run.imported_from:
        raise InputError(f"{run.folder} is an import of {run.imported_from}, so it has no engine to park")
    try:
        campaign = load_campaign(tables.parse(run.facts["campaign"]), run.campaign_folder, run.kept)
        plan = bench_plan_of(campaign, run.campaign_folder, run.facts.get("passage"))
    except InputError as error:
        raise InputError(f"the benches of {run.folder} cannot be used: {error}") from error
    return plan.for_moving(proven_home(run, plan))


def park(plan: BenchPlan, folder: Path, operator: Operator | None = None) -> Ending:
    """Take the engine of the run in `folder` to the safe point. `FINISHED` says that it is there."""
    operator = operator or Operator()
    with Journal(folder) as journal:
        run = open_run(folder, held=True)
        with contextlib.suppress(InputError):  # Nothing keeps an engine from going home.
            ecu_notes.claim(plan.campaign, folder)
        unseen, written = left_at(run, plan), last_written(run, plan)
        ending = drive(
            plan,
            journal,
            run,
            operator,
            lambda it: parking.park(plan, it, operator, run, unseen, written),
        )
    if ending.state is not State.UNSAFE:
        try:
            ecu_notes.check_as_found(plan.campaign, folder)
        except InputError as error:  # Only the other run's journal can put those nodes back.
            return ending.with_(Finding(Found.MAP_LEFT, f"This run is parked, but {error}"))
    return ending
