"""`auto` beside BoTorch's log-NEHVI at 100 points, on DTLZ2 and on BSFC against NOx.

    python -m benchmarks.nehvi --out runs/nehvi

Results already in `out` are kept, so it can be resumed.
"""

import json
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import torch
import typer
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from benchmarks.engines import FIRST_REPORTED, settled_bench, stepping_text
from controller.plan import Plan, make_plan
from dynotune.studies import measures
from dynotune.studies.function_search import search
from policies.models.evidence import Evidence
from policies.policy import Policy, Settings
from policies.problem import Array, Proposal
from policies.search.sampling import any_admissible, first_admissible, tried
from simulators import suites
from simulators.engine import Engine

BUDGET = 100
CORNERS = {"dtlz2": [1.1, 1.1, 1.1], "engine": [2000.0, 400.0]}
"""Hypervolume is counted from here. Only BoTorch is told."""

torch.set_num_threads(1)
warnings.simplefilter("ignore")


class LogNehvi(Policy[Settings]):
    """After 2 (d + 1) Sobol points. On the engine it models the logarithms of the objectives."""

    def ask(self) -> Proposal:
        problem, count = self.problem, len(self.history)
        if count < 2 * (problem.dimension + 1):
            candidates = qmc.Sobol(problem.dimension, seed=self.seed).random(count + 1)[-1:]
        else:
            torch.manual_seed(self.seed + count)
            box = torch.tensor([[0.0] * problem.dimension, [1.0] * problem.dimension], dtype=torch.float64)
            options = {"maxiter": 200}
            found, _ = optimize_acqf(
                self._acquisition(), box, 1, num_restarts=10, raw_samples=512, options=options
            )
            # A point that is interlocked, or rounds to a measured one, is drawn toward the first point.
            candidates = np.linspace(found[0].numpy(), problem.to_unit(self.history[0].x), 101)
        point = first_admissible(problem, candidates, tried(problem, self.history))
        return Proposal(
            problem.from_unit(any_admissible(problem, self.rng(), self.history) if point is None else point)
        )

    def _acquisition(self) -> qLogNoisyExpectedHypervolumeImprovement:
        problem, evidence = self.problem, Evidence.of(self.problem, self.history)
        goals, engine = [it.channel for it in problem.objectives], bool(problem.constraints)
        x, y = torch.tensor(evidence.x), torch.tensor(evidence.y)
        if engine:
            y[:, goals] = y[:, goals].clamp(min=1).log()
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        sides = [
            lambda z, at=band.channel, sign=sign, bound=bound: sign * (z[..., at] - bound)
            for band in problem.constraints
            for sign, bound in ((-1, band.lower), (1, band.upper))
            if np.isfinite(bound)
        ]
        return qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=[-it for it in CORNERS["engine" if engine else "dtlz2"]],
            X_baseline=x,
            sampler=SobolQMCNormalSampler(torch.Size([128])),
            objective=GenericMCMultiOutputObjective(
                lambda z, X=None: -z[..., goals].exp() if engine else -z[..., goals]
            ),
            constraints=sides or None,
            prune_baseline=True,
        )


@dataclass(frozen=True)
class Job:
    plan: Plan
    truth: Callable[[Array], Array]
    reading: Callable[[Array], Array]
    first: Array | None = None


def dtlz2(seed: int) -> Job:
    benchmark = suites.named("dtlz2")
    lines = [
        f"budget = {BUDGET}",
        f"seed = {seed}",
        'bench.model = { driver = "simulator", model = "dtlz2" }',
    ]
    lines += [f"actuators.{name} = {{ min = 0, max = 1, safe = 0 }}" for name in benchmark.inputs]
    lines += [f'objectives.{name} = "minimize"' for name in benchmark.outputs]
    return Job(make_plan("\n".join(lines), Path()), benchmark.function, benchmark.function)


def engine(seed: int) -> Job:
    """The `engine` template, with NOx as an objective beside BSFC."""
    plan = make_plan(
        stepping_text(seed, BUDGET).replace("[objectives]", '[objectives]\nnox = "minimize"'), Path()
    )

    def on_arrays(function: Callable[[dict[str, float]], dict[str, float]]) -> Callable[[Array], Array]:
        return lambda x: np.array([*map(function(plan.guard.named(x)).get, plan.campaign.channels)])

    return Job(plan, on_arrays(Engine(seed).steady), on_arrays(settled_bench(seed)), plan.guard.safe)


def score(name: str, method: str, seed: int) -> dict[str, float]:
    job, truth = {"dtlz2": dtlz2, "engine": engine}[name](seed), []
    recipe = job.plan.policy if method == "auto" else replace(job.plan.policy, kind=LogNehvi)

    def measure(x: Array) -> tuple[Array, None]:
        truth.append(job.truth(x))
        return job.reading(x), None

    began_s = time.process_time()
    search(recipe, job.plan.guard, measure, job.first)
    cpu_s, judges = time.process_time() - began_s, measures.general(recipe.problem, CORNERS[name])
    return {measure: it.of(np.array(truth)) for measure, it in judges.items()} | {"cpu_s": cpu_s}


def main(out: Annotated[Path, typer.Option()], seeds: int = 3, only: list[str] | None = None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name in CORNERS:
        for method in only or ("auto", "BoTorch"):
            paths = {
                seed: out / f"{name}-{method}-{seed}.json"
                for seed in range(FIRST_REPORTED, FIRST_REPORTED + seeds)
            }
            for seed, path in paths.items():
                if not path.exists():
                    path.write_text(json.dumps(score(name, method, seed)))
            scores = [json.loads(path.read_text()) for path in paths.values()]
            means = (f"{key} {statistics.fmean(it[key] for it in scores):.4g}" for key in scores[0])
            print(f"{name}, {method}: {', '.join(means)}", flush=True)


if __name__ == "__main__":
    typer.run(main)
