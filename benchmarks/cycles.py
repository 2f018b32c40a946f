"""A cycle of 8 cells with two caps that bind, on engines that were not used for tuning.

    python -m benchmarks.cycles --out runs/cycles

Everything steps through the real controller. The exported DCM is read as an ECU would read it, and judged
on the true engine. Results already in `out` are kept, so it can be resumed.
"""

import json
import pickle
import shutil
import statistics
from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks.cycle_jobs import SHAPES, Cycle, Maps
from benchmarks.engines import FIRST_REPORTED, complete
from benchmarks.recalibration import learned
from controller.journal.records import Status
from controller.plan import make_plan
from drivers.files.dcm import DcmFile
from dynotune.presenting.exports import as_dcm
from dynotune.presenting.exports.status import status_document

LOGS = 4
"""Experience is learned from the cold runs of so many further engines."""


def job_of(variant: int, job: str, folder: Path) -> tuple[Maps, dict[str, float], float]:
    if not (path := folder / f"{job}-{variant}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(Cycle(variant, job).made()))
    return pickle.loads(path.read_bytes())


def calibrate(variant: int, job: str, points: int, experience: Path | None, folder: Path) -> dict[str, Any]:
    """`points` is the budget for each cell."""
    shutil.rmtree(folder, ignore_errors=True)
    cycle, (base, caps, best) = Cycle(variant, job), job_of(variant, job, folder.parent)
    policy = 'name = "auto"' + (f"\nexperience = '{experience.resolve()}'" if experience else "")
    text = cycle.text(base, caps, points * len(cycle.campaign.cells), policy, folder.parent)
    run = complete(plan := make_plan(text, folder.parent.resolve()), folder)
    exported, status = DcmFile(as_dcm(run).text), status_document(run)
    settings = cycle.read({name: exported.parameter(it.name) for name, it in base.items()})
    totals, before = cycle.totals(settings), cycle.totals(cycle.read(base))["bsfc"]
    return {
        "share": (before - totals["bsfc"]) / (before - best),
        "possible": 1 - best / before,
        "holds": all(totals[name] <= it for name, it in caps.items()) and cycle.meets_every_cell(settings),
        "met": status["cycle"]["met"],
        "errors": {name: it["mean"] / totals[name] - 1 for name, it in status["cycle"]["totals"].items()},
        "points": sum(point.is_result for point in run.points),
        "retreats": sum(point.status is Status.LIMIT for point in run.points),
        "seconds beyond": plan.stations[0].driver.plant(plan.job).exposure.seconds,
    }


def row(title: str, scores: list[dict[str, Any]]) -> str:
    shares = [100 * it["share"] for it in scores]
    errors = {name: max(abs(it["errors"][name]) for it in scores) for name in scores[0]["errors"]}
    cells = (
        title,
        f"{statistics.fmean(it['points'] for it in scores):.0f}",
        f"{statistics.median(shares):.0f} % ({min(shares):.0f} %)",
        f"{sum(it['holds'] for it in scores)} of {len(scores)}",
        sum(bool(it["met"]) for it in scores),
        ", ".join(f"{name} {100 * it:.2f} %" for name, it in errors.items()),
        sum(it["retreats"] for it in scores),
        f"{sum(it['seconds beyond'] for it in scores):g}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(
    out: Annotated[Path, typer.Option()],
    engines: int = 10,
    first: int = FIRST_REPORTED,
    job: list[str] | None = None,
    cold: Annotated[int, typer.Option(help="The budget for each cell.")] = 8,
    experienced: Annotated[int, typer.Option(help="Likewise, with experience; 0 leaves it out.")] = 3,
) -> None:
    def score(name: str, variant: int, points: int, experience: Path | None = None) -> dict[str, Any]:
        folder = out / f"{name}-{'experience' if experience else 'cold'}-{points}-{variant}"
        if not (path := folder.with_suffix(".json")).exists():
            path.write_text(json.dumps(calibrate(variant, name, points, experience, folder)))
        return json.loads(path.read_text())

    out.mkdir(parents=True, exist_ok=True)
    print(
        "| | Points | Share of the gain | Truly met | Said to be | Status off by | Retreats | Time beyond |"
    )
    variants, others = range(first, first + engines), range(first + engines, first + engines + LOGS)
    for name in job or SHAPES:
        print(row(f"{name}, cold", [score(name, it, cold) for it in variants]), flush=True)
        if experienced:
            logs = [out / f"{name}-cold-{cold}-{it}" for it in others if score(name, it, cold)]
            experience = learned(logs, out / f"{name}-{cold}.experience")
            print(
                row(f"{name}, experience", [score(name, it, experienced, experience) for it in variants]),
                flush=True,
            )


if __name__ == "__main__":
    typer.run(main)
