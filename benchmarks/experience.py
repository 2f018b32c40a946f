"""The time that experience takes, and what it is worth on a real engine's logs.

python -m benchmarks.experience logs --out runs/experience
python -m benchmarks.experience speed --out runs/experience
python -m benchmarks.experience measured EARLIER.csv LATER.csv
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.engines import (
    FIRST_REPORTED,
    complete,
    jumping_plan,
)
from benchmarks.measured_engine import OUTPUTS, read_log
from policies.experience.corpus import Corpus
from policies.learning.holdout import prediction_errors
from policies.learning.prior import ChannelLearner

FIRST_LOGGED, USUAL, BUDGET = 2000, 8, 60

Out = Annotated[Path, typer.Option()]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def logs(out: Out, count: int = USUAL) -> None:
    """Calibrate the earlier engines cold, and time `dynotune learn` on the first 8."""
    for folder in _logs(out, count):
        if not (folder / "journal.sqlite").exists():
            complete(jumping_plan(int(folder.name), folder), folder)
    if not (path := out / f"{USUAL} engines").exists():
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "dynotune", "learn", *_logs(out, USUAL), "--out", path], check=True
        )
        print(f"Learning took {time.perf_counter() - began:.1f} s.")


@app.command()
def speed(out: Out, engines: int = 3) -> None:
    """The mean time between the points of whole campaigns, with and without experience by turns."""
    means: dict[str, list[float]] = {"": [], f"experience = '{(out / f'{USUAL} engines').resolve()}'": []}
    for variant in range(FIRST_REPORTED, FIRST_REPORTED + engines):
        for keys, times in means.items():
            with tempfile.TemporaryDirectory() as scratch:
                run = complete(jumping_plan(variant, Path(scratch), BUDGET, keys), Path(scratch))
            times += np.diff([point.finished_s for point in run.points[1:BUDGET]]).tolist()
    print(
        "Cold: {:.0f} ms. With experience: {:.0f} ms.".format(
            *(1000 * statistics.fmean(it) for it in means.values())
        )
    )


@app.command()
def measured(earlier: Path, later: Path, draws: int = 20) -> None:
    """The error on a real engine's later log, given a few of its points, without and with the earlier log."""
    (x, y), (new_x, new_y) = read_log(earlier), read_log(later)
    lower, upper = np.vstack([x, new_x]).min(axis=0), np.vstack([x, new_x]).max(axis=0)
    x, new_x = (x - lower) / (upper - lower), (new_x - lower) / (upper - lower)
    one = np.zeros(len(x), dtype=int)
    corpus = Corpus(tuple("abcd"), lower, upper, tuple(OUTPUTS), x, y, one, one > 0, (earlier.name,))
    rng = np.random.default_rng(0)
    print("| Channel | 5 points | 10 points | 20 points |\n|---|---|---|---|")
    for channel, name in enumerate(OUTPUTS):
        prior, cells = ChannelLearner(corpus, channel, rng).prior(), []
        for known in (5, 10, 20):
            orders = (rng.permutation(len(new_x)) for _ in range(draws))
            errors = np.array(
                [prediction_errors(prior, new_x[it], new_y[it, channel], known) for it in orders]
            )
            cells.append("{:.3g} → {:.3g}".format(*np.median(np.sqrt((errors**2).mean(axis=2)), axis=0)))
        print(f"| {name} | {' | '.join(cells)} |")


def _logs(out: Path, count: int) -> list[Path]:
    return [out / "logs" / str(FIRST_LOGGED + number) for number in range(count)]


if __name__ == "__main__":
    app()
