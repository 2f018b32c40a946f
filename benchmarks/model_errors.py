"""Do the errors that the report states agree with those on rows that it never saw?

python -m benchmarks.model_errors FOLDER [--splits N]

FOLDER holds h2df-502.csv and h2df-507.csv: two sessions on a hydrogen-diesel engine.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.results.run import open_run
from dynotune.desk.fitting import fit_run
from dynotune.desk.importing import import_log
from dynotune.desk.model_errors import SIGMAS, Grade, judge
from policies.models.data_range import DataRange

JOB = Path(__file__).with_name("jobs") / "h2df-log.toml"
HELD_OUT = 0.2


@dataclass(frozen=True)
class Comparison:
    """For one channel."""

    grade: Grade
    stated: float
    misses: np.ndarray
    within: np.ndarray
    """Which held-out rows lie in their 95 % interval."""
    in_data: np.ndarray


def compare(header: str, given: list[str], held_out: list[str]) -> dict[str, Comparison]:
    """Import and judge some lines of a log. The others are read here, without the importer."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        log.write_text("\n".join([header, *given]), encoding="utf-8")
        import_log(log, JOB, Path(folder, "run"))
        fit = fit_run(open_run(Path(folder, "run")))
    table = np.genfromtxt([header, *held_out], delimiter=",", names=True)
    u = fit.problem.to_unit(np.column_stack([table[name] for name in fit.problem.actuators]))
    comparisons = {}
    for name, errors in judge(fit).items():
        model, readings = fit.models[name], table[name]
        mean, sd = model.interval(u)
        within = np.abs(model.warp(readings) - mean) <= SIGMAS * np.hypot(sd, model.reading_sd)
        misses = model.quantile(u) - readings
        comparisons[name] = Comparison(
            errors.grade, errors.error, misses, within, DataRange.of(fit.problem, fit.evidence).contains(u)
        )
    return comparisons


def show(title: str, splits: list[dict[str, Comparison]]) -> None:
    print(f"\n{title}\n{'':24} stated  held out  ratio  of each split  in interval  in data  grade")
    for name in splits[0]:
        some = [it[name] for it in splits]
        stated, found = np.array([(it.stated, np.sqrt(np.mean(it.misses**2))) for it in some]).T
        pooled, ratios = np.sqrt(np.mean([stated**2, found**2], axis=1)), found / stated
        within, in_data = np.mean([(it.within.mean(), it.in_data.mean()) for it in some], axis=0)
        print(
            f"{name:23} {pooled[0]:7.3g} {pooled[1]:9.3g} {pooled[1] / pooled[0]:6.2f}   "
            f"{ratios.min():.2f} to {ratios.max():.2f} {within:12.0%} {in_data:8.0%}  "
            + ", ".join(sorted({it.grade for it in some}))
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--splits", type=int, default=10)
    arguments = parser.parse_args()
    header, *lines = (arguments.folder / "h2df-502.csv").read_text(encoding="utf-8").splitlines()
    later = (arguments.folder / "h2df-507.csv").read_text(encoding="utf-8").splitlines()[1:]
    kept = round((1 - HELD_OUT) * len(lines))
    orders = [np.random.default_rng(seed).permutation(lines).tolist() for seed in range(arguments.splits)]
    show("A fifth held out at random", [compare(header, it[:kept], it[kept:]) for it in orders])
    show("60 rows at random, and the rest held out", [compare(header, it[:60], it[60:]) for it in orders])
    show("The last fifth held out", [compare(header, lines[:kept], lines[kept:])])
    show("Another session held out", [compare(header, lines, later)])


if __name__ == "__main__":
    main()
