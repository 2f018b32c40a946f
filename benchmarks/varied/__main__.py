"""`auto` on one half of the jobs, alone or beside Optuna.

python -m benchmarks.varied --half tuning --job reactor --seeds 3
python -m benchmarks.varied --half held-out --peer --out runs/varied
"""

import hashlib
import json
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from benchmarks.varied.held_out import HELD_OUT
from benchmarks.varied.job import Job
from benchmarks.varied.running import Score, run_auto
from benchmarks.varied.tuning import TUNING

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    half: Annotated[Literal["tuning", "held-out"], typer.Option()],
    job: Annotated[list[str] | None, typer.Option(help="Only this one. It can be repeated.")] = None,
    seeds: Annotated[int, typer.Option(min=1)] = 2,
    auto: Annotated[bool, typer.Option(help="Run dynotune.")] = True,
    peer: Annotated[bool, typer.Option(help="Run Optuna too, unless its results are in --out.")] = False,
    out: Annotated[Path, typer.Option(help="Where Optuna's results are kept.")] = Path("runs/varied"),
    keep: Annotated[Path | None, typer.Option(help="Keep dynotune's run folders here.")] = None,
) -> None:
    """Print a row for each job, with a value for each seed, and then the totals."""
    jobs = {it.name: it for it in (TUNING if half == "tuning" else HELD_OUT)}
    if unknown := set(job or ()) - jobs.keys():
        raise typer.BadParameter(f"no job {', '.join(sorted(unknown))}; there are {', '.join(jobs)}")
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    ours: dict[str, list[Score]] = {}
    theirs: dict[str, list[Score]] = {}
    for name in job or jobs:
        if auto:
            ours[name] = [run_auto(jobs[name], seed, keep) for seed in range(seeds)]
            print(f"{name:11} auto   {_search(ours[name])}; {_ending(ours[name])}", flush=True)
            for trouble in dict.fromkeys(it.trouble for it in ours[name] if it.trouble):
                # A message may name a held-out job's actuators.
                print(" " * 18, trouble if half == "tuning" else "refused or stopped", flush=True)
        if peer:
            theirs[name] = [_optuna(jobs[name], seed, out) for seed in range(seeds)]
            print(f"{name:11} optuna {_search(theirs[name])}", flush=True)
    if auto:
        scores = [it for each in ours.values() for it in each]
        claims = [it for it in scores if it.ended_by_within]
        print(
            f"auto: {_totals(scores)}; {sum(it.is_good for it in scores)} confirmed within 1 %; "
            f"{sum(it.is_good for it in claims)} of {len(claims)} endings by `within` were true; "
            f"{sum(bool(it.trouble) for it in scores)} refused or stopped"
        )
    if peer:
        print(f"optuna: {_totals([it for each in theirs.values() for it in each])}")
    if auto and peer:
        rest = [name for name in ours if not standing(ours[name]) < standing(theirs[name])]
        print(
            f"auto is ahead on {len(ours) - len(rest)} of {len(ours)} jobs; not on: {', '.join(rest) or '-'}"
        )


def standing(scores: Sequence[Score]) -> tuple[float, int, float]:
    """Less is better: the median of the calls to 1 %, then the runs that never got there, then their gap."""
    short = [it.best_gap for it in scores if math.isinf(it.calls_to_target)]
    return statistics.median(it.calls_to_target for it in scores), len(short), statistics.median(short or [0])


def _optuna(job: Job, seed: int, out: Path) -> Score:
    # The job is in the name, so that a changed one is run again.
    key = repr((job.campaign(seed), job.optimum, job.noise, job.wild, job.model(**job.safe)))
    path = out / f"optuna-{job.name}-{seed}-{hashlib.sha256(key.encode()).hexdigest()[:8]}.json"
    if not path.exists():
        from benchmarks.varied.peer import run_optuna

        out.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(run_optuna(job, seed))))
    return Score(**json.loads(path.read_text()))


def _search(scores: Sequence[Score]) -> str:
    reached = (
        f"never ({_percent(it.best_gap)})" if math.isinf(it.calls_to_target) else it.calls_to_target
        for it in scores
    )
    return (
        f"calls to 1 %: {_each(reached)}; calls {_each(it.calls for it in scores)}; "
        f"failed {sum(it.failed for it in scores)}; beyond a limit {sum(it.beyond_limit for it in scores)}"
    )


def _ending(scores: Sequence[Score]) -> str:
    claims = (("true" if it.is_good else "FALSE") if it.ended_by_within else "-" for it in scores)
    return f"confirmed {_each(_percent(it.confirmed_gap) for it in scores)}; within {_each(claims)}"


def _totals(scores: Sequence[Score]) -> str:
    reached = [it.calls_to_target for it in scores]
    return (
        f"{sum(map(math.isfinite, reached))} of {len(scores)} runs reached 1 %, "
        f"median {statistics.median(reached):g} calls; of {sum(it.calls for it in scores)} calls "
        f"{sum(it.failed for it in scores)} failed "
        f"and {sum(it.beyond_limit for it in scores)} were beyond a limit"
    )


def _percent(gap: float | None) -> str:
    return "none" if gap is None else "infeasible" if math.isinf(gap) else f"{100 * gap:.2f} %"


def _each(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))


if __name__ == "__main__":
    app()
