"""A 4 x 4 map on new engines: cold, with experience, and as 16 separate campaigns.

    python -m benchmarks.maps --out runs/maps

Everything steps through the real controller. Results already in `out` are kept, so it can be resumed.
"""

import itertools
import json
import math
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy.optimize import minimize

from benchmarks.engines import FIRST_REPORTED, campaign_of, complete, stepping_text
from controller.journal.records import Status
from controller.plan import make_plan
from controller.results.maps import MapCell
from controller.results.run import Run
from simulators.engine import Engine
from simulators.optimum import Optimum, true_optimum

FIRST_LOGGED, LOGS = 2000, 8
COLD_BUDGET, EXPERIENCED_BUDGET, SEPARATE_BUDGET = 172, 46, 40
"""The first two leave room for the confirmations within 12 and 4 points a cell."""
NEAR = 0.015
CAMPAIGN = campaign_of("gasoline-map")


def map_text(variant: int, budget: int, experience: Path | None = None) -> str:
    text = stepping_text(variant, budget, job="gasoline-map")
    return text + (f"\n[policy]\nexperience = '{experience.resolve()}'\n" if experience else "")


def cell_text(variant: int, speed: float, load: float) -> str:
    """One cell as a campaign of its own, on an engine that is already at its speed."""
    text = re.sub(r"\[conditions\]\n.*\n.*\n|, max_gradient = 8", "", map_text(variant, SEPARATE_BUDGET))
    band = f"min = {load - 0.5}, max = {load + 0.5}"
    return text.replace('near = "load", within = 0.5', band) + f"fixed = {{ speed = {speed} }}\n"


@cache
def optimum(variant: int, speed: float, load: float) -> Optimum | None:
    box = {name: (it.min, it.max) for name, it in CAMPAIGN.actuators.items()}
    at_cell = {name: it.at({"load": load}) for name, it in CAMPAIGN.constraints.items()}
    bounds = {name: (it.lower, it.upper) for name, it in at_cell.items()}
    return true_optimum(Engine(variant), "bsfc", box, bounds, {"speed": speed})


def gap(variant: int, cell: Mapping[str, float], setpoints: Mapping[str, float]) -> float:
    """The true BSFC over the best at the load that the setpoints give, less 1; infinite unless feasible.

    So leaning on the band around the cell's load gains nothing.
    """
    engine, best = Engine(variant), optimum(variant, **cell)
    truth = engine.steady({**setpoints, "speed": cell["speed"]})
    if not best or not CAMPAIGN.is_met_by(truth, cell):
        return math.inf
    lower, upper = np.array([(it.min, it.max) for it in CAMPAIGN.actuators.values()]).T

    @cache
    def read(*u: float) -> dict[str, float]:
        x = dict(zip(CAMPAIGN.actuators, lower + np.array(u) * (upper - lower), strict=True))
        return engine.steady(x | {"speed": cell["speed"]})

    hottest = CAMPAIGN.constraints["t_exh"].upper
    rules = [
        {"type": "eq", "fun": lambda u: read(*u)["bmep"] - truth["bmep"]},
        {"type": "ineq", "fun": lambda u: (hottest - read(*u)["t_exh"]) / 100},
    ]
    starts = (np.array([it[name] for name in CAMPAIGN.actuators]) for it in (best.setpoints, setpoints))
    found = [
        minimize(
            lambda u: read(*u)["bsfc"] / 10,
            (x - lower) / (upper - lower),
            bounds=[(0, 1)] * len(x),
            constraints=rules,
            options={"eps": 1e-5},
        )
        for x in starts
    ]
    return truth["bsfc"] / min([truth["bsfc"], *(10 * it.fun for it in found if it.success)]) - 1


def shape(variant: int, cells: Sequence[MapCell]) -> dict[str, list[float]]:
    """How far each true load is from its breakpoint, and how far the wastegate turns back in a row."""
    found = [{**it.conditions, **it.calibration.setpoints} for it in cells if it.calibration]
    rows = [
        [it["wastegate"] for it in found if it["load"] == load] for load in CAMPAIGN.conditions["load"].values
    ]
    return {
        "load misses": [abs(Engine(variant).steady(it)["bmep"] - it["load"]) for it in found],
        "zigzags": [float(np.abs(np.diff(it)).sum() - abs(it[-1] - it[0])) / 2 for it in rows if len(it) > 2],
    }


