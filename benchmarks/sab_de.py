"""Why `sab-de` is behind `constrained-ego`: it is given the other's models, one at a time.

    python -m benchmarks.sab_de --out runs/sab-de

Results already in `out` are kept, so it can be resumed.
"""

import json
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks.direct import DirectRun
from benchmarks.division import MODIFIED
from benchmarks.engines import FIRST_REPORTED, judge
from controller.plan import make_plan
from dynotune.studies.function_search import search
from policies.models.acquisition import log_expected_improvement
from policies.models.evidence import Evidence
from policies.policy import Policy
from policies.problem import Array, Mask
from policies.published.ego.constrained import ConstrainedEgo
from policies.published.ego.models import fit_plain
from policies.published.ordinal.sab_de import SabDe, Score
from simulators import suites

ENGINE_BUDGET, BUDGET = 130, 300
SAB_DE = 'name = "sab-de"\nscreen = false\nsubpopulations = 20'
EGO = 'name = "constrained-ego"\nscreen = false\nstart_points = 65'


class WarpedObjective(SabDe):
    def model_objective(self, archive: Evidence, feasible: Mask, memory: Any) -> tuple[Score, Any]:
        channel = self.problem.objectives[0].channel
        model, memory = fit_plain(self.problem, archive, channel, memory)
        costs = model.warp(archive.y[:, channel])
        best = costs[feasible].min() if feasible.any() else costs.max()
        return lambda u: log_expected_improvement(*model.predict(u), best), memory


CHANNELS = f'{SAB_DE}\nfeasibility = "channels"'
METHODS = {
    "`sab-de`": (SabDe, SAB_DE),
    "with the other's model of the objective": (WarpedObjective, SAB_DE),
    "with its model of each constraint": (SabDe, CHANNELS),
    "with both": (WarpedObjective, CHANNELS),
    "`constrained-ego`": (ConstrainedEgo, EGO),
}


def on_engine(kind: type[Policy[Any]], keys: str, seed: int) -> list[float]:
    """The % over the optimum, and the feasible points."""
    run = DirectRun(seed, ENGINE_BUDGET, keys)
    run.policy = replace(run.plan.policy, kind=kind).make()
    gaps = np.array([judge(seed).gap(it) for it in run])
    return [100 * float(gaps.min()), int(np.isfinite(gaps).sum())]


def on_g09(kind: type[Policy[Any]], keys: str, seed: int) -> list[float]:
    """The best value, and the feasible points. Two of the seven variables bear on no constraint."""
    g09, kept = suites.named("g09"), [0, *MODIFIED["g09"][0]]
    cost, *bounded = (list(g09.outputs)[it] for it in kept)
    lines = [f"budget = {BUDGET}", f"seed = {seed}", 'bench.model = { driver = "simulator", model = "g09" }']
    lines += [f"actuators.{name} = {{ min = -10, max = 10, safe = 0 }}" for name in g09.inputs]
    lines += [f'objectives.{cost} = "minimize"', *(f"constraints.{name}.max = 0" for name in bounded)]
    plan, truth = make_plan("\n".join([*lines, "[policy]", keys]), Path()), []

    def measure(x: Array) -> tuple[Array, None]:
        truth.append(g09.function(x[None])[0, kept])
        return truth[-1], None

    search(replace(plan.policy, kind=kind), plan.guard, measure)
    feasible = [float(it[0]) for it in truth if (it[1:] <= 0).all()]
    return [min(feasible, default=np.inf), len(feasible)]


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 4,
    seeds: int = 1,
    first: int = FIRST_REPORTED,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for job, count in ((on_engine, engines), (on_g09, seeds)):
        print(f"{job.__name__}\n| Policy | Best, median | Worst | Feasible points |\n|---|---|---|---|")
        for method, (kind, keys) in METHODS.items() if count else ():
            if job is on_g09 and (kind, keys) == (WarpedObjective, SAB_DE):
                continue
            paths = {
                seed: out / f"{job.__name__} {method} {seed}.json" for seed in range(first, first + count)
            }
            for seed, path in paths.items():
                if not path.exists():
                    path.write_text(json.dumps(job(kind, keys, seed)))
            best, feasible = zip(*(json.loads(it.read_text()) for it in paths.values()), strict=True)
            cells = f"{statistics.median(best):.4g} | {max(best):.4g} | {statistics.fmean(feasible):.0f}"
            print(f"| {method} | {cells} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
