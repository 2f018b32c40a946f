"""What experience is worth on new engines, and what it costs when the logs mislead.

python -m benchmarks.experience logs --out runs/experience
python -m benchmarks.experience points --out runs/experience
python -m benchmarks.experience speed --out runs/experience
python -m benchmarks.experience measured EARLIER.csv LATER.csv
"""

import functools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.engines import (
    FIRST_REPORTED,
    NEAR,
    Score,
    complete,
    judge,
    jumping_plan,
    score_table,
    settled_bench,
)
from benchmarks.measured_engine import OUTPUTS, read_log
from controller.results.run import open_run
from controller.results.sources import source_of
from policies.experience.corpus import Corpus
from policies.learning.experience import learn
from policies.learning.holdout import prediction_errors
from policies.learning.prior import ChannelLearner
from policies.problem import Observation, Outcome

FIRST_LOGGED, USUAL, BUDGET = 2000, 8, 60
COUNTS = (1, 2, USUAL, 100)
MIRRORED = {"wastegate, spark and lam": [1, 2, 5], "spark and cam": [2, 3], "cam and soi": [3, 4]}

Out = Annotated[Path, typer.Option()]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def logs(out: Out, count: int = max(COUNTS)) -> None:
    """Calibrate the earlier engines cold, and time `dynotune learn` on the first 8."""
    for folder in _logs(out, count):
        if not (folder / "journal.sqlite").exists():
            complete(jumping_plan(int(folder.name), folder), folder)
    if not (path := out / f"{USUAL} engines").exists():
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "dynotune", "learn", *_logs(out, USUAL), "--out", path], check=True
        )
        print(f"Learning took {time.perf_counter() - began:.1f} s.")


@app.command()
def points(out: Out, engines: int = 10, only: list[str] | None = None) -> None:
    """Every method jumps straight to its points. Scores already in `out` are kept, so it can be resumed."""
    methods: dict[str, Callable[[int], Score]] = {
        **{f"auto, {it}": functools.partial(_with, out, it, 'name = "auto"') for it in _variations()},
        "auto, from the best points": functools.partial(_auto_from_best, out),
        "constrained-ego": functools.partial(_run, 'name = "constrained-ego"'),
        "constrained-ego, MDKL": functools.partial(
            _with, out, f"{USUAL} engines", 'name = "constrained-ego"\nsurrogate = "mdkl"'
        ),
        "BoTorch, from the best points": functools.partial(_botorch_from_best, out),
    }
    scores: dict[str, list[Score]] = {}
    for method in [name for name in methods if not only or any(part in name for part in only)]:
        for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
            if not (path := out / f"{method} {variant}.json").exists():
                path.write_text(json.dumps(asdict(methods[method](variant))))
            scores.setdefault(method, []).append(Score(**json.loads(path.read_text())))
    print(score_table(scores))


@app.command()
def speed(out: Out, engines: int = 3) -> None:
    """The mean time between the points of whole campaigns, with and without experience by turns."""
    means: dict[str, list[float]] = {"": [], f"experience = '{(out / f'{USUAL} engines').resolve()}'": []}
    for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
        for keys, times in means.items():
            with tempfile.TemporaryDirectory() as scratch:
                run = complete(jumping_plan(variant, Path(scratch), BUDGET, keys), Path(scratch))
            times += np.diff([point.finished_s for point in run.points[1:BUDGET]]).tolist()
    print(
        "Cold: {:.0f} ms. With experience: {:.0f} ms.".format(
            *(1000 * statistics.fmean(it) for it in means.values())
        )
    )


@app.command()
def measured(earlier: Path, later: Path, draws: int = 20) -> None:
    """The error on a real engine's later log, given a few of its points, without and with the earlier log."""
    (x, y), (new_x, new_y) = read_log(earlier), read_log(later)
    lower, upper = np.vstack([x, new_x]).min(axis=0), np.vstack([x, new_x]).max(axis=0)
    x, new_x = (x - lower) / (upper - lower), (new_x - lower) / (upper - lower)
    one = np.zeros(len(x), dtype=int)
    corpus = Corpus(tuple("abcd"), lower, upper, tuple(OUTPUTS), x, y, one, one > 0, (earlier.name,))
    rng = np.random.default_rng(0)
    print("| Channel | 5 points | 10 points | 20 points |\n|---|---|---|---|")
    for channel, name in enumerate(OUTPUTS):
        prior, cells = ChannelLearner(corpus, channel, rng).prior(), []
        for known in (5, 10, 20):
            orders = (rng.permutation(len(new_x)) for _ in range(draws))
            errors = np.array(
                [prediction_errors(prior, new_x[it], new_y[it, channel], known) for it in orders]
            )
            cells.append("{:.3g} → {:.3g}".format(*np.median(np.sqrt((errors**2).mean(axis=2)), axis=0)))
        print(f"| {name} | {' | '.join(cells)} |")


