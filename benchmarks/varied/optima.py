"""Search for each job's true optimum again, and compare it with the stored one.

python -m benchmarks.varied.optima
"""

import math
import sys

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.varied.held_out import HELD_OUT
from benchmarks.varied.job import Job
from benchmarks.varied.tuning import TUNING

AGREEMENT = 1e-4


def setting_at(job: Job, shares: np.ndarray) -> dict[str, float]:
    """From a share of each free actuator's range, which is taken by its logarithm if it spans decades."""
    setpoints = {}
    for (name, it), share in zip(job.free.items(), shares.tolist(), strict=True):
        if "choices" in it or "resolution" in it:
            values = it.get("choices") or np.arange(it["min"], it["max"] + 1e-9, it["resolution"]).tolist()
            setpoints[name] = values[min(int(share * len(values)), len(values) - 1)]
        elif 0 < 100 * it["min"] <= it["max"]:
            setpoints[name] = it["min"] * (it["max"] / it["min"]) ** share
        else:
            setpoints[name] = it["min"] + share * (it["max"] - it["min"])
    return job.completed(setpoints)


def solve(job: Job, seed: int) -> dict[str, float]:
    """The best feasible setting that differential evolution finds on the true model."""
    found = differential_evolution(
        lambda shares: min(job.gap(setting_at(job, shares)), 1e9),
        [(0, 1)] * len(job.free),
        strategy="randtobest1bin",
        popsize=math.ceil(60 / len(job.free)),
        maxiter=250,
        recombination=0.9,
        tol=0,
        atol=1e-9,
        polish=False,
        seed=seed,
    )
    return setting_at(job, found.x)


if __name__ == "__main__":
    gaps = {it.name: min(it.gap(solve(it, seed)) for seed in range(3)) for it in (*TUNING, *HELD_OUT)}
    for name, gap in gaps.items():
        print(f"{name}: the best that was found is {gap:+.1e} from the stored optimum")
    sys.exit(any(abs(it) > AGREEMENT for it in gaps.values()))
