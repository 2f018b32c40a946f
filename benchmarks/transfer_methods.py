"""MDKL, MOEA/D-EGO and TEMO-MPS against the figures in their papers.

python -m benchmarks.transfer_methods sinusoid --out runs/transfer
python -m benchmarks.transfer_methods dtlz --out runs/transfer
python -m benchmarks.transfer_methods temo --out runs/transfer

Whatever is in `out` already is kept, so each can be resumed. The policies are asked directly: the functions
have no noise and no limits, so the controller would add only time.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated

import moocore
import numpy as np
import typer
from threadpoolctl import threadpool_limits

from policies.experience import mdkl
from policies.experience.corpus import Corpus, Source
from policies.experience.file import Experience
from policies.models.evidence import Evidence
from policies.policy import Policy
from policies.problem import Array, Objective, Observation, Problem
from policies.published.ego.models import Surrogates, SurrogateSettings, in_own_units
from policies.published.ego.moead import MoeadEgo
from policies.published.ego.parego import Parego
from policies.published.ego.temo_mps import TemoMps
from simulators.suites import Benchmark, named
from simulators.suites.families import DtlzVariants, Sinusoids, dtlz_b

FIRST_REPORTED = 1000
RELATED_TASKS = 20_000
SOURCE_POINTS = 100

# The mean and standard deviation of 30 runs.
YU_5_2 = {
    2: (0.156, 0.0949),
    3: (0.110, 0.0620),
    5: (0.0479, 0.0373),
    10: (0.0107, 0.0116),
    20: (0.00257, 0.00453),
    30: (0.00168, 0.00361),
}
YU_5_5 = {
    1: (97.0, 18.7),
    2: (0.143, 0.0229),
    3: (197, 16.4),
    4: (0.444, 0.135),
    5: (0.113, 0.0224),
    6: (1.11, 0.571),
    7: (2.47, 1.89),
}
TAN_III = {
    (1, "parego"): {50: (0.2612, 0.1109), 100: (0.5139, 0.0305)},
    (1, "temo-mps"): {50: (0.6508, 0.0149), 100: (0.6620, 0.0118)},
    (3, "parego"): {50: (0.0283, 0.0488), 100: (0.2784, 0.0964)},
    (3, "temo-mps"): {50: (0.4327, 0.0540), 100: (0.5027, 0.0452)},
}
TAN_BOUNDS = {1: 75.0, 3: 150.0}

Out = Annotated[Path, typer.Option()]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def sinusoid(out: Out, seeds: int = 30, first: int = FIRST_REPORTED) -> None:
    """The squared error on 100 points, over the square of the range of their values."""
    rng, half = np.random.default_rng(first), Sinusoids.HALF_WIDTH
    u = rng.random((RELATED_TASKS, 10))
    readings = Sinusoids.draw(rng, RELATED_TASKS).read(half * (2 * u - 1), rng)
    problem, name = _problem(1, 1, out), f"sinusoid-{first}.experience"
    _meta_learn(out / name, problem, u[..., None], readings[..., None], first)
    surrogates = [Surrogates(problem, SurrogateSettings(**it)) for it in (_with_mdkl(name), {})]

    def errors(seed: int, count: int) -> list[float]:
        rng = np.random.default_rng([seed, count])
        task, u = Sinusoids.draw(np.random.default_rng([seed, 0]), 1), rng.random((count + 100, 1))
        y = task.read(half * (2 * u.T - 1), rng).T
        evidence = Evidence.of(problem, list(map(Observation, u[:count], y[:count])))
        means = [in_own_units(it.fit(evidence, [0], {})[0][0], u[count:])[0] for it in surrogates]
        means.append(task(half * (2 * u[count:].T - 1))[0])
        return [np.mean((mean - y[count:, 0]) ** 2) / np.ptp(y[count:]) ** 2 for mean in means]

    print("| Points | MDKL | Published | Verdict | Plain GP | The true function |\n" + "|---" * 6 + "|")
    for count, published in YU_5_2.items():
        learned, *others = np.array([errors(seed, count) for seed in range(first, first + seeds)]).T
        cells = " | ".join(_spread(it.mean(), it.std(ddof=1)) for it in others)
        print(f"| {count} | {_beside(learned, published)} | {cells} |")


@app.command()
def dtlz(
    out: Out,
    seeds: int = 10,
    first: int = FIRST_REPORTED,
    only: list[int] | None = None,
    in_range: bool = True,
    plain: bool = False,
) -> None:
    """IGD+ after 10 + 50 points. The seeds of one problem share one meta-learned experience."""
    print("| Problem | IGD+ | Published | Verdict | CPU a run |\n|---|---|---|---|---|")
    for number in only or YU_5_5:
        benchmark, problem = named(f"dtlz{number}"), _problem(10, 3, out)
        name = f"dtlz{number}-{'plain' if plain else 'in' if in_range else 'out'}-{first}"
        settings: dict[str, object] = {"start_points": 10}
        if not plain:
            rng = np.random.default_rng([first, number])
            u = rng.random((RELATED_TASKS, 20, 10))
            variants = DtlzVariants.draw(number, rng, RELATED_TASKS, in_range=in_range)
            _meta_learn(out / f"{name}.experience", problem, u, variants(u), first)
            settings = _with_mdkl(f"{name}.experience")
        policy = partial(MoeadEgo, problem, MoeadEgo.settings_model(**settings))
        runs = [_run(out / name, policy, seed, benchmark, 60) for seed in range(first, first + seeds)]
        scores = np.array([moocore.igd_plus(benchmark.function(x), benchmark.front()) for x, _ in runs])
        print(f"| DTLZ{number} | {_beside(scores, YU_5_5[number])} | {_cpu(runs)} |", flush=True)


@app.command()
def temo(out: Out, seeds: int = 10, first: int = FIRST_REPORTED, only: list[int] | None = None) -> None:
    """The share of the reference box that is dominated. The seeds share one ParEGO run on each source."""
    print(
        "| Problem | Policy | Points | Hypervolume | Published | Verdict | CPU a run |\n" + "|---" * 7 + "|"
    )
    for (number, method), figures in TAN_III.items():
        if only and number not in only:
            continue
        benchmark = dtlz_b(number, 10, 1)
        problem = _problem(8, benchmark.objectives, out)
        policy = partial(Parego, problem, Parego.settings_model())
        if method == "temo-mps":
            policy = partial(
                TemoMps, problem, TemoMps.settings_model(experience=_sources(out, number, first))
            )
        folder = out / f"dtlz{number}b-{method}"
        runs = [_run(folder, policy, seed, benchmark, 100) for seed in range(first, first + seeds)]
        for count, published in figures.items():
            costs = [benchmark.function(x[:count]) / TAN_BOUNDS[number] for x, _ in runs]
            scores = np.array([moocore.hypervolume(it, ref=np.ones(it.shape[1])) for it in costs])
            verdict = _beside(scores, published, sign=-1)
            print(f"| DTLZ{number}b-10,1 | {method} | {count} | {verdict} | {_cpu(runs)} |", flush=True)


def _sources(out: Path, target: int, first: int) -> str:
    """Write an experience file of ParEGO's runs on the other 17 functions, and return its name."""
    sources = []
    for seed, task in enumerate(product((1, 3), (10, 20, 30), (1, 2, 3)), first + 50):
        if task != (target, 10, 1):
            benchmark, name = dtlz_b(*task), "dtlz{}b-{},{}".format(*task)
            problem = _problem(8, benchmark.objectives, out)
            policy = partial(Parego, problem, Parego.settings_model())
            x, _ = _run(out / "sources" / name, policy, seed, benchmark, SOURCE_POINTS)
            evidence = Evidence.of(problem, list(map(Observation, x, benchmark.function(x))))
            sources.append(Source(name, problem, evidence))
    name = f"dtlz{target}b-{first}.experience"
    (out / name).write_bytes(Experience(Corpus.of(sources)).to_bytes())
    return name


