"""Campaigns from Python."""

import json
import signal
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from controller import launch
from controller.findings import Ending
from controller.journal import refuse_to_overwrite
from controller.journal.records import State
from controller.operator import Operator, signals_to
from controller.plan import Plan, load_plan
from controller.results.copies import copy_points
from controller.results.run import open_run
from drivers.bench import Pace
from drivers.files.errors import InputError
from dynotune import name_clash
from dynotune.desk import optimizing
from dynotune.presenting import exports

_SIGNAL_POLL_S = 0.1

Folders = str | PathLike[str] | Iterable[str | PathLike[str]]


class CampaignStopped(Exception):
    """A fault or a limit ended the campaign. Unless `safe`, the safe point is not confirmed."""

    def __init__(self, reason: str, safe: bool) -> None:
        super().__init__(reason, safe)
        self.reason = reason
        self.safe = safe

    def __str__(self) -> str:
        return self.reason if self.safe else f"THE SAFE POINT IS NOT CONFIRMED: {self.reason}"


def run_campaign(
    campaign: str | PathLike[str], out: str | PathLike[str], *, yes: bool = False, start_from: Folders = ()
) -> dict[str, Any]:
    """Run a campaign file into the new run folder `out`, and return what `read_run` would.

    It begins with the points that this same engine gave in the runs to `start_from`.
    On a wire it moves nothing unless `yes`. Raises `InputError` or `CampaignStopped`.
    """
    with name_clash.explaining("simulators"):
        plan = load_plan(Path(campaign))
    refuse_to_overwrite(Path(out))
    earlier = _paths(start_from)
    copies = copy_points(earlier, plan.campaign, plan.policy.problem) if earlier else None
    return _conduct(partial(launch.start, copies=copies), plan, Path(out), yes)


def resume_campaign(
    folder: str | PathLike[str],
    *,
    budget: int | None = None,
    yes: bool = False,
    campaign: str | PathLike[str] | None = None,
) -> dict[str, Any]:
    """Go on with a run, with a new total `budget` or an amended `campaign`. Otherwise as `run_campaign`."""
    run = open_run(Path(folder))
    with name_clash.explaining("simulators"):
        amendment = None if campaign is None else launch.amendment_of(run, Path(campaign), budget)
        if amendment and amendment.changes:
            plan, going_on = amendment.plan, partial(launch.amend, amendment)
        else:
            plan, going_on = launch.plan_to_resume(run, budget), partial(launch.resume)
    return _conduct(going_on, plan, Path(folder), yes)


def confirm_point(folder: str | PathLike[str], point: int, *, yes: bool = False) -> dict[str, Any]:
    """Measure the point of this index again, and make it the result. If it fails: `CampaignStopped`."""
    with name_clash.explaining("simulators"):
        plan = launch.plan_to_confirm(open_run(Path(folder)), point)
    return _conduct(partial(launch.confirm, point), plan, Path(folder), yes)


def optimize(runs: Folders, campaign: str | PathLike[str], out: str | PathLike[str]) -> dict[str, Any]:
    """Predict the best calibration from the points of these runs, into the new run folder `out`.

    No bench is touched. Raises `InputError`, also where the data cannot tell.
    """
    with name_clash.explaining("simulators"):
        optimizing.optimize(_paths(runs), Path(campaign), Path(out))
    return read_run(out)


def read_run(folder: str | PathLike[str]) -> dict[str, Any]:
    """A run, finished or not, in the layout of the JSON export. Raises `InputError`."""
    document: dict[str, Any] = json.loads(exports.as_json(open_run(Path(folder))))
    return document


def _paths(folders: Folders) -> list[Path]:
    return [Path(folders)] if isinstance(folders, str | PathLike) else [Path(it) for it in folders]


def _conduct(
    drive: Callable[[Plan, Path, Operator], Ending], plan: Plan, folder: Path, yes: bool
) -> dict[str, Any]:
    if plan.has(Pace.WIRE) and not yes:
        raise InputError("this campaign moves a real engine, and was not started; pass yes=True")
    operator = Operator()
    # In a thread of its own, since the caller may have an event loop running, as a notebook has.
    with signals_to(operator), ThreadPoolExecutor(1, "campaign") as thread:
        try:
            running = thread.submit(drive, plan, folder, operator)
            while not wait([running], _SIGNAL_POLL_S).done:
                pass
        except BaseException:
            operator.stop()
            raise
    ending = running.result()
    # An early end is never a mere return value, or a script's loop would go on to its next campaign.
    if ending.state is State.INTERRUPTED:
        raise KeyboardInterrupt if ending.stop_signal == signal.SIGINT else SystemExit(ending.exit_code)
    if ending.state is not State.FINISHED:
        raise CampaignStopped(ending.reason, safe=ending.state is State.STOPPED)
    return read_run(folder)
