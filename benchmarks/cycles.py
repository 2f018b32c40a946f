"""A cycle of 8 cells with a cap on the mean NOx, from a base DCM, on engines that were not used for tuning.

    python -m benchmarks.cycles --out runs/cycles

Everything steps through the real controller. Results already in `out` are kept, so it can be resumed.
"""

import json
import math
import shutil
import statistics
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy.optimize import minimize

from benchmarks.engines import FIRST_REPORTED, complete, engine_of, stepping_text
from benchmarks.recalibration import base_of
from controller.journal.records import Status
from controller.plan import Plan, make_plan
from drivers.dcm import dcm_text

JOBS = ("knocking-cycle", "diesel-cycle")
NEAR = 0.005
STEP = 1e-5

Map = Sequence[Mapping[str, float]]
"""The conditions and setpoints of each cell."""


def plan_of(variant: int, job: str, budget: int, folder: Path) -> Plan:
    """The base is that of `benchmarks.recalibration`, which was made with no thought of this cap."""
    if not (base := folder / f"{job.replace('cycle', 'base')}-{variant}.dcm").exists():
        base.write_text(dcm_text(base_of(variant, job.replace("cycle", "base")).values()))
    return make_plan(stepping_text(variant, budget, job=job).replace("base.dcm", base.name), folder.resolve())


def true_totals(plan: Plan, variant: int, cells: Map) -> dict[str, float]:
    """The BSFC is infinite unless every cell meets its own constraints and limits."""
    campaign, engine = plan.campaign, engine_of(variant, plan.campaign.name)
    truths = [engine.steady(it) for it in cells]
    totals = {name: float(np.dot(campaign.weights, [it[name] for it in truths])) for name in ("bsfc", "nox")}
    return totals if all(map(campaign.is_met_by, truths)) else totals | {"bsfc": math.inf}


def best_map(plan: Plan, variant: int, starts: Sequence[Map], *, in_every_cell: bool = False) -> float:
    """The least true mean BSFC within the job's ranges, by SLSQP; infinite if the cap cannot be met."""
    campaign, problem, engine = plan.campaign, plan.policy.problem, engine_of(variant, plan.campaign.name)
    cap, weights, count = campaign.cycle_constraints["nox"].upper, np.array(campaign.weights), len(starts[0])
    bounds = {name: it.upper for name, it in (campaign.limits | campaign.constraints).items()} | {"nox": cap}
    held, size = len(campaign.conditions), len(campaign.actuators)
    places = problem.to_unit(np.array([plan.guard.vector(it) for it in starts[0]]))[:, :held]

    @cache
    def read(cell: int, u: tuple[float, ...]) -> np.ndarray:
        """The BSFC, then each bounded channel as a share of its bound."""
        x = problem.unrounded(np.append(places[cell], u))
        truth = engine.steady(dict(zip(problem.actuators, x.tolist(), strict=True)))
        return np.array([truth["bsfc"], *(truth[name] / bound for name, bound in bounds.items())])

    def values(z: np.ndarray) -> np.ndarray:
        return np.array([read(cell, tuple(u)) for cell, u in enumerate(z.reshape(count, size))]).ravel()

    def slopes(z: np.ndarray) -> np.ndarray:
        return np.array([values(it) - values(z) for it in z + STEP * np.eye(len(z))]).T / STEP

    picks = np.eye(len(bounds) + 1)
    cost, mean_nox = np.kron(weights, picks[0]), np.kron(weights, picks[-1])
    rows = np.vstack([np.kron(np.eye(count), picks[1 : None if in_every_cell else -1]), mean_nox])
    ends = [
        plan.guard.vector(cell | {name: getattr(it, end) for name, it in campaign.actuators.items()})
        for end in ("min", "max")
        for cell in campaign.cells
    ]
    box = problem.to_unit(np.array(ends))[:, held:].clip(0, 1).reshape(2, -1).T
    found = [
        minimize(
            lambda z: cost @ values(z),
            problem.to_unit(np.array([plan.guard.vector(it) for it in start]))[:, held:].ravel(),
            jac=lambda z: cost @ slopes(z),
            method="SLSQP",
            bounds=box,
            constraints={
                "type": "ineq",
                "fun": lambda z: -np.log(rows @ values(z)),
                "jac": lambda z: -rows @ slopes(z) / (rows @ values(z))[:, None],
            },
            options={"ftol": 5e-4, "maxiter": 40},
        )
        for start in starts
    ]
    return min((it.fun for it in found if (rows @ values(it.x)).max() < 1 + 1e-3), default=math.inf)


def calibrate(variant: int, job: str, budget: int, folder: Path) -> dict[str, Any]:
    shutil.rmtree(folder, ignore_errors=True)
    plan = plan_of(variant, job, budget, folder.parent)
    run, campaign = complete(plan, folder), plan.campaign
    base = [it | {name: own.safe_at(it) for name, own in campaign.actuators.items()} for it in campaign.cells]
    found = [
        kept | dict(it.calibration.setpoints if it.calibration else {})
        for kept, it in zip(base, run.map(), strict=True)
    ]
    totals = true_totals(plan, variant, found)
    best = best_map(plan, variant, [base, found])
    return {
        "gap": totals["bsfc"] / best - 1,
        "nox": totals["nox"] / campaign.cycle_constraints["nox"].upper,
        "base nox": true_totals(plan, variant, base)["nox"] / campaign.cycle_constraints["nox"].upper,
        "every cell": best_map(plan, variant, [found, base], in_every_cell=True) / best - 1,
        "points": sum(point.is_result for point in run.points),
        "retreats": sum(point.status is Status.LIMIT for point in run.points),
        "seconds beyond": plan.stations[0].driver.plant(plan.job).exposure.seconds,
    }


def row(job: str, scores: list[dict[str, Any]]) -> str:
    def spread(key: str, digits: int) -> str:
        each = sorted(100 * it[key] for it in scores)
        return f"{statistics.median(each):.{digits}f} % ({each[0]:.{digits}f} to {each[-1]:.{digits}f})"

    cells = (
        job,
        f"{statistics.fmean(it['points'] for it in scores):.0f}",
        f"{sum(it['nox'] <= 1 and it['gap'] <= NEAR for it in scores)} of {len(scores)}",
        spread("base nox", 0),
        spread("nox", 1),
        spread("gap", 2),
        spread("every cell", 2),
        sum(it["retreats"] for it in scores),
        f"{sum(it['seconds beyond'] for it in scores):g}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 5,
    first: int = FIRST_REPORTED,
    job: list[str] | None = None,
    budget: int = 64,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    print("| | Points | Good | Base's NOx | NOx | Gap | Cap on every cell | Retreats | Seconds beyond |")
    for name in job or JOBS:
        paths = {it: out / f"{name}-{budget}-{it}.json" for it in range(first, first + engines)}
        for variant, path in paths.items():
            if not path.exists():
                path.write_text(json.dumps(calibrate(variant, name, budget, path.with_suffix(""))))
        print(row(name, [json.loads(path.read_text()) for path in paths.values()]), flush=True)


if __name__ == "__main__":
    typer.run(main)
