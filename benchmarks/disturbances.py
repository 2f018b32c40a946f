"""What drift and a wild reading do to the recommendation, with and without their remedies.

python -m benchmarks.disturbances
"""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import typer

from benchmarks.engines import FIRST_REPORTED, NEAR, Setpoints, complete, judge, jumping_plan, settled_bench
from controller import results
from controller.plan import make_plan
from controller.results import drift

BUDGET, DRIFT, LUCK = 60, 0.02, 0.85
CASES = {
    "Neither": ("0, None", ""),
    "+2 % drift, no references": (f"{DRIFT}, None", ""),
    "+2 % drift, `reference_every = 10`": (f"{DRIFT}, None", "reference_every = 10"),
    "−2 % drift, no references": (f"{-DRIFT}, None", ""),
    "−2 % drift, `reference_every = 10`": (f"{-DRIFT}, None", "reference_every = 10"),
    "A wild reading, `recheck_outliers = false`": ("0, {after}", "recheck_outliers = false"),
    "A wild reading": ("0, {after}", ""),
}


def disturbed_bench(
    variant: int, share: float, wild_after: int | None
) -> Callable[[Setpoints], dict[str, float]]:
    """BSFC drifts by `share` over the budget. The first feasible reading after `wild_after` is 15 % low."""
    bench, campaign, calls = settled_bench(variant), judge(variant).campaign, 0

    def evaluate(setpoints: Setpoints) -> dict[str, float]:
        nonlocal calls, wild_after
        calls += 1
        readings = bench(setpoints)
        readings["bsfc"] *= 1 + share * calls / BUDGET
        if wild_after is not None and calls > wild_after and campaign.is_met_by(readings):
            readings["bsfc"], wild_after = LUCK * readings["bsfc"], None
        return readings

    return evaluate


def main(engines: int = 10, first: int = FIRST_REPORTED, only: str = "") -> None:
    print("| Bench | Within 1 % | Median gap (worst) | Drift found | Outliers flagged | False alarms |")
    for case, (arguments, measure) in CASES.items():
        if only not in case:
            continue
        gaps, shares, flagged, rechecks = [], [], 0, 0
        for variant in range(first, first + engines):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                text = jumping_plan(variant, folder, BUDGET).text.replace(
                    "[measure]", f"[measure]\n{measure}"
                )
                call = f"disturbed_bench({variant}, {arguments.format(after=variant % 10 * 3)})"
                (folder / "bench.py").write_text(
                    f"from benchmarks.disturbances import *\nevaluate = {call}\n"
                )
                run = complete(make_plan(text, folder), folder / "run")
            gaps.append(judge(variant).score_run(run).recommendation_gap)
            shares += [it.share for it in [drift.tracks(run.campaign, run.points).get("bsfc")] if it]
            flagged += len(results.outliers(run.points))
            rechecks += sum(point.rechecks is not None for point in run.points)
        found = f"{100 * min(shares):+.1f} to {100 * max(shares):+.1f} %" if shares else ""
        print(
            f"| {case} | {sum(it <= NEAR for it in gaps)} of {engines} "
            f"| {100 * statistics.median(gaps):.2f} % ({100 * max(gaps):.2f} %) "
            f"| {found} | {flagged} | {rechecks - flagged} |",
            flush=True,
        )


if __name__ == "__main__":
    typer.run(main)