def _logs(out: Path, count: int) -> list[Path]:
    return [out / "logs" / str(FIRST_LOGGED + number) for number in range(count)]


def _variations() -> dict[str, tuple[int, Callable[[Corpus], Corpus]]]:
    """How many logs each experience file is learned from, and what is done to them first."""

    def mirrored(axes: list[int], corpus: Corpus) -> Corpus:
        return replace(
            corpus, x=np.where(np.isin(np.arange(corpus.x.shape[1]), axes), 1 - corpus.x, corpus.x)
        )

    def unrelated(corpus: Corpus) -> Corpus:
        """Smooth waves that all the campaigns share, at the level and spread of the real channels."""
        waves = np.sin(
            corpus.x @ np.random.default_rng(1).normal(0, 2.5, (corpus.x.shape[1], corpus.y.shape[1]))
        )
        return replace(corpus, y=np.nanmean(corpus.y, axis=0) + np.nanstd(corpus.y, axis=0) * 1.4 * waves)

    return {
        **{f"{count} engines": (count, lambda corpus: corpus) for count in COUNTS},
        **{f"{name} mirrored": (USUAL, functools.partial(mirrored, axes)) for name, axes in MIRRORED.items()},
        "an unrelated function": (USUAL, unrelated),
    }


def _with(out: Path, variation: str, policy: str, variant: int) -> Score:
    if not (path := (out / variation).resolve()).exists():
        count, change = _variations()[variation]
        corpus = change(Corpus.of([source_of(open_run(folder)) for folder in _logs(out, count)]))
        path.write_bytes(learn(corpus, mdkl=False)[0].to_bytes())
    return _run(f"{policy}\nexperience = '{path}'", variant)


def _run(policy: str, variant: int) -> Score:
    with tempfile.TemporaryDirectory() as scratch:
        return judge(variant).score_run(
            complete(jumping_plan(variant, Path(scratch), BUDGET, policy), Path(scratch))
        )


def _best_points(out: Path) -> Sequence[np.ndarray]:
    return [np.array(list(open_run(folder).best().setpoints.values())) for folder in _logs(out, USUAL)]


def _auto_from_best(out: Path, variant: int) -> Score:
    with tempfile.TemporaryDirectory() as scratch:
        plan = jumping_plan(variant, Path(scratch))
    policy, evaluate, visited = plan.policy.make(), settled_bench(variant), []
    starts = [plan.guard.safe, *_best_points(out)]
    while len(visited) < BUDGET:
        x, memo = (starts.pop(0), {}) if starts else ((proposal := policy.ask()).x, proposal.memo)
        visited.append(plan.guard.named(x))
        reading = evaluate(visited[-1])
        outcome = Outcome.LIMIT if judge(variant).is_beyond_limit(visited[-1]) else Outcome.MEASURED
        policy.tell(
            Observation(x, np.array([reading[it] for it in plan.campaign.channels]), outcome, memo=memo)
        )
    return judge(variant).score(visited, next(map(plan.guard.named, policy.recommend()), None))


def _botorch_from_best(out: Path, variant: int) -> Score:
    """It stops at the target, to save an hour. So its last two columns are of a shorter campaign."""
    from benchmarks import peers

    with tempfile.TemporaryDirectory() as scratch:
        run = peers.PeerRun(jumping_plan(variant, Path(scratch)), settled_bench(variant))
    while len(run.visited) < BUDGET and not any(judge(variant).gap(it) <= NEAR for it in run.visited):
        peers.botorch(run, len(run.visited) + 1, _best_points(out))
    return judge(variant).score(run.visited, run.best_reading())


if __name__ == "__main__":
    app()
