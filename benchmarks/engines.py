"""The calibration job that the engine benchmarks share, and how a campaign on it is judged."""

import math
import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from controller import launch
from controller.journal.records import State
from controller.plan import Plan, make_plan
from controller.results.run import Run, open_run
from dynotune import templates
from simulators.engine import Engine
from simulators.optimum import Optimum, true_optimum

Setpoints = Mapping[str, float]

FIRST_REPORTED = 1000
"""Policies are tuned on variants below 100, and reported on those from here."""
SAMPLES_AVERAGED = 50
NEAR = 0.01


def stepping_text(variant: int, budget: int = 60, policy: str = 'name = "auto"') -> str:
    """The `engine` template on one engine, which is also the seed."""
    text = templates.read("engine").replace("variant = 0", f"variant = {variant}")
    text = text.replace("seed = 1", f"seed = {variant}").replace("budget = 60", f"budget = {budget}")
    return text.replace('name = "auto"', policy)


def jumping_plan(variant: int, folder: Path, budget: int = 60, policy: str = 'name = "auto"') -> Plan:
    """The same job with no `max_step`, on a bench that gives a settled, noisy reading at once."""
    folder.mkdir(parents=True, exist_ok=True)
    bench = f"from benchmarks.engines import settled_bench\n\nevaluate = settled_bench({variant})\n"
    (folder / "bench.py").write_text(bench)
    text = re.sub(r",\s+max_step = [\d.]+", "", stepping_text(variant, budget, policy))
    text = text[: text.index("[bench.")] + '[bench.engine]\ndriver = "python"\ntarget = "bench.py:evaluate"\n'
    return make_plan(text, folder.resolve())


def settled_bench(variant: int) -> Callable[[Setpoints], dict[str, float]]:
    """Readings with the noise that is left after the template's 10 s of averaging."""
    engine, rng = Engine(variant), np.random.default_rng(variant)

    def evaluate(setpoints: Setpoints) -> dict[str, float]:
        readings = engine.steady(setpoints)
        for name, output in engine.outputs.items():
            noise = output.noise + output.relative_noise * abs(readings[name])
            readings[name] += rng.normal(0, noise / math.sqrt(SAMPLES_AVERAGED))
        return readings

    return evaluate


def complete(plan: Plan, folder: Path) -> Run:
    """Run the campaign through the real controller."""
    ending = launch.start(plan, folder)
    if ending.state is not State.FINISHED:
        raise RuntimeError(f"{folder}: {ending}")
    return open_run(folder)


@dataclass(frozen=True)
class Score:
    """One campaign, judged on the true model."""

    points_to_target: float
    """How many it took to measure a truly feasible setting within 1 % of the optimum; infinite if never."""
    beyond_limit: int
    recommendation_gap: float
    """The true BSFC over the optimum's, less 1; infinite if the recommendation is not truly feasible."""


class Judge:
    """Knows one engine's truth."""

    def __init__(self, variant: int) -> None:
        self._engine = Engine(variant)
        self.campaign = make_plan(stepping_text(variant, policy='name = "lhs"'), Path()).campaign
        box = {name: (it.min, it.max) for name, it in self.campaign.actuators.items()}
        bounds = {name: (it.lower, it.upper) for name, it in self.campaign.constraints.items()}
        optimum = true_optimum(self._engine, "bsfc", box, bounds)
        assert optimum is not None
        self.optimum: Optimum = optimum

    def gap(self, setpoints: Setpoints | None) -> float:
        truth = self._engine.steady(setpoints) if setpoints else {}
        feasible = self.campaign.is_met_by(truth)
        return truth["bsfc"] / self.optimum.outputs["bsfc"] - 1 if feasible else math.inf

    def is_beyond_limit(self, setpoints: Setpoints) -> bool:
        truth = self._engine.steady(setpoints)
        return any(limit.margin(truth[name]) < 0 for name, limit in self.campaign.limits.items())

    def score(self, visited: Sequence[Setpoints], recommended: Setpoints | None) -> Score:
        hits = (count for count, setpoints in enumerate(visited, 1) if self.gap(setpoints) <= NEAR)
        return Score(next(hits, math.inf), sum(map(self.is_beyond_limit, visited)), self.gap(recommended))

    def score_run(self, run: Run) -> Score:
        best = run.best()
        return self.score([it.setpoints for it in run.points if it.costs_budget], best and best.setpoints)


judge = cache(Judge)


def score_table(scores: Mapping[str, Sequence[Score]]) -> str:
    lines = [
        "| Method | Median points | Worst | Never got there | Points beyond a limit | Good recommendations |",
        "|---|---|---|---|---|---|",
    ]
    for method, runs in scores.items():
        points = [run.points_to_target for run in runs]
        cells = (
            method,
            *(f"{it:g}" if it < math.inf else "never" for it in (statistics.median(points), max(points))),
            points.count(math.inf),
            sum(run.beyond_limit for run in runs),
            f"{sum(run.recommendation_gap <= NEAR for run in runs)} of {len(runs)}",
        )
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)
