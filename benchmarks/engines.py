"""The calibration jobs that the engine benchmarks share, and how a campaign on one is judged.

A job is a file of `benchmarks/jobs`. With `DYNOTUNE_OPTIMA` set to a folder, true optima are kept there.
"""

import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.measured_engine import MeasuredEngine
from controller import launch
from controller.campaign import Campaign, tables
from controller.journal.records import State
from controller.plan import Plan, make_plan
from controller.results.run import Run, open_run
from simulators.families import FAMILIES
from simulators.model import Model
from simulators.optimum import Optimum, true_optimum
from simulators.torque_mode import on_dyno

Setpoints = Mapping[str, float]

JOBS = ("gasoline", "knocking", "diesel", "measured")
"""Those of one operating point."""
FIRST_REPORTED = 1000
"""Policies are tuned on variants below 100, and reported on those from here."""
SAMPLES_AVERAGED = 50
NEAR = 0.01
FEW_STEPS = 5
"""An actuator with no more values is tried at each. A finer one counts as smooth, for the true optimum."""


def stepping_text(
    variant: int, budget: int = 60, policy: str = 'name = "auto"', job: str = "gasoline"
) -> str:
    """The job on one engine, which is also the seed."""
    if job == "measured":  # The simulator lacks it, since its data is no part of this project.
        FAMILIES[job] = MeasuredEngine
    text = (Path(__file__).parent / "jobs" / f"{job}.toml").read_text(encoding="utf-8")
    text = text.replace("variant = 0", f"variant = {variant}").replace("seed = 1", f"seed = {variant}")
    return re.sub(r"budget = \d+", f"budget = {budget}", text).replace('name = "auto"', policy)


def jumping_plan(
    variant: int, folder: Path, budget: int = 60, policy: str = 'name = "auto"', job: str = "gasoline"
) -> Plan:
    """The same job with no `max_step`, on a bench that gives a settled, noisy reading at once."""
    folder.mkdir(parents=True, exist_ok=True)
    bench = f"from benchmarks.engines import settled_bench\n\nevaluate = settled_bench({variant}, {job!r})\n"
    (folder / "bench.py").write_text(bench)
    text = re.sub(r",\s+max_step = [\d.]+", "", stepping_text(variant, budget, policy, job))
    text = text[: text.index("[bench.")] + '[bench.engine]\ndriver = "python"\ntarget = "bench.py:evaluate"\n'
    return make_plan(text, folder.resolve())


@cache
def campaign_of(job: str) -> Campaign:
    return tables.validate(Campaign, tables.parse(stepping_text(0, job=job)))


@cache
def engine_of(variant: int, job: str = "gasoline") -> Model:
    campaign = campaign_of(job)
    return on_dyno(FAMILIES[campaign.bench["engine"]["model"]](variant), campaign.sent)


def settled_bench(variant: int, job: str = "gasoline") -> Callable[[Setpoints], dict[str, float]]:
    """Readings with the noise that is left after the job's 10 s of averaging."""
    engine, rng = engine_of(variant, job), np.random.default_rng(variant)

    def evaluate(setpoints: Setpoints) -> dict[str, float]:
        readings = engine.steady(setpoints)
        for name, output in engine.outputs.items():
            noise = output.noise + output.relative_noise * abs(readings[name])
            readings[name] += rng.normal(0, noise / math.sqrt(SAMPLES_AVERAGED))
        return readings

    return evaluate


@cache
def optimum_of(variant: int, job: str = "gasoline", **cell: float) -> Optimum | None:
    """The truly best settings, or for a map those of one `cell`. None if nothing is feasible."""
    campaign, engine = campaign_of(job), engine_of(variant, job)
    (objective,) = campaign.objectives
    box = {name: (it.min, it.max) for name, it in campaign.actuators.items()}
    at_cell = {name: it.at(cell) for name, it in campaign.constraints.items()}
    bounds = {name: (it.lower, it.upper) for name, it in (campaign.limits | at_cell).items()}
    stepped = {
        name: np.arange(it.min, it.max + it.resolution / 2, it.resolution).tolist()
        for name, it in campaign.actuators.items()
        if it.resolution and it.max - it.min < FEW_STEPS * it.resolution
    }
    fixed = {name: value for name, value in cell.items() if name in engine.inputs}
    # The engine's readings are in the name, so that a changed model is solved again.
    key = hashlib.sha256(repr((box, bounds, cell, engine.steady(fixed))).encode()).hexdigest()[:16]
    folder = os.environ.get("DYNOTUNE_OPTIMA")
    path = Path(folder, f"{job}-{variant}-{key}.json") if folder else None
    if path and path.exists():
        return (kept := json.loads(path.read_text())) and Optimum(**kept)
    found = true_optimum(
        engine, objective, box, bounds, fixed, stepped=stepped, sign=campaign.sign(objective)
    )
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found and asdict(found)))
    return found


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
    """The share by which it is truly worse than the optimum; infinite if it is not truly feasible."""


class Judge:
    """Knows one engine's truth."""

    def __init__(self, variant: int, job: str = "gasoline") -> None:
        self._engine = engine_of(variant, job)
        self.campaign = campaign_of(job)
        optimum = optimum_of(variant, job)
        assert optimum is not None, f"{job} {variant} has no feasible setting"
        self.optimum: Optimum = optimum

    def gap(self, setpoints: Setpoints | None) -> float:
        truth, (objective,) = self._engine.steady(setpoints) if setpoints else {}, self.campaign.objectives
        if not self.campaign.is_met_by(truth):
            return math.inf
        return self.campaign.sign(objective) * (truth[objective] / self.optimum.outputs[objective] - 1)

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
