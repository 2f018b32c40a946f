"""`auto` beside BoTorch and Optuna, on engines of which none of them knows anything.

python -m benchmarks.cold_start points --out runs/cold-start
python -m benchmarks.cold_start stepping
python -m benchmarks.cold_start speed
"""

import json
import statistics
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.engines import (
    FIRST_REPORTED,
    Score,
    complete,
    judge,
    jumping_plan,
    score_table,
    settled_bench,
    stepping_text,
)
from controller.journal.records import Status
from controller.plan import make_plan

BUDGET = 60
TIMED_POINTS = 10
PEERS = {"BoTorch": "botorch", "Optuna": "optuna_gp"}

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def points(out: Annotated[Path, typer.Option()], engines: int = 10, only: list[str] | None = None) -> None:
    """Every method jumps straight to its points. Scores already in `out` are kept, so it can be resumed."""
    scores: dict[str, list[Score]] = {}
    for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
        for method in only or ("auto", *PEERS):
            path = out / f"{method}-{variant}.json"
            if not path.exists():
                out.mkdir(parents=True, exist_ok=True)
                path.write_text(json.dumps(asdict(_score(method, variant))))
            scores.setdefault(method, []).append(Score(**json.loads(path.read_text())))
    print(score_table(scores))


def _score(method: str, variant: int) -> Score:
    with tempfile.TemporaryDirectory() as scratch:
        if method not in PEERS:
            plan = jumping_plan(variant, Path(scratch), BUDGET, f'name = "{method}"')
            return judge(variant).score_run(complete(plan, Path(scratch)))
        from benchmarks import peers

        run = peers.PeerRun(
            jumping_plan(variant, Path(scratch), policy='name = "lhs"'), settled_bench(variant)
        )
        getattr(peers, PEERS[method])(run, BUDGET)
        return judge(variant).score(run.visited, run.best_reading())


@app.command()
def stepping(engines: int = 10, policy: str = "auto") -> None:
    """The whole template, with steps, lags and settling, and the time spent beyond a limit."""
    scores, seconds, retreats = [], 0.0, 0
    overshoot: dict[str, float] = {}
    for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
        with tempfile.TemporaryDirectory() as scratch:
            plan = make_plan(stepping_text(variant, BUDGET, f'name = "{policy}"'), Path(scratch))
            run = complete(plan, Path(scratch))
        scores.append(judge(variant).score_run(run))
        retreats += sum(point.status is Status.LIMIT for point in run.points)
        exposure = plan.stations[0].driver.plant(plan.job).exposure
        seconds += exposure.seconds
        overshoot |= {name: max(it, overshoot.get(name, 0)) for name, it in exposure.overshoot.items()}
    print(score_table({f"{policy}, stepping": scores}))
    print(f"\nRetreats: {retreats}. Time beyond a limit: {seconds:.1f} s. Largest overshoot: {overshoot}")


@app.command()
def speed(longest: int = 3000) -> None:
    """The mean time between the last 10 points of 60, 300 and more. The peers go on from `auto`'s points."""
    from benchmarks import peers

    with tempfile.TemporaryDirectory() as scratch:
        plan = jumping_plan(FIRST_REPORTED, Path(scratch), longest)
        searched = [point for point in complete(plan, Path(scratch)).points if point.costs_budget]
    print("| Points | auto | " + " | ".join(PEERS) + " |\n" + "|---" * (2 + len(PEERS)) + "|")
    for count in (60, 300, longest):
        times = [[point.finished_s for point in searched[:count]]]
        for function in PEERS.values() if count <= 300 else ():
            earlier = searched[
                : count - TIMED_POINTS - 1
            ]  # The first point pays for imports, and is not timed.
            visited, readings = [it.setpoints for it in earlier], [it.measured for it in earlier]
            run = peers.PeerRun(plan, settled_bench(FIRST_REPORTED), visited, readings)
            getattr(peers, function)(run, count)
            times.append(run.finished_s)
        means = [f"{1000 * statistics.fmean(np.diff(it[-TIMED_POINTS - 1 :])):.0f} ms" for it in times]
        print(f"| {count} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    app()
