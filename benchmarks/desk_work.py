"""Does work at the desk save points on the bench?

python -m benchmarks.desk_work optimize|amend [--engines N] [--first N] [--design NAME] [--keep FOLDER]
python -m benchmarks.desk_work log --log h2df-502.csv

Each engine is first run under the gasoline job. Then a constraint is tightened past its optimum.
"""

import argparse
import math
import re
import shutil
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import dynotune
from benchmarks.direct import DirectRun
from benchmarks.engines import FIRST_REPORTED, NEAR, engine_of, optimum_of, stepping_text
from benchmarks.model_errors import HELD_OUT, JOB
from controller.campaign import Campaign, tables
from controller.results.run import open_run
from dynotune.desk.fitting import fit_run
from dynotune.desk.importing import import_log
from dynotune.desk.optimizing.forecast import Forecast
from simulators.optimum import true_optimum

TIGHTER = 0.93
"""The peak pressure that is then allowed, as a share of what the first optimum has."""
DESIGN_POINTS, FIRST_POINTS, LATER_POINTS = 80, 40, 40
DESIGNS = {"hypercube": 'name = "lhs"\nscreen = false', "screened": 'name = "lhs"', "auto": 'name = "auto"'}


class TighterJob:
    """Knows one engine's truth under the changed campaign."""

    def __init__(self, variant: int, kept: Path) -> None:
        first = optimum_of(variant)
        assert first is not None
        self._variant, self._engine = variant, engine_of(variant)
        self._p_max = round(TIGHTER * first.outputs["p_max"], 1)
        self._campaign = campaign = tables.validate(Campaign, tables.parse(self.text(1)))
        box = {name: (it.min, it.max) for name, it in campaign.actuators.items()}
        bounds = {name: (it.lower, it.upper) for name, it in (campaign.limits | campaign.constraints).items()}
        if not (path := kept / f"optimum-{variant}.txt").exists():
            optimum = true_optimum(self._engine, "bsfc", box, bounds, {})
            assert optimum is not None, f"engine {variant} has no feasible setting"
            path.write_text(repr(float(optimum.outputs["bsfc"])))
        self._least = float(path.read_text())

    def text(self, budget: int) -> str:
        text = stepping_text(self._variant, budget)
        return re.sub(r"p_max = \{ max = 90 \}", f"p_max = {{ max = {self._p_max} }}", text)

    def gap(self, setpoints: Mapping[str, float]) -> float:
        truth = self._engine.steady(setpoints)
        return truth["bsfc"] / self._least - 1 if self._campaign.is_met_by(truth) else math.inf

    def points_to_target(self, folder: Path, first: int = 0) -> float:
        """Every visit from the `first` row on counts, the safe point and the confirmations too."""
        visits = (it for it in open_run(folder).points[first:] if it.is_result)
        return next((count for count, it in enumerate(visits, 1) if self.gap(it.setpoints) <= NEAR), math.inf)


def _written(path: Path, text: str) -> Path:
    path.write_text(text, encoding="utf-8")
    return path


def _run_once(text: str, folder: Path) -> Path:
    if not folder.exists():
        dynotune.run_campaign(_written(folder.with_suffix(".toml"), text), folder)
    return folder


def _design(variant: int, design: str, folder: Path) -> Path:
    """Settled, noisy readings, imported. Of a point beyond a limit, only that channel is known."""
    if not folder.exists():
        run = DirectRun(variant, DESIGN_POINTS, DESIGNS[design])
        problem, limits = run.policy.problem, run.plan.campaign.limits
        lines = [",".join([*problem.actuators, *problem.channels])]
        for setpoints in list(run):
            read = dict(zip(problem.channels, run.measure(run.plan.guard.vector(setpoints)).y, strict=True))
            beyond = [name for name, it in limits.items() if it.margin(read[name]) < 0]
            values = (str(it) if name in (beyond or read) else "" for name, it in read.items())
            lines.append(",".join([*map(str, setpoints.values()), *values]))
        table, job = _written(folder.with_suffix(".csv"), "\n".join(lines)), folder.with_suffix(".toml")
        import_log(table, _written(job, stepping_text(variant)), folder)
    return folder


