"""Every policy on the knocking engine, with the screen and without.

    python -m benchmarks.screen --out runs/screen

Results already in `out` are kept, so it can be resumed.
"""

import json
import math
import statistics
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.direct import DirectRun
from benchmarks.engines import FIRST_REPORTED, engine_of, judge
from dynotune.studies import measures
from policies.problem import Outcome

BUDGET = 100
CORNER = [400.0, 2000.0]
"""Hypervolume is counted from this BSFC and NOx."""
POLICIES = {
    "knocking": ("lhs", "ga", "constrained-ego", "sab-de", "parego", "temo-mps", "auto"),
    "knocking-nox": ("lhs", "nsga2", "parego", "moead-ego", "temo-mps", "orea", "aorea", "saea-me", "auto"),
}


def score(job: str, policy: str, variant: int, *, screen: bool) -> dict[str, float]:
    """On true values. The result is the % over the optimum of the best feasible point, or the hypervolume."""
    run = DirectRun(variant, BUDGET, f'name = "{policy}"\nscreen = {str(screen).lower()}', job)
    problem, began_s = run.policy.problem, time.process_time()
    steady = [engine_of(variant, job).steady(setpoints) for setpoints in run]
    cpu_s, truth = (
        time.process_time() - began_s,
        np.array([[*map(it.get, problem.channels)] for it in steady]),
    )
    judges = measures.general(problem, CORNER if len(problem.objectives) > 1 else None)
    found = {name: it.of(truth) for name, it in judges.items()}
    if "best" in found:
        result = 100 * min(map(judge(variant, job).gap, run.visited))
    else:
        result = float(np.nan_to_num(found["hypervolume"]))
    refused = sum(it.outcome is Outcome.REJECTED for it in run.policy.history)
    return found | {"result": result, "refused": refused, "cpu_s": cpu_s}


def row(out: Path, job: str, policy: str, variants: range) -> str:
    sides = []
    for screen in (False, True) if policy != "auto" else (True,):
        paths = [out / f"{job} {policy} {screen} {variant}.json" for variant in variants]
        for variant, path in zip(variants, paths, strict=True):
            if not path.exists():
                path.write_text(json.dumps(score(job, policy, variant, screen=screen)))
        sides.append([json.loads(path.read_text()) for path in paths])
    plain, screened = ([it["result"] for it in side] for side in (sides[0], sides[-1]))
    gains = [b < a if job == "knocking" else b > a for a, b in zip(plain, screened, strict=True) if a != b]
    medians = (statistics.median(it["result"] for it in side) for side in sides)
    cells = (
        f"`{policy}`",
        " → ".join(f"{statistics.fmean(it['beyond_limit'] for it in side):.1f}" for side in sides),
        f"{max(it['beyond_limit'] for it in sides[-1]):.0f}",
        " → ".join(
            "none" if it in (0, math.inf) else f"{it:.2f}" if it < 1e3 else f"{it:,.0f}" for it in medians
        ),
        f"{gains.count(True)} / {gains.count(False)}",
        f"{statistics.fmean(it['refused'] for it in sides[-1]):.0f}",
        " → ".join(f"{statistics.fmean(it['cpu_s'] for it in side):.1f}" for side in sides),
    )
    return f"| {' | '.join(cells)} |"


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 10,
    first: int = FIRST_REPORTED,
    only: list[str] | None = None,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for job, policies in POLICIES.items():
        result = "% over the optimum" if job == "knocking" else "Hypervolume"
        print(f"| Policy | Beyond a limit | Worst engine | {result} | Better / worse | Refused | CPU, s |")
        print("|---" * 7 + "|")
        for policy in policies:
            if not only or policy in only:
                print(row(out, job, policy, range(first, first + engines)), flush=True)


if __name__ == "__main__":
    typer.run(main)
