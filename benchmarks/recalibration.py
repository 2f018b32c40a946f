"""From a base DCM that is 2 to 5 % off to a new one, on engines that were not used for tuning.

    python -m benchmarks.recalibration --out runs/recalibration

Everything steps through the real controller. The exported DCM is read as an ECU would read it, and judged
on the true engine. Results already in `out` are kept, so it can be resumed.
"""

import json
import math
import shutil
import statistics
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq

from benchmarks.engines import (
    FIRST_REPORTED,
    NEAR,
    campaign_of,
    complete,
    engine_of,
    optimum_of,
    stepping_text,
)
from controller.journal.records import Status
from controller.plan import make_plan
from drivers.files.dcm import Axis, DcmFile, Parameter, dcm_text
from dynotune.presenting.exports import as_dcm

JOBS = ("knocking-base", "diesel-base")
LOGS = 3
"""Experience is learned from the cold runs of so many first engines, and tried on the others."""
NODES = 5
"""On each of the ECU's axes."""
CLEARANCE = 0.02
RIPPLE = 0.25
"""How much a base's error varies from node to node, as a share of it."""

Maps = Mapping[str, Parameter]


def truth_of(variant: int, job: str, maps: Maps, cell: Mapping[str, float]) -> dict[str, float]:
    setpoints = {name: float(it.at(*cell.values())) for name, it in maps.items()}
    return engine_of(variant, job).steady({**cell, **setpoints})


def gaps_of(variant: int, job: str, maps: Maps, *, strict: bool = True) -> list[float]:
    """For each cell, the true BSFC over its optimum, less 1. If `strict`, infinite unless truly feasible."""
    campaign, gaps = campaign_of(job), []
    for cell in campaign.cells:
        truth, best = truth_of(variant, job, maps, cell), optimum_of(variant, job, **cell)
        assert best is not None, f"{job} {variant} has nothing feasible at {cell}"
        is_good = campaign.is_met_by(truth, cell) or not strict
        gaps.append(truth["bsfc"] / best.outputs["bsfc"] - 1 if is_good else math.inf)
    return gaps


def base_of(variant: int, job: str) -> Maps:
    """The cells' optima, carried to the ECU's nodes and put off in a random direction.

    It is off by 2 to 5 % on average. It keeps clear of the limits, in the cells and between them, and meets
    the constraints in at least two cells of three.
    """
    campaign, rng = campaign_of(job), np.random.default_rng(variant)
    lines = [np.array(it.values) for it in campaign.conditions.values()]
    axes = [
        Axis(np.linspace(it[0] - np.ptp(it) / 20, it[-1] + np.ptp(it) / 8, NODES).round(1)) for it in lines
    ]
    nodes = np.stack(np.meshgrid(*(it.values for it in axes), indexing="ij"), axis=-1)
    optima = [optimum_of(variant, job, **cell).setpoints for cell in campaign.cells]
    best = [[it[name] for name in campaign.actuators] for it in optima]
    best = RegularGridInterpolator(
        lines, np.reshape(best, (*map(len, lines), -1)), bounds_error=False, fill_value=None
    )(nodes)
    reach = np.array([min(-it.around[0], it.around[1]) for it in campaign.actuators.values()])
    between = [
        dict(zip(campaign.conditions, place, strict=True))
        for place in np.stack(np.meshgrid(*(np.linspace(it[0], it[-1], 7) for it in lines)), -1).reshape(
            -1, 2
        )
    ]

    def off_by(error: np.ndarray) -> Maps:
        return {
            name: Parameter(it.base, axes, (best + error)[..., axis].clip(it.min, it.max).round(3).ravel())
            for axis, (name, it) in enumerate(campaign.actuators.items())
        }

    def excess(size: float, error: np.ndarray, loss: float) -> float:
        return statistics.fmean(gaps_of(variant, job, off_by(size * error), strict=False)) - loss

    for _ in range(1000):
        loss, direction = rng.uniform(0.02, 0.05), rng.uniform(-1, 1, len(reach))
        error = (
            0.8
            * reach
            * direction
            / np.abs(direction).max()
            * rng.uniform(1 - RIPPLE, 1 + RIPPLE, best.shape)
        )
        if not excess(1, error, loss) > 0 > excess(0, error, loss):
            continue
        maps = off_by(error * brentq(excess, 0, 1, (error, loss), xtol=0.02))
        if np.isfinite(gaps_of(variant, job, maps)).mean() >= 2 / 3 and all(
            limit.margin(truth[name]) > CLEARANCE * limit.upper
            for truth in (truth_of(variant, job, maps, it) for it in between)
            for name, limit in campaign.limits.items()
        ):
            return maps
    raise RuntimeError(f"no base was found for {job} {variant}")