def log(path: Path, scratch: Path, splits: int = 2) -> None:
    """Do the intervals that `optimize` states hold the rows that it never saw?"""
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    kept, found = round((1 - HELD_OUT) * len(lines)), defaultdict(list)
    for seed in range(splits):
        rows, folder = np.random.default_rng(seed).permutation(lines).tolist(), scratch / f"log-{seed}"
        import_log(_written(scratch / "log.csv", "\n".join([header, *rows[:kept]])), JOB, folder)
        run = open_run(folder)
        forecast = Forecast(fit := fit_run(run), run.units)
        for row in np.genfromtxt([header, *rows[kept:]], delimiter=",", names=True):
            for name, it in forecast.intervals(np.array([row[it] for it in fit.problem.actuators])).items():
                found[name].append(
                    (it.low <= row[name] <= it.high, it.value - row[name], forecast.errors[name].error)
                )
    print(f"{'':24} in interval  stated error  held out")
    for name, each in found.items():
        held, misses, stated = np.array(each).T
        print(f"{name:24} {held.mean():11.0%} {stated.mean():13.3g} {np.sqrt(np.mean(misses**2)):9.3g}")


def optimize(variants: range, design: str, kept: Path, scratch: Path) -> None:
    print("engine  gap of the prediction  CPU s  truth in the intervals  cautions  after resume  visits")
    gaps, later_gaps = [], []
    for variant in variants:
        points, job = _design(variant, design, kept / f"{design}-design-{variant}"), TighterJob(variant, kept)
        out, began = scratch / f"predicted-{variant}", time.process_time()
        try:
            result = dynotune.optimize(points, _written(scratch / "tighter.toml", job.text(60)), out)
        except dynotune.InputError as error:
            print(f"{variant:6}  {error}")
            continue
        cpu_s, best = time.process_time() - began, result["best"]
        truth = engine_of(variant).steady(best["setpoints"])
        held = sum(it["low"] <= truth[name] <= it["high"] for name, it in best["predicted"].items())
        after = dynotune.resume_campaign(out)
        gaps.append(job.gap(best["setpoints"]))
        is_confirmed = after["best"] and after["best"]["confirmed"]
        later_gaps.append(job.gap(after["best"]["setpoints"]) if is_confirmed else math.inf)
        print(
            f"{variant:6} {gaps[-1]:22.2%} {cpu_s:6.1f} {held:18} of {len(best['predicted'])} "
            f"{len(result['prediction']['cautions']):9} {later_gaps[-1]:13.2%} "
            f"{len(after['points']) - len(result['points']):7}",
            flush=True,
        )
    for what, found in (("predicted", gaps), ("confirmed", later_gaps)):
        print(
            f"Truly feasible and within 1 %, as {what}: {sum(it <= NEAR for it in found)} of {len(variants)}"
        )


def amend(variants: range, kept: Path, scratch: Path) -> None:
    print("engine  cold start  amended  run --from")
    rows = []
    for variant in variants:
        first, job = (
            _run_once(stepping_text(variant, FIRST_POINTS), kept / f"first-{variant}"),
            TighterJob(variant, kept),
        )
        cold = _run_once(job.text(LATER_POINTS), kept / f"cold-{variant}")
        amended, count = (
            Path(shutil.copytree(first, scratch / f"amended-{variant}")),
            len(open_run(first).points),
        )
        more = LATER_POINTS // 4
        dynotune.resume_campaign(
            amended, campaign=_written(scratch / "a.toml", job.text(FIRST_POINTS + more))
        )
        begun = scratch / f"from-{variant}"
        copied = dynotune.run_campaign(_written(scratch / "b.toml", job.text(more)), begun, start_from=first)
        starts = ((cold, 0), (amended, count), (begun, copied["sources"][0]["points"]))
        rows.append([job.points_to_target(*it) for it in starts])
        print(f"{variant:6} {rows[-1][0]:11} {rows[-1][1]:8} {rows[-1][2]:11}", flush=True)
    print("median", *(f"{statistics.median(it):10}" for it in zip(*rows, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["optimize", "amend", "log"])
    parser.add_argument("--engines", type=int, default=10)
    parser.add_argument("--first", type=int, default=FIRST_REPORTED)
    parser.add_argument("--design", choices=DESIGNS, default="hypercube", help="what places the 80 points")
    parser.add_argument("--log", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the first runs for the next call")
    arguments = parser.parse_args()
    variants = range(arguments.first, arguments.first + arguments.engines)
    with tempfile.TemporaryDirectory() as scratch:
        (kept := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        if arguments.what == "optimize":
            optimize(variants, arguments.design, kept, Path(scratch))
        elif arguments.what == "log":
            log(arguments.log, Path(scratch))
        else:
            amend(variants, kept, Path(scratch))


if __name__ == "__main__":
    main()
