"""A 12 x 12 map with four actuators, from a base, through the real controller: its time, memory and result.

python -m benchmarks.large_map --out runs/large-map
"""

import math
import re
import resource
import statistics
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.engines import FIRST_REPORTED, NEAR, complete, engine_of, optimum_of, stepping_text
from benchmarks.recalibration import base_of
from controller.journal.records import Status
from controller.plan import make_plan
from drivers.files.dcm import dcm_text

JOB = "diesel-base"
SPEEDS, LOADS = (1500, 3150), (4, 12.25)
JUDGED = (0, 4, 7, 11)
"""On each axis. A true optimum takes a second or two."""


def main(
    out: Annotated[Path, typer.Option()], side: int = 12, points: int = 3, variant: int = FIRST_REPORTED
) -> None:
    """`points` is the budget for each cell."""
    out.mkdir(parents=True, exist_ok=True)
    if not (out / "base.dcm").exists():
        (out / "base.dcm").write_text(dcm_text(base_of(variant, JOB).values()))
    axes = (f"values = {np.linspace(*ends, side).round(2).tolist()}" for ends in (SPEEDS, LOADS))
    text = re.sub(
        r"values = \[.*?\]", lambda _: next(axes), stepping_text(variant, points * side**2, job=JOB)
    )
    plan, started = make_plan(text, out.resolve()), time.process_time()
    run = complete(plan, out / "run")
    campaign, cells, engine = run.campaign, run.map(), engine_of(variant, JOB)
    print(
        f"{sum(it.is_result for it in run.points)} points in {time.process_time() - started:.0f} s of CPU, "
        f"and {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB at most; "
        f"{sum(it.status is Status.LIMIT for it in run.points)} retreats, "
        f"{plan.stations[0].driver.plant(plan.job).exposure.seconds:g} s beyond a limit"
    )
    truths = [
        engine.steady({**it.conditions, **it.calibration.setpoints}) if it.calibration else {} for it in cells
    ]
    print(
        f"{sum(map(bool, truths))} cells confirmed, {sum(map(campaign.is_met_by, truths))} truly feasible",
        flush=True,
    )
    gaps = [
        truths[index].get("bsfc", math.inf) / best.outputs["bsfc"] - 1
        for index in {line * side // 12 * side + place * side // 12 for line in JUDGED for place in JUDGED}
        if (best := optimum_of(variant, JOB, **cells[index].conditions))
    ]
    print(
        f"{sum(it <= NEAR for it in gaps)} of {len(gaps)} judged cells within 1 %: "
        f"median {100 * statistics.median(gaps):.2f} %, worst {100 * max(gaps):.2f} %"
    )


if __name__ == "__main__":
    typer.run(main)
