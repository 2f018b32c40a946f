"""`auto` on each family of engines: cold, with experience, and ending by itself.

    python -m benchmarks.families cold --out runs/families
    python -m benchmarks.families stepping --out runs/families
    python -m benchmarks.families experience --out runs/families
    python -m benchmarks.families optuna --out runs/families

Results already in `out` are kept, so each can be resumed. The job `measured` needs `DYNOTUNE_H2DF`.
"""

import json
import math
import statistics
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks.direct import DirectRun
from benchmarks.engines import (
    FIRST_REPORTED,
    JOBS,
    NEAR,
    complete,
    engine_of,
    judge,
    jumping_plan,
    settled_bench,
    stepping_text,
)
from controller.journal.records import Status
from controller.plan import make_plan
from policies.experience.corpus import Corpus, Source
from policies.models.evidence import Evidence
from policies.models.surrogate import Surrogate

BUDGET, STOPPING_BUDGET, EXPERIENCE_POINTS = 60, 100, 25
FIRST_LOGGED, LOGS, LOG_POINTS, LONG_LOG_POINTS = 2000, 8, 40, 600
KINDS = ("calibrations", "designs", "long", "mirrored")
NEARBY, SIGMAS = 0.05, 1.96

Out = Annotated[Path, typer.Option()]
Names = list[str] | None
Result = dict[str, Any]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def cold(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """Jumps to each point of a whole budget. The result is the policy's first choice, unconfirmed."""
    for name in job or JOBS:
        results = _kept(out, f"cold {name}", range(first, first + engines), partial(_cold, name))
        held = np.mean([it["held"] for it in results], axis=0)
        print(_row(name, results), f"intervals held, near and anywhere: {held.mean(axis=1).round(3)}")
        print("  by channel:", held.round(2).tolist(), flush=True)


@app.command()
def stepping(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """Through the controller, with steps, lags and the confirmation, until `[stop] within` ends it."""
    for name in job or JOBS:
        results = _kept(out, f"stepping {name}", range(first, first + engines), partial(_stepping, name))
        spent, minutes, retreats, beyond_s = (
            [it[key] for it in results] for key in ("spent", "minutes", "retreats", "beyond_s")
        )
        print(
            _row(name, results),
            f"ended at {statistics.median(spent):g} ({max(spent)}), {statistics.median(minutes):.0f} min, "
            f"{sum(retreats)} retreats, {sum(beyond_s):.1f} s beyond a limit, overshoot",
            [it["overshoot"] for it in results if it["overshoot"]],
            flush=True,
        )


@app.command()
def experience(
    out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None, kind: Names = None
) -> None:
    """Jumps to each point, and ends at the target, but not before 25 points."""
    for name in job or JOBS:
        for logs in kind or KINDS:
            policy = f"experience = '{learned(out, name, logs)}'"
            variants = range(first, first + engines)
            results = _kept(out, f"{logs} {name}", variants, partial(_to_target, name, policy))
            print(_row(f"{name}, {logs}", results), flush=True)


@app.command()
def optuna(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """Jumps to each point, and ends at the target. It takes about 30 s an engine."""
    for name in job or JOBS:
        results = _kept(out, f"optuna {name}", range(first, first + engines), partial(_optuna, name))
        print(_row(name, results), flush=True)


def learned(out: Path, job: str, kind: str) -> Path:
    """The experience of 8 calibrations, 8 designs, one long design, or calibrations that mislead."""
    from policies.learning.experience import learn

    if not (path := (out / f"{kind} {job}.experience").resolve()).exists():
        count, points = (1, LONG_LOG_POINTS) if kind == "long" else (LOGS, LOG_POINTS)
        policy = 'name = "lhs"\nscreen = false' if kind in ("designs", "long") else 'name = "auto"'
        corpus = Corpus.of([_logged(FIRST_LOGGED + it, points, policy, job) for it in range(count)])
        if kind == "mirrored":
            corpus = replace(corpus, x=np.where(np.arange(corpus.x.shape[1]) % 2, 1 - corpus.x, corpus.x))
        out.mkdir(parents=True, exist_ok=True)
        path.write_bytes(learn(corpus, mdkl=False)[0].to_bytes())
    return path


def _logged(variant: int, points: int, policy: str, job: str) -> Source:
    run = DirectRun(variant, points, policy, job)
    list(run)
    return Source(str(variant), run.policy.problem, Evidence.of(run.policy.problem, run.policy.history))


def _cold(job: str, variant: int) -> Result:
    run = DirectRun(variant, BUDGET, job=job, sem=False)
    score = judge(variant, job).score(list(run), run.recommended())
    return asdict(score) | {"spent": BUDGET, "held": _held(run, variant, job)}


def _held(run: DirectRun, variant: int, job: str) -> list[list[float]]:
    """The share of true values within the 95 % intervals, near the points and anywhere, for each channel."""
    problem, rng = run.policy.problem, np.random.default_rng(variant)
    evidence = Evidence.of(problem, run.policy.history)
    models, shares = Surrogate(problem, evidence).models, []
    near = evidence.x + rng.normal(0, NEARBY, evidence.x.shape)
    for u in (problem.admit(it)[0] for it in (near, rng.random((100, problem.dimension)))):
        truths = [engine_of(variant, job).steady(run.plan.guard.named(x)) for x in problem.from_unit(u)]
        shares.append([])
        for name, model in zip(problem.channels, models, strict=True):
            truth = np.array([it[name] for it in truths])
            shares[-1].append(
                np.mean((model.quantile(u, -SIGMAS) <= truth) & (truth <= model.quantile(u, SIGMAS)))
            )
    return shares


def _stepping(job: str, variant: int) -> Result:
    with tempfile.TemporaryDirectory() as scratch:
        text = stepping_text(variant, STOPPING_BUDGET, job=job) + f"\n[stop]\nwithin = {NEAR}\n"
        plan = make_plan(text, Path(scratch))
        run = complete(plan, Path(scratch))
    exposure = plan.stations[0].driver.plant(plan.job).exposure
    return asdict(judge(variant, job).score_run(run)) | {
        "spent": run.evaluations,
        "minutes": run.points[-1].finished_s / 60,
        "retreats": sum(point.status is Status.LIMIT for point in run.points),
        "beyond_s": exposure.seconds,
        "overshoot": exposure.overshoot,
    }


def _to_target(job: str, policy: str, variant: int) -> Result:
    run, truth = DirectRun(variant, BUDGET, policy, job, sem=False), judge(variant, job)
    least = math.inf
    for count, setpoints in enumerate(run, 1):
        if (least := min(least, truth.gap(setpoints))) <= NEAR and count >= EXPERIENCE_POINTS:
            break
    return asdict(truth.score(run.visited, None)) | {"spent": len(run.visited), "recommendation_gap": None}


def _optuna(job: str, variant: int) -> Result:
    from benchmarks import peers

    truth = judge(variant, job)
    with tempfile.TemporaryDirectory() as scratch:
        plan = jumping_plan(variant, Path(scratch), policy='name = "lhs"', job=job)
        run = peers.PeerRun(plan, settled_bench(variant, job))
        peers.optuna_gp(run, BUDGET, lambda setpoints: truth.gap(setpoints) <= NEAR)
    return asdict(truth.score(run.visited, None)) | {"spent": len(run.visited), "recommendation_gap": None}


def _kept(out: Path, name: str, variants: range, measure: Callable[[int], Result]) -> list[Result]:
    out.mkdir(parents=True, exist_ok=True)
    for variant in variants:
        if not (path := out / f"{name} {variant}.json").exists():
            path.write_text(json.dumps(measure(variant)))
    return [json.loads((out / f"{name} {variant}.json").read_text()) for variant in variants]


def _row(name: str, results: Sequence[Result]) -> str:
    points = [it["points_to_target"] for it in results]
    text = (
        f"{name}: median {statistics.median(points):g} points, worst {max(points):g}, "
        f"{points.count(math.inf)} never; {sum(it['beyond_limit'] for it in results)} of "
        f"{sum(it['spent'] for it in results)} beyond a limit;"
    )
    if gaps := [it["recommendation_gap"] for it in results if it["recommendation_gap"] is not None]:
        text += f" {sum(it <= NEAR for it in gaps)} of {len(gaps)} good, worst {100 * max(gaps):.2f} %;"
    return text


if __name__ == "__main__":
    app()
