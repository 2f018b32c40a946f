"""The controller's memory over a long campaign: on each wire in real time, and in process in virtual time.

python -m benchmarks.soak [--bench NAME]... [--minutes M] [--virtual-hours H]
"""

import argparse
import asyncio
import contextlib
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from controller import launch
from controller.journal.records import Status
from controller.operator import Operator
from controller.plan import load_plan
from controller.results.run import open_run
from controller.session import Progress
from tests.support.cell import ENGINE, WIRES, simulator_process, write_campaign
from tests.support.mosquitto import Mosquitto

BUDGET = 5000
WARM_UP = 0.2
"""The share of the soak in which caches fill."""
FLAT = 0.05
"""The share by which memory may grow after that."""
POLICY = 'policy = { name = "lhs", screen = false }'
VIRTUAL = f'budget = {BUDGET}\n{POLICY}\n{ENGINE}\n[bench.engine]\ndriver = "simulator"\n'


def resident_mb() -> float:
    """Of this process and its policy's."""
    me = psutil.Process()
    workers = [child for child in me.children() if "controller.agenda.worker" in child.cmdline()]
    return sum(process.memory_info().rss for process in (me, *workers)) / 1e6


def soak(bench: str, duration_s: float) -> tuple[str, bool]:
    """A row of the table, and whether memory stayed flat."""
    operator, marks = Operator(), list[tuple[float, float]]()

    def observe(_: Progress) -> None:
        now = asyncio.get_running_loop().time()
        if not operator.stop_signal and (not marks or now > marks[-1][0] + duration_s / 200):
            marks.append((now, resident_mb()))
            if now - marks[0][0] >= duration_s:
                operator.stop()

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if bench in WIRES:
            port = stack.enter_context(Mosquitto(folder)).port
            campaign = write_campaign(folder, bench, port, budget=BUDGET, settle_s=1, average_s=1, stale_s=5)
            stack.enter_context(simulator_process(campaign, "--lag", 0.02))
        else:
            (campaign := folder / "cell.toml").write_text(VIRTUAL)
        ending = launch.start(load_plan(campaign), folder / "run", operator, observe)
        assert ending.exit_code == 130, f"{bench} ended early: {ending}"
        run = open_run(folder / "run")
    warm = [mb for time, mb in marks if time - marks[0][0] >= WARM_UP * duration_s]
    faults = sum(point.status is Status.FAULT for point in run.points)
    cells = (
        bench,
        f"{duration_s / 60:g}",
        run.evaluations,
        faults,
        *(f"{mb:.1f}" for mb in (warm[0], max(warm))),
    )
    return f"| {' | '.join(map(str, cells))} |", max(warm) <= warm[0] * (1 + FLAT)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bench", action="append", choices=(*WIRES, "simulator"), help="all by default")
    parser.add_argument("--minutes", type=float, default=10, help="on each wire, all at the same time")
    parser.add_argument("--virtual-hours", type=float, default=24)
    arguments = parser.parse_args()
    benches = arguments.bench or (*WIRES, "simulator")
    durations_s = [
        arguments.minutes * 60 if it in WIRES else arguments.virtual_hours * 3600 for it in benches
    ]
    with ProcessPoolExecutor(len(benches), multiprocessing.get_context("spawn")) as pool:
        rows, flat = zip(*pool.map(soak, benches, durations_s), strict=True)
    print(
        "| Bench | Minutes | Points | Faults | MB after a fifth | Most MB since |\n|---|---|---|---|---|---|"
    )
    print(*rows, f"\nGrowth of under {FLAT:.0%} is {'met' if all(flat) else 'MISSED'}.", sep="\n")
    return int(not all(flat))


if __name__ == "__main__":
    sys.exit(main())
