"""The best calibration for a campaign from points that are already there, with no bench."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.agenda.planner import LocalHost
from controller.campaign.loading import facts_to_keep
from controller.journal import Journal, refuse_to_overwrite
from controller.journal.records import CHOSEN, Fact, Kind, Point, State, Status
from controller.plan import PolicyRecipe, policy_recipe
from controller.results import maps
from controller.results.copies import copy_points
from controller.results.run import Run, campaign_facts, open_run, run_of
from controller.results.sources import observations_of
from drivers.files.errors import InputError, errors_in
from dynotune.desk.fitting import CannotFit, fit_observations
from dynotune.desk.offline_plan import OfflinePlan, load_offline_plan
from dynotune.desk.optimizing.forecast import Forecast
from policies.predicting import Predictor
from policies.problem import Array, Mask, Observation, Rules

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
        recipe = job.campaign.conditions and policy_recipe(job.campaign, job.guard, job.units, job.folder)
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
            found = list(_map(recipe, forecast, observations) if recipe else _point(job, forecast))
            facts["prediction"] = forecast.account(job.campaign, found)
    except (CannotFit, np.linalg.LinAlgError) as error:
        raise InputError(f"the data cannot tell: {error}; {_MEND} {' '.join(map(str, folders))}") from None
    rows = [replace(it, index=index) for index, it in enumerate(found, len(copies.points))]
    with Journal(out, [*(Fact(*it) for it in facts.items()), *copies.records, *rows]):
        pass
    return open_run(out)


def _point(job: OfflinePlan, forecast: Forecast) -> Iterator[Point]:
    """The result, then the rest of any front."""
    candidates = forecast.predictor.candidates()
    if not forecast.predictor.is_fit(candidates[:1])[0]:
        raise CannotFit(forecast.describe_miss(job.campaign, candidates[0]))
    for place, u in enumerate(candidates):
        yield replace(
            _row(forecast, job.problem.from_unit(u)), remarks={} if place else {CHOSEN: "by the models"}
        )


def _map(recipe: PolicyRecipe, forecast: Forecast, observations: Sequence[Observation]) -> Iterator[Point]:
    """The campaign's own policy smooths the map, as at the end of a search."""
    problem = recipe.problem
    assert problem.grid is not None
    assert problem.rules is not None
    narrowed = replace(problem, rules=_WithinData(problem.rules, forecast.predictor))
    choices = LocalHost(replace(recipe, problem=narrowed)).answer(observations, "recommend_map", {})
    count = 0
    for cell, choice in zip(problem.grid.cells, choices, strict=True):
        if choice.x is None:
            continue
        x = problem.rules.snap(np.where(np.isnan(cell.fixed), choice.x, cell.fixed))
        if problem.rules.permits(x) and forecast.predictor.at(cell).is_fit(problem.to_unit(x)[None])[0]:
            count += 1
            yield replace(_row(forecast, x), remarks={maps.LOSS: choice.loss}, conditions=cell.conditions)
    if not count:
        raise CannotFit("in no cell is a setting within the data likely to meet the constraints")


def _row(forecast: Forecast, x: Array) -> Point:
    setpoints = dict(zip(forecast.predictor.problem.actuators, x.tolist(), strict=True))
    return Point(0, Kind.PREDICTED, setpoints, Status.PREDICTED, predicted=forecast.intervals(x))


@dataclass(frozen=True)
class _WithinData:
    """To a policy, the end of the data is one more interlock."""

    rules: Rules
    predictor: Predictor

    def snap(self, x: Array) -> Array:
        return self.rules.snap(x)

    def permits(self, x: Array) -> Mask:
        u = self.predictor.problem.to_unit(x.reshape(-1, x.shape[-1]))
        return self.rules.permits(x) & self.predictor.is_supported(u).reshape(x.shape[:-1])
