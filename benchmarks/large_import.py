"""CPU time and peak memory of `dynotune import`, against the size of the log.

python -m benchmarks.large_import [--megabytes N]... [--shape series|points]...
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ACTUATORS = [f"x{n}" for n in range(6)]
CHANNELS = [f"y{n}" for n in range(23)]
HOLD_ROWS = 3000
"""A minute at 50 Hz."""
CAMPAIGN = "\n".join(
    [
        "budget = 60\n[actuators]",
        *(f"{name} = {{ min = 0, max = 100, safe = 50 }}" for name in ACTUATORS),
        '[objectives]\ny0 = "minimize"\n[constraints]\ny1 = { max = 900 }\ny2 = { max = 900 }',
        '[limits]\ny3 = { max = 2000 }\n[bench.cell]\ndriver = "none"\n',
    ]
)


def write_log(path: Path, megabytes: int, *, series: bool) -> int:
    """Write 30 columns of noisy holds, and return how many points they make."""
    rng, holds = np.random.default_rng(0), []
    for level in (20, 50, 80):
        text = io.StringIO()
        levels = [level] * len(ACTUATORS) + [8 * level] * len(CHANNELS)
        np.savetxt(text, rng.normal(levels, 0.1, (HOLD_ROWS, len(levels))), "%.3f", ",")
        holds.append(text.getvalue().splitlines())
    count = 0
    with path.open("w") as file:
        file.write(",".join(["time" if series else "number", *ACTUATORS, *CHANNELS]) + "\n")
        while file.tell() < megabytes * 1e6:
            rows = enumerate(holds[count % len(holds)], count * HOLD_ROWS)
            file.writelines(f"{row / 50:.2f},{cells}\n" for row, cells in rows)
            count += 1
    return count if series else count * HOLD_ROWS


def measure(megabytes: int, shape: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        points = write_log(folder / "log.csv", megabytes, series=shape == "series")
        (folder / "campaign.toml").write_text(CAMPAIGN)
        arguments = [folder / "log.csv", "--campaign", folder / "campaign.toml", "--out", folder / "run"]
        command = [sys.executable, "-m", "dynotune", "import", *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            said = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    if status or f"as {points} points" not in said:
        raise SystemExit(f"expected {points} points, but the import said: {said}")
    cpu_s, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    return f"| {shape} | {megabytes} | {points} | {cpu_s:.1f} | {peak_mb:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, action="append")
    parser.add_argument("--shape", choices=["series", "points"], action="append")
    options = parser.parse_args()
    print("| Log | MB | Points | CPU s | Peak MB |\n|---|---|---|---|---|")
    for shape in options.shape or ["series", "points"]:
        for megabytes in options.megabytes or [50, 100, 200]:
            print(measure(megabytes, shape), flush=True)


if __name__ == "__main__":
    main()