def _problem(variables: int, objectives: int, folder: Path) -> Problem:
    return Problem(
        actuators=tuple(f"x{it + 1}" for it in range(variables)),
        lower=np.zeros(variables),
        upper=np.ones(variables),
        channels=tuple(f"f{it + 1}" for it in range(objectives)),
        objectives=tuple(map(Objective, range(objectives))),
        budget=100,
        folder=folder,
    )


def _with_mdkl(experience: str) -> dict[str, object]:
    return {"surrogate": "mdkl", "experience": experience}


def _meta_learn(path: Path, problem: Problem, u: Array, y: Array, seed: int) -> None:
    """From points (tasks, points, variables) and their readings. The file keeps only one task's rows."""
    if path.exists():
        return
    from policies.learning.mdkl import learn_mdkl

    def corpus(tasks: int) -> Corpus:
        task = np.arange(tasks).repeat(u.shape[1])
        table = np.concatenate(u[:tasks]), np.concatenate(y[:tasks]), task, np.zeros(len(task), dtype=bool)
        names = tuple(map(str, range(tasks)))
        return Corpus(problem.actuators, problem.lower, problem.upper, problem.channels, *table, names)

    started = time.process_time()
    with threadpool_limits(1):
        part = learn_mdkl(corpus(len(u)), seed, lambda _: None)
    typer.echo(f"{path.name}: learned in {time.process_time() - started:.1f} s of CPU", err=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(Experience(corpus(1), {mdkl.PART: part}).to_bytes())


def _run(
    folder: Path, make: Callable[[int], Policy], seed: int, benchmark: Benchmark, points: int
) -> tuple[Array, float]:
    """The points that a policy measures, and the CPU seconds that it takes."""
    path = folder / f"{seed}.json"
    if not path.exists():
        started, policy = time.process_time(), make(seed)
        with threadpool_limits(1):
            for _ in range(points):
                proposal = policy.ask()
                policy.tell(Observation(proposal.x, benchmark.function(proposal.x), memo=proposal.memo))
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([[it.x.tolist() for it in policy.history], time.process_time() - started]))
    x, seconds = json.loads(path.read_text())
    return np.array(x), seconds


def _beside(scores: Array, published: tuple[float, float], sign: int = 1) -> str:
    """Three cells: ours, theirs, and where our mean lies. Less is better, unless `sign` is -1."""
    behind = sign * (scores.mean() - published[0]) / published[1]
    verdict = "**missed**" if behind > 1 else "better" if behind < -1 else "within"
    return f"{_spread(scores.mean(), scores.std(ddof=1))} | {_spread(*published)} | {verdict}"


def _spread(mean: float, sd: float) -> str:
    return f"{mean:.3g} ± {sd:.2g}"


def _cpu(runs: list[tuple[Array, float]]) -> str:
    return f"{np.mean([seconds for _, seconds in runs]):.1f} s"


if __name__ == "__main__":
    app()
