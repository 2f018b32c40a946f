"""BoTorch and Optuna on a campaign, each set up as its own documentation advises.

Both get the safe point first, the logarithm of the objective, and a full reading even beyond a limit.
"""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import optuna
import torch
from scipy.stats import qmc

from benchmarks.engines import Setpoints
from controller.plan import Plan

START_POINTS = 12

torch.set_num_threads(1)
optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.simplefilter("ignore")


@dataclass
class PeerRun:
    """The points of one campaign that a peer steers."""

    plan: Plan
    evaluate: Callable[[Setpoints], dict[str, float]]
    visited: list[Setpoints] = field(default_factory=list)
    readings: list[Setpoints] = field(default_factory=list)
    finished_s: list[float] = field(default_factory=list)

    @property
    def objective(self) -> str:
        return next(iter(self.plan.campaign.objectives))

    def visit(self, x: np.ndarray) -> Setpoints:
        """Measure the point, rounded, and drawn toward the safe point while an interlock forbids it."""
        guard = self.plan.guard
        line = guard.snap(np.linspace(x, guard.safe, 101))
        self.visited.append(guard.named(line[guard.permits(line)][0]))
        self.readings.append(self.evaluate(self.visited[-1]))
        self.finished_s.append(time.perf_counter())
        return self.readings[-1]

    def best_reading(self) -> Setpoints | None:
        feasible = [i for i, reading in enumerate(self.readings) if self.plan.campaign.is_met_by(reading)]
        return (
            self.visited[min(feasible, key=lambda i: self.readings[i][self.objective])] if feasible else None
        )


def botorch(run: PeerRun, budget: int, starts: Sequence[np.ndarray] | None = None) -> None:
    """Constrained log-EI on one GP for each channel, after Sobol points or the given `starts`."""
    from botorch.acquisition.analytic import LogConstrainedExpectedImprovement, LogProbabilityOfFeasibility
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    campaign, problem = run.plan.campaign, run.plan.policy.problem
    torch.manual_seed(campaign.seed)
    if not run.visited:
        sobol = qmc.Sobol(problem.dimension, seed=campaign.seed).random(START_POINTS - 1)
        for x in (run.plan.guard.safe, *(problem.from_unit(sobol) if starts is None else starts)):
            run.visit(x)
    bands = {i: (it.min, it.max) for i, it in enumerate(campaign.constraints.values(), 1)}
    box = torch.tensor([[0.0] * problem.dimension, [1.0] * problem.dimension], dtype=torch.float64)
    while len(run.visited) < budget:
        x = torch.tensor(problem.to_unit(np.array([run.plan.guard.vector(it) for it in run.visited])))
        rows = [
            [-math.log(it[run.objective]), *(it[name] for name in campaign.constraints)]
            for it in run.readings
        ]
        model = SingleTaskGP(x, torch.tensor(rows, dtype=torch.float64))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        feasible = [row[0] for row, it in zip(rows, run.readings, strict=True) if campaign.is_met_by(it)]
        if feasible:
            acquisition = LogConstrainedExpectedImprovement(model, max(feasible), 0, bands)
        else:
            acquisition = LogProbabilityOfFeasibility(model, bands)
        candidate, _ = optimize_acqf(acquisition, box, q=1, num_restarts=10, raw_samples=512)
        run.visit(problem.from_unit(candidate[0].numpy()))


def optuna_gp(run: PeerRun, budget: int, is_enough: Callable[[Setpoints], bool] = lambda _: False) -> None:
    """GPSampler with each side of each constraint as one of its constraints."""
    campaign, guard = run.plan.campaign, run.plan.guard
    space = {
        name: optuna.distributions.FloatDistribution(it.min, it.max, step=it.resolution)
        for name, it in campaign.actuators.items()
    }

    def violations(reading: Setpoints) -> list[float]:
        sides = (
            (it.lower - reading[name], reading[name] - it.upper) for name, it in campaign.constraints.items()
        )
        return [side for pair in sides for side in pair if math.isfinite(side)]

    sampler = optuna.samplers.GPSampler(
        seed=campaign.seed,
        n_startup_trials=START_POINTS,
        constraints_func=lambda trial: violations(run.readings[trial.number]),
    )
    study = optuna.create_study(sampler=sampler)
    for setpoints in run.visited or [guard.named(guard.safe)]:
        study.enqueue_trial(dict(setpoints))
    for number in range(budget):
        trial = study.ask(space)
        if number == len(run.visited):
            run.visit(guard.vector(trial.params))
        if is_enough(run.visited[number]):
            return
        study.tell(trial, campaign.sign(run.objective) * math.log(run.readings[number][run.objective]))
