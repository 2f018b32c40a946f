"""How soon `dynotune check` refuses a file past a limit, under a cap of 1 GB; and the largest trace.

python -m benchmarks.oversized
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CAMPAIGN = """budget = 12
conditions.speed = { values = [800, 1500, 2200], safe = 800 }
conditions.load = { values = [0, 50, 100], safe = 0 }
objectives.fuel = "minimize"
bench.model = { driver = "python", target = "bench.py:evaluate" }
"""
TRACED = CAMPAIGN + 'cycle.trace = "table.csv"\nactuators.spark = { min = 0, max = 40, safe = 10 }\n'
BASED = CAMPAIGN + 'base.file = "table.csv"\nactuators.spark = { min = 0, max = 40, base = "spark" }\n'


def table(rows, columns=0):
    yield "time,speed,load" + "".join(f",c{n}" for n in range(columns)) + "\n"
    yield from (f"{n},1500,{n % 100}{',1' * columns}\n" for n in range(rows))


INPUTS = {
    "Campaign of 880 kB, with keys of 4,400 parts": (
        "".join(f"k{n}{'.a' * 4400} = 1\n" for n in range(100)),
        (),
    ),
    "Campaign of 880 kB, with keys of 16 parts": (
        "".join(f"k{n}{'.a' * 15} = 1\n" for n in range(21_500)),
        (),
    ),
    "Trace of 5,000,000 rows": (TRACED, table(5_000_000)),
    "Trace of 500,000 columns": (TRACED, table(3, 500_000)),
    "Base of 5,000,000 rows": (BASED, table(5_000_000)),
    "Base of 500,000 columns": (BASED, table(3, 500_000)),
    "Trace of 1,999,999 rows": (TRACED, table(1_999_999)),
}


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))


def main() -> None:
    print("| Input | Exit code | Wall s | Peak MB | Last line |\n|---|---|---|---|---|")
    for name, (campaign, lines) in INPUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job.toml").write_text(campaign)
            Path(folder, "bench.py").write_text("def evaluate(settings):\n    return {'fuel': 1.0}\n")
            with Path(folder, "table.csv").open("w") as file:
                file.writelines(lines)
            began, command = (
                time.monotonic(),
                [sys.executable, "-m", "dynotune", "check", f"{folder}/job.toml"],
            )
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, preexec_fn=cap
            ) as process:
                said = process.stdout.read().splitlines()[-1].replace(f"{folder}/", "")
                _, status, usage = os.wait4(process.pid, 0)
        code, wall_s = os.waitstatus_to_exitcode(status), time.monotonic() - began
        print(f"| {name} | {code} | {wall_s:.1f} | {usage.ru_maxrss / 1024:.0f} | {said} |", flush=True)


if __name__ == "__main__":
    main()
