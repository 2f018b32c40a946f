"""Optuna on a job, set up as in `benchmarks.peers`, by a user who knows what the campaign file says.

It gets the safe point first, the objective's logarithm, and each constraint and limit as a constraint.
A failure or a stand-in is told as failed. An equality is solved for one actuator.
No range is marked as logarithmic.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from benchmarks.peers import START_POINTS
from benchmarks.varied.job import NEAR, Bench, Job, Values
from benchmarks.varied.running import Score


def run_optuna(job: Job, seed: int) -> Score:
    """Until it is within 1 %, or the budget is spent."""
    bench, excesses = Bench(job, seed), dict[int, list[float]]()
    is_bounded = job.table("constraints") or job.table("limits")
    sampler = optuna.samplers.GPSampler(
        seed=seed,
        n_startup_trials=START_POINTS,
        constraints_func=(lambda trial: excesses[trial.number]) if is_bounded else None,
    )
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({name: job.safe[name] for name in job.free})
    space = {name: _distribution(it) for name, it in job.free.items()}
    for _ in range(job.budget):
        trial = study.ask(space)
        setpoints = _permitted(job, trial.params)
        reading = bench.read(setpoints)
        if job.gap(setpoints) <= NEAR:
            break
        if reading:
            excesses[trial.number] = job.excesses(reading)
            study.tell(trial, job.sign * math.log(reading[job.objective]))
        else:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return Score.of(job, bench.calls)


def _distribution(actuator: Mapping[str, Any]) -> BaseDistribution:
    if "choices" in actuator:
        return CategoricalDistribution(actuator["choices"])
    return FloatDistribution(actuator["min"], actuator["max"], step=actuator.get("resolution"))


def _permitted(job: Job, asked: Values) -> Values:
    """Drawn toward the safe point while the actuator that is solved for is out of its range."""
    line = (
        job.completed({name: it + share * (job.safe[name] - it) for name, it in asked.items()})
        for share in np.linspace(0, 1, 101).tolist()
    )
    return next(filter(job.permits, line))
