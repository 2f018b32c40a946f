"""The best calibration for a campaign from points that are already there, with no bench."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.campaign.loading import facts_to_keep
from controller.journal import Journal, refuse_to_overwrite
from controller.journal.records import CHOSEN, Fact, Kind, Point, State, Status
from controller.plan.grid import check_base, check_mappable
from controller.results import is_feasible, maps
from controller.results.copies import copy_points
from controller.results.map_front import Member, front_fact
from controller.results.predicted_front import predicted_front
from controller.results.run import Run, campaign_facts, open_run, run_of
from controller.results.sources import observations_of
from drivers.files.errors import InputError, errors_in
from dynotune.desk.fitting import CannotFit, fit_observations
from dynotune.desk.offline_plan import OfflinePlan, load_offline_plan
from dynotune.desk.optimizing.forecast import Forecast
from dynotune.desk.optimizing.rivals import confirmed_in, is_beaten
from policies.choosing import fronts
from policies.choosing.chooser import Chooser
from policies.problem import Array

__all__ = ["optimize"]

BUDGET = 1
"""For the safe point. So a resume confirms the prediction, and searches only with `--budget`."""
_MEND = "measure more with: dynotune run CAMPAIGN --out DIR --from"


def optimize(folders: Sequence[Path], campaign_file: Path, out: Path) -> Run:
    """Write the whole run or nothing. Raises `InputError`, also where the data cannot tell."""
    refuse_to_overwrite(out)
    if not folders:
        raise InputError("name at least one run folder to take the points from")
    job = load_offline_plan(campaign_file)
    with errors_in(campaign_file):
        if not job.campaign.objectives:
            raise InputError("objectives: optimize needs one")
        check_mappable(job.campaign)
        check_base(job.campaign, job.guard)
    copies = copy_points(folders, job.campaign, job.problem)
    if copies.unread:
        raise InputError(f"{campaign_file}: the points have no reading of {', '.join(copies.unread)}")
    facts = campaign_facts(job.text, job.folder, out) | {
        **facts_to_keep(job.campaign),
        "campaign_file": campaign_file.resolve().name,
        "budget": BUDGET,
        "units": dict(copies.units),
        "benches": {},
        "state": State.FINISHED,
    }
    observations = observations_of(run_of(out, facts, list(copies.points), [], alive=False), job.problem)
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            forecast = Forecast(fit_observations(job.problem, observations), copies.units)
            found, members = (
                _map(job, forecast) if job.problem.grid else (_point(job, forecast, copies.points), [])
            )
            to_beat: Sequence[Point] = found
            for rival in confirmed_in(copies, job) if len(job.campaign.objectives) == 1 else ():
                if is_beaten(job.campaign, to_beat, rival):
                    to_beat = rival
                    found = [
                        _row(forecast, job.guard.snap(job.guard.vector(it.settings)), it.conditions)
                        for it in rival
                    ]
            facts["prediction"] = forecast.account(job.campaign, found)
    except (CannotFit, np.linalg.LinAlgError) as error:
        raise InputError(f"the data cannot tell: {error}; {_MEND} {' '.join(map(str, folders))}") from None
    rows = [replace(it, index=index) for index, it in enumerate(found, len(copies.points))]
    front = [front_fact(members, len(copies.points) + len(rows))] if len(members) > 1 else []
    with Journal(out, [*(Fact(*it) for it in facts.items()), *front, *copies.records, *rows]):
        pass
    return open_run(out)


def _point(job: OfflinePlan, forecast: Forecast, measured: Sequence[Point]) -> list[Point]:
    """The result, then the rest of any front, less what a reading has beaten in every objective."""
    candidates = fronts.best_settings(forecast.outlooks[0])
    rows = [_row(forecast, job.problem.from_unit(u), {}) for u in candidates if forecast.is_fit(0, u)]
    if not rows:
        raise CannotFit(forecast.describe_miss(job.campaign, candidates[0]))
    if len(job.campaign.objectives) > 1:
        feasible = [it for it in measured if is_feasible(job.campaign, it)]
        rows = [it for it in rows if not any(is_beaten(job.campaign, [it], [other]) for other in feasible)]
    return rows[:1] + [replace(it, remarks={}) for it in rows[1:]]


def _map(job: OfflinePlan, forecast: Forecast) -> tuple[list[Point], Sequence[Member]]:
    """The result's cells, and the whole front."""
    chooser = Chooser(job.problem, forecast.outlooks)
    front = predicted_front(chooser, fronts.best_calibrations(chooser, chooser.choose))
    rows = [
        _row(forecast, it.x, cell, it.loss)
        for index, (cell, it) in enumerate(zip(job.campaign.cells, front.most_even, strict=True))
        if it.x is not None and forecast.is_fit(index, job.problem.to_unit(it.x))
    ]
    if not rows:
        raise CannotFit("in no cell is a setting within the data likely to meet the constraints")
    return rows, front.members


def _row(forecast: Forecast, x: Array, conditions: Mapping[str, float], loss: float = 0.0) -> Point:
    return Point(
        0,
        Kind.PREDICTED,
        dict(zip(forecast.problem.actuators, x.tolist(), strict=True)),
        Status.PREDICTED,
        remarks={maps.LOSS: loss} if conditions else {CHOSEN: "by the models"},
        conditions=conditions,
        predicted=forecast.intervals(x),
    )
