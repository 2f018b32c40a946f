"""`dynotune robust` on ten engines, against brute force on the true model. It can be resumed.

python -m benchmarks.robust_engines --out DIR [--first 1000] [--engines 10]
"""

import argparse
import itertools
import json
import resource
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.engines import FIRST_REPORTED, NEAR, complete, judge, stepping_text
from controller.guard import Guard
from controller.plan import make_plan
from controller.results.run import Run, open_run
from simulators.engine import Engine

TOLERANCE = 0.005
TOO_WIDE = 0.05
SLACK = 1e-2
"""By how much the brute-force box may miss a bound. That favours it, not the box under test."""


class Truth:
    """One engine's boxes, in the unit cube."""

    def __init__(self, variant: int, run: Run) -> None:
        self._engine, self._campaign, self.guard = Engine(variant), run.campaign, Guard(run.campaign, {})
        self._span = self.guard.upper - self.guard.lower

    def unit(self, setpoints: dict[str, float]) -> np.ndarray:
        return (self.guard.vector(setpoints) - self.guard.lower) / self._span

    def table(self, points: np.ndarray) -> np.ndarray:
        """A row for each point: the BSFC, and then how far it is past each bound."""
        rows = []
        for x in self.guard.lower + points * self._span:
            truth, bounds = self._engine.steady(self.guard.named(x)), self._campaign.constraints.items()
            excess = [it for name, on in bounds for it in (on.lower - truth[name], truth[name] - on.upper)]
            rows.append([truth["bsfc"], *filter(np.isfinite, excess), -1 if self.guard.permits(x) else 1])
        return np.array(rows)

    def worst(self, centre: np.ndarray, tolerance: float, levels: tuple[int, ...] = (-1, 0, 1)) -> np.ndarray:
        """Over every combination of the levels: by default 729 points."""
        offsets = np.array(list(itertools.product(levels, repeat=len(centre))))
        return self.table(centre + tolerance * offsets).max(axis=0)

    def best(self, tolerance: float, start: np.ndarray) -> float:
        """The least worst BSFC, with no rounding of setpoints. Infinite if no feasible box is found."""
        centre = start.clip(tolerance, 1 - tolerance)
        corners, active = tolerance * np.array(list(itertools.product((-1, 1), repeat=len(start)))), set()
        # Only the corners that have ever been worst go to the solver, until no other one is.
        while not (worst := set(self.table(centre + corners)[:, :-1].argmax(axis=0))) <= active:
            active |= worst
            centre = self._solve(centre, corners[sorted(active)], tolerance)
            if self.table(centre + corners[sorted(active)])[:, 1:].max() > SLACK:
                return np.inf
        bsfc, *excess = self.worst(centre, tolerance)
        return bsfc if max(excess) <= SLACK else np.inf

    def _solve(self, centre: np.ndarray, offsets: np.ndarray, tolerance: float) -> np.ndarray:
        at = cache(lambda u: self.table(np.array(u) + offsets))

        def slack(z: np.ndarray) -> np.ndarray:
            table = at(tuple(z[:-1]))
            return np.append(z[-1] - table[:, 0] / 100, -table[:, 1:-1])

        return minimize(
            lambda z: z[-1],
            np.append(centre, at(tuple(centre))[:, 0].max() / 100),
            method="SLSQP",
            bounds=[(tolerance, 1 - tolerance)] * len(centre) + [(0, 10)],
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-6, "eps": 1e-5, "maxiter": 25},
        ).x[:-1]


def robust(folder: Path, *options: str) -> tuple[dict[float, dict], float, float]:
    """The rows by tolerance, and the command's wall and CPU time."""
    began_s, cpu_s = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "dynotune", "robust", str(folder), "--json", *options]
    rows = json.loads(subprocess.run(command, capture_output=True, check=False).stdout or "[]")
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s
    return {row["tolerance"]: row for row in rows}, time.monotonic() - began_s, cpu_s


def trial(variant: int, folder: Path) -> dict[str, object]:
    run = open_run(folder) if folder.exists() else complete(make_plan(stepping_text(variant), Path()), folder)
    truth, (rows, wall_s, cpu_s) = Truth(variant, run), robust(folder, "--verify", str(TOLERANCE))
    if TOLERANCE not in rows:
        return {"engine": variant, "good": False}
    row, widest = rows[TOLERANCE], max(rows)
    centre = truth.unit(row["setpoints"])
    optimum = truth.unit(judge(variant).optimum.setpoints)
    worst, best = truth.worst(centre, TOLERANCE), min(truth.best(TOLERANCE, it) for it in (optimum, centre))
    gap, feasible = worst[0] / best - 1, bool(worst[1:].max() <= 0)
    sure = [it for it in rows.values() if not it["thin"]]
    return {
        "engine": variant,
        "good": bool(
            feasible and best < np.inf and gap <= NEAR and abs(row["worst_case"] / best - 1) <= NEAR
        ),
        "feasible": feasible,
        "gap, %": round(100 * gap, 2),
        "predicted gap, %": round(100 * (row["worst_case"] / best - 1), 2),
        "verified": row["verified"],
        "widest offered": widest,
        "unmarked rows": len(sure),
        "of those infeasible": sum(
            bool(truth.worst(truth.unit(it["setpoints"]), it["tolerance"], (-1, 1))[1:].max() > 0)
            for it in sure
        ),
        "rightly refuses 5 %": bool(widest < TOO_WIDE and truth.best(TOO_WIDE, centre) == np.inf),
        "wall, s": round(wall_s, 1),
        "CPU, s": round(cpu_s, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--first", type=int, default=FIRST_REPORTED)
    parser.add_argument("--engines", type=int, default=10)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    good = 0
    for variant in range(options.first, options.first + options.engines):
        if not (kept := options.out / f"{variant}.json").exists():
            kept.write_text(json.dumps(trial(variant, options.out / str(variant))))
        print(kept.read_text(), flush=True)
        good += json.loads(kept.read_text())["good"]
    print(f"Feasible and within 1 %: {good} of {options.engines}")


if __name__ == "__main__":
    main()
