"""`constrained-ego` with MDKL from 8 logged campaigns, and without, as in section 5.4.6 of Yu's thesis.

    python -m benchmarks.mdkl --out runs/mdkl

Results already in `out` are kept, so it can be resumed.
"""

import json
import math
import statistics
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.direct import DirectRun
from benchmarks.engines import FIRST_REPORTED, complete, judge, jumping_plan
from controller.results.run import open_run
from controller.results.sources import source_of
from policies.experience.corpus import Corpus

BUDGET = 60
LOGGED = range(2000, 2008)
MDKL = "surrogate = 'mdkl'\nexperience = '{experience}'"
METHODS = {"GP, 40 start points": "", "MDKL": MDKL, "GP, as few start points": "start_points = {actuators}"}


def experience_of(out: Path, job: str) -> Path:
    """From engines that `auto` has calibrated."""
    if not (path := (out / f"{job}.experience").resolve()).exists():
        from policies.learning.experience import learn

        folders = [out / "logs" / job / str(variant) for variant in LOGGED]
        for variant, folder in zip(LOGGED, folders, strict=True):
            if not (folder / "journal.sqlite").exists():
                complete(jumping_plan(variant, folder, job=job), folder)
        path.write_bytes(learn(Corpus.of([source_of(open_run(it)) for it in folders]))[0].to_bytes())
    return path


def score(job: str, keys: str, variant: int, budget: int = BUDGET) -> dict[str, float]:
    run, truth = DirectRun(variant, budget, f'name = "constrained-ego"\n{keys}', job), judge(variant, job)
    gaps, scored = [truth.gap(setpoints) for setpoints in run], truth.score(run.visited, None)
    return {
        "points": scored.points_to_target,
        "feasible": sum(map(math.isfinite, gaps)),
        "gap": 100 * min(gaps),
        "beyond": scored.beyond_limit,
    }


def main(out: Annotated[Path, typer.Option()], engines: int = 10, only: list[str] | None = None) -> None:
    print("| Engine | Surrogate | Points | Never | Feasible | % over the optimum | Beyond a limit |")
    print("|---" * 7 + "|")
    for method in only or METHODS:
        for job in ("gasoline", "diesel"):
            actuators = len(judge(FIRST_REPORTED, job).campaign.actuators)
            keys, runs = METHODS[method].format(experience=experience_of(out, job), actuators=actuators), []
            for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
                if not (path := out / f"{job} {method} {variant}.json").exists():
                    path.write_text(json.dumps(score(job, keys, variant)))
                runs.append(json.loads(path.read_text()))
            points, feasible, gaps, beyond = zip(*(it.values() for it in runs), strict=True)
            print(
                f"| {job} | {method} | {statistics.median(points):g} | {points.count(math.inf)} "
                f"| {statistics.fmean(feasible):.1f} | {statistics.median(gaps):.2f} | {sum(beyond)} |",
                flush=True,
            )


if __name__ == "__main__":
    typer.run(main)