def recalibrate(
    variant: int, job: str, points: float, experience: Path | None, folder: Path
) -> dict[str, Any]:
    """`points` is the budget for each cell."""
    campaign, base = campaign_of(job), folder.parent / f"{job}-{variant}.dcm"
    shutil.rmtree(folder, ignore_errors=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    if not base.exists():
        base.write_text(dcm_text(base_of(variant, job).values()))
    policy = 'name = "auto"' + (f"\nexperience = '{experience.resolve()}'" if experience else "")
    text = stepping_text(variant, round(points * len(campaign.cells)), policy, job)
    plan = make_plan(text.replace("base.dcm", base.name), base.parent.resolve())
    run = complete(plan, folder)

    def read(text: str) -> Maps:
        return {name: DcmFile(text).parameter(it.base) for name, it in campaign.actuators.items()}

    return {
        "base": gaps_of(variant, job, read(base.read_text()), strict=False),
        "gaps": gaps_of(variant, job, read(as_dcm(run).text)),
        "points": sum(point.is_result for point in run.points) / len(campaign.cells),
        "retreats": sum(point.status is Status.LIMIT for point in run.points),
        "seconds beyond": plan.stations[0].driver.plant(plan.job).exposure.seconds,
    }


def learned(folders: list[Path], path: Path) -> Path:
    if not path.exists():
        subprocess.run([sys.executable, "-m", "dynotune", "learn", *folders, "--out", path], check=True)
    return path


def row(title: str, scores: list[dict[str, Any]]) -> str:
    bases, gaps = (
        [statistics.fmean(it["base"]) for it in scores],
        [gap for it in scores for gap in it["gaps"]],
    )
    feasible = [it for it in gaps if it < math.inf]
    cells = (
        title,
        f"{100 * min(bases):.1f} to {100 * max(bases):.1f} %",
        f"{statistics.fmean(it['points'] for it in scores):.1f}",
        f"{sum(it <= NEAR for it in gaps)} of {len(gaps)}",
        len(gaps) - len(feasible),
        f"{100 * statistics.median(feasible):.2f} % ({100 * max(feasible):.2f} %)",
        sum(it["retreats"] for it in scores),
        f"{sum(it['seconds beyond'] for it in scores):g}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 8,
    first: int = FIRST_REPORTED,
    job: list[str] | None = None,
    cold: Annotated[int, typer.Option(help="The budget for each cell.")] = 5,
    experienced: Annotated[int, typer.Option(help="Likewise, with experience; 0 leaves it out.")] = 2,
) -> None:
    def score(name: str, variant: int, points: int, experience: Path | None = None) -> dict[str, Any]:
        folder = out / f"{name}-{'experience' if experience else 'cold'}-{points}-{variant}"
        if not (path := folder.with_suffix(".json")).exists():
            path.write_text(json.dumps(recalibrate(variant, name, points, experience, folder)))
        return json.loads(path.read_text())

    print("| | Base off by | Points a cell | Good cells | Not feasible | Gap | Retreats | Seconds beyond |")
    variants = range(first, first + engines)
    for name in job or JOBS:
        print(row(f"{name}, cold", [score(name, it, cold) for it in variants]), flush=True)
        if experienced and engines > LOGS:
            logs = [out / f"{name}-cold-{cold}-{it}" for it in variants[:LOGS]]
            experience = learned(logs, out / f"{name}-{cold}.experience")
            scores = [score(name, it, experienced, experience) for it in variants[LOGS:]]
            print(row(f"{name}, experience", scores), flush=True)


if __name__ == "__main__":
    typer.run(main)
