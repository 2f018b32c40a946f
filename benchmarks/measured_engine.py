"""`auto` beside `lhs` on an interpolator of a real engine's measurements, through the `python` driver.

    python -m benchmarks.measured_engine LOG.csv

The log holds steady points of a 4.5 l hydrogen-diesel engine, from the University of Alberta's data set
(doi 10.5281/zenodo.16902579). The job: the least NOx at 7 to 8 bar of IMEP, with a cap on the pressure rise.
"""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer
from scipy.interpolate import RBFInterpolator

from benchmarks.engines import FIRST_REPORTED, Setpoints, complete
from controller.plan import make_plan
from controller.results import is_feasible

INPUTS = {
    "diesel_ms": ("mabx_DOImain", 1e3),
    "soi": ("mabx_SOImain", 1),
    "h2_ms": ("mabx_DOI_H2", 1e3),
    "p2m_us": ("mabx_P2M", 1),
}
OUTPUTS = {
    "nox": ("can_NOx_NOx", 1),
    "imep": ("fpga_lastCycle_IMEP", 1e-5),
    "rise": ("fpga_lastCycle_MPRR_new", 1),
}
IMEP_BAR, MAX_RISE = (7.0, 8.0), 3.0

CAMPAIGN = """
budget = {budget}
seed = {seed}
objectives.nox = "minimize"
constraints.imep = {{ min = {imep[0]}, max = {imep[1]} }}
constraints.rise = {{ max = {rise} }}
policy.name = "{policy}"
bench.log = {{ driver = "python", target = "bench.py:evaluate", park = false }}
[actuators]
"""


def read_log(log: Path) -> tuple[np.ndarray, np.ndarray]:
    """The inputs and outputs of the rows that have them all."""
    table = np.genfromtxt(log, delimiter=",", names=True)
    x, y = (
        np.column_stack([table[it] * scale for it, scale in names.values()]) for names in (INPUTS, OUTPUTS)
    )
    whole = np.isfinite(np.hstack([x, y])).all(axis=1)
    return x[whole], y[whole]


class Interpolator:
    """Thin-plate splines, smoothed since the rows are noisy, within the middle 90 % of each input."""

    def __init__(self, log: Path) -> None:
        x, y = read_log(log)
        self.lower, self.middle, self.upper = np.quantile(x, [0.05, 0.5, 0.95], axis=0)
        self._spline = RBFInterpolator(x / (self.upper - self.lower), y, smoothing=0.1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._spline(x / (self.upper - self.lower))


def bench(log: str) -> Callable[[Setpoints], dict[str, float]]:
    interpolator = Interpolator(Path(log))
    return lambda setpoints: dict(
        zip(OUTPUTS, interpolator(np.array([[setpoints[it] for it in INPUTS]]))[0], strict=True)
    )


def main(log: Path, budget: int = 40, seeds: int = 10) -> None:
    model = Interpolator(log)
    nox, imep, rise = model(
        np.random.default_rng(0).uniform(model.lower, model.upper, (200_000, len(INPUTS)))
    ).T
    feasible = (imep >= IMEP_BAR[0]) & (imep <= IMEP_BAR[1]) & (rise <= MAX_RISE)
    print(f"Random points: {feasible.mean():.1%} feasible, the best at {nox[feasible].min():.1f} ppm.\n")
    actuators = "".join(
        f"{name} = {{ min = {lower}, max = {upper}, safe = {middle} }}\n"
        for name, lower, middle, upper in zip(INPUTS, model.lower, model.middle, model.upper, strict=True)
    )
    source = f"from benchmarks.measured_engine import bench\nevaluate = bench({str(log.resolve())!r})\n"
    print("| Policy | Median NOx, ppm | Best | Worst | Median feasible points |\n|---|---|---|---|---|")
    for policy in ("auto", "lhs"):
        found, counts = [], []
        for seed in range(FIRST_REPORTED, FIRST_REPORTED + seeds):
            with tempfile.TemporaryDirectory() as scratch:
                Path(scratch, "bench.py").write_text(source)
                text = CAMPAIGN.format(budget=budget, seed=seed, imep=IMEP_BAR, rise=MAX_RISE, policy=policy)
                run = complete(make_plan(text + actuators, Path(scratch)), Path(scratch))
            found.append(best.measured["nox"] if (best := run.best()) else np.inf)
            counts.append(sum(it.costs_budget and is_feasible(run.campaign, it) for it in run.points))
        cells = (statistics.median(found), min(found), max(found), statistics.median(counts))
        print(f"| {policy} | {' | '.join(f'{it:.4g}' for it in cells)} |")


if __name__ == "__main__":
    typer.run(main)
