"""A tall narrow peak beside a lower broad one: which does `dynotune robust` choose at each tolerance?

python -m benchmarks.robust_peaks
"""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks.engines import FIRST_REPORTED, complete
from controller.plan import make_plan
from dynotune.desk.fitting import fit_run
from dynotune.desk.robust.curve import curve_of, terms_of

NARROW, BROAD = 0.25, 0.7
CAMPAIGN = """
budget = 60
seed = SEED
actuators.x = { min = 0, max = 1, safe = 0.5 }
objectives.height = "maximize"
bench.peaks = { driver = "python", target = "bench.py:evaluate" }
"""


def height(x: float) -> float:
    return 10 * math.exp(-(((x - NARROW) / 0.05) ** 2)) + 8 * math.exp(-(((x - BROAD) / 0.2) ** 2))


def evaluate(setpoints: Mapping[str, float]) -> dict[str, float]:
    return {"height": height(setpoints["x"])}


def main() -> None:
    tolerances = np.linspace(0, 0.1, 1001)
    crossing = next(it for it in tolerances if height(NARROW - it) < height(BROAD + it))
    print(f"The broad peak is truly better from a tolerance of {crossing:.3f}.\n")
    print(
        "| Seed | Narrow peak up to | Broad peak from | Largest error of a worst case, up to 0.2 |\n"
        + "|---" * 4
        + "|"
    )
    for seed in range(FIRST_REPORTED, FIRST_REPORTED + 5):
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "bench.py").write_text("from benchmarks.robust_peaks import evaluate\n")
            run = complete(make_plan(CAMPAIGN.replace("SEED", str(seed)), Path(name)), Path(name) / "run")
            boxes = [
                it.box for it in curve_of(run, fit_run(run), terms_of(run)).rows if it.box.tolerance <= 0.2
            ]
        narrow, broad = (
            [it.tolerance for it in boxes if abs(it.centre[0] - at) < 0.1] for at in (NARROW, BROAD)
        )
        errors = (
            it.worst - min(map(height, it.centre[0] + it.tolerance * np.linspace(-1, 1, 201))) for it in boxes
        )
        change = f"{max(narrow, default='never')} | {min(broad, default='never')}"
        print(f"| {seed} | {change} | {max(map(abs, errors)):.3f} |")


if __name__ == "__main__":
    main()