def run(text: str, folder: Path) -> tuple[Run, dict[str, float]]:
    """With what it cost the engine."""
    shutil.rmtree(folder, ignore_errors=True)
    plan = make_plan(text, Path())
    finished = complete(plan, folder)
    speeds = [point.setpoints.get("speed") for point in finished.points]
    return finished, {
        "points": sum(point.is_result for point in finished.points),
        "seconds beyond": plan.stations[0].driver.plant(plan.job).exposure.seconds,
        "retreats": sum(point.status is Status.LIMIT for point in finished.points),
        "speed changes": sum(one != other for one, other in itertools.pairwise(speeds)),
    }


def whole_map(budget: int, experience: Path | None, variant: int, folder: Path) -> dict[str, Any]:
    finished, cost = run(map_text(variant, budget, experience), folder)
    cells = [it for it in finished.map() if it.calibration or optimum(variant, **it.conditions)]
    gaps = [gap(variant, it.conditions, it.calibration.setpoints) if it.calibration else None for it in cells]
    return cost | {"gaps": gaps} | shape(variant, cells)


def separately(variant: int, folder: Path) -> dict[str, Any]:
    """An oracle stops each campaign at its first good point, and skips those that cannot succeed."""
    total = {"points": 0, "seconds beyond": 0.0, "retreats": 0, "speed changes": 3, "gaps": []}
    for cell in (it for it in CAMPAIGN.cells if optimum(variant, **it)):
        finished, cost = run(cell_text(variant, **cell), folder)
        gaps = [gap(variant, cell, it.setpoints) for it in finished.points if it.costs_budget]
        needed = next((count for count, it in enumerate(gaps, 1) if it <= NEAR), len(gaps))
        total["points"] += needed + 1
        total["gaps"].append(best if math.isfinite(best := min(gaps[:needed])) else None)
        for key in ("seconds beyond", "retreats"):
            total[key] += cost[key]
    return total


def learned(out: Path) -> Path:
    folders = [out / "logs" / str(variant) for variant in range(FIRST_LOGGED, FIRST_LOGGED + LOGS)]
    if not (path := out / "maps.experience").exists():
        for folder in folders:
            run(map_text(int(folder.name), COLD_BUDGET), folder)
        subprocess.run([sys.executable, "-m", "dynotune", "learn", *folders, "--out", path], check=True)
    return path


def row(method: str, scores: list[dict[str, Any]]) -> str:
    gaps = [it for score in scores for it in score["gaps"]]
    found, points = [it for it in gaps if it is not None], [score["points"] for score in scores]

    def spread(key: str, form: str) -> str:
        each = [it for score in scores for it in score.get(key, ())]
        return f"{statistics.median(each):{form}} ({max(each):{form}})" if each else ""

    cells = (
        method,
        f"{statistics.fmean(points):.0f} ({max(points)})",
        f"{sum(it <= NEAR for it in found)} of {len(gaps)}",
        f"{100 * statistics.median(found):.2f} % ({100 * max(found):.2f} %)",
        gaps.count(None),
        spread("load misses", ".2f"),
        spread("zigzags", ".0f"),
        f"{statistics.fmean(it['speed changes'] for it in scores):.0f}",
        sum(it["retreats"] for it in scores),
        f"{sum(it['seconds beyond'] for it in scores):g}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 5,
    first: int = FIRST_REPORTED,
    only: list[str] | None = None,
) -> None:
    methods: dict[str, Callable[[int, Path], dict[str, Any]]] = {
        "cold": partial(whole_map, COLD_BUDGET, None),
        "cold, half the budget": partial(whole_map, COLD_BUDGET // 2, None),
        "experience": lambda *where: whole_map(EXPERIENCED_BUDGET, learned(out), *where),
        "separate": separately,
    }
    print(
        "| | Points | Good | Gap | Missed | Off load | Zigzag | Speed changes | Retreats | Seconds beyond |"
    )
    for method in only or methods:
        paths = {variant: out / f"{method}-{variant}.json" for variant in range(first, first + engines)}
        for variant, path in paths.items():
            if not path.exists():
                path.write_text(json.dumps(methods[method](variant, path.with_suffix(""))))
        print(row(method, [json.loads(path.read_text()) for path in paths.values()]), flush=True)


if __name__ == "__main__":
    typer.run(main)
