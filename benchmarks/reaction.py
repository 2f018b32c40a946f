"""Time from a sample beyond a limit to the first retreating command, both seen at the bench's end.

python -m benchmarks.reaction [--wire NAME]... [--trips N]
"""

import argparse
import contextlib
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from controller import launch
from controller.plan import load_plan
from controller.run import open_run
from policies.auto import Auto
from policies.lhs import LatinHypercube
from policies.problem import Proposal
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.mqtt_bench import ENGINE, SAFE, Command, MqttBench

TARGET_MS = 50
DWELL_S, SETTLE_S, FIT_S = 0.03, 0.3, 0.2
MARKER = "fitting"
CAMPAIGN = f"""
budget = 10000
policy.name = "lhs"
measure = {{ dwell_s = {DWELL_S}, settle_s = {SETTLE_S}, average_s = 0.05, lookahead_s = 0, stale_s = 5 }}
{ENGINE}
"""


class FarEnd(Protocol):
    """`ENGINE` at the far end of one kind of wire."""

    wire: str
    """Its `[bench.NAME]` table."""
    commands: list[Command]
    """Grows by one for each new demand. A wire that repeats its frames leaves the repeats out."""

    def spike(self) -> float:
        """Send one sample beyond the limit, and say when."""


@contextlib.contextmanager
def mqtt(folder: Path, *, nodelay: bool) -> Iterator[FarEnd]:
    with Mosquitto(folder, nodelay=nodelay) as broker, MqttBench(broker.port) as bench:
        yield bench


WIRES: dict[str, Callable[[Path], AbstractContextManager[FarEnd]]] = {
    "mqtt": partial(mqtt, nodelay=True),
    "mqtt-nagle": partial(mqtt, nodelay=False),
}


class Fitting(LatinHypercube):
    """Runs `auto` over and over for long enough to be caught at it, with a file to show when.

    The points are still the hypercube's, since `auto` would learn to shun the made-up trips and stop moving.
    """

    def ask(self) -> Proposal:
        auto = Auto(self.problem, Auto.settings_model(), self.seed)
        for observation in self.history:
            auto.tell(replace(observation, memo={}))
        marker, until = self.problem.folder / MARKER, time.monotonic() + FIT_S
        marker.touch()
        while time.monotonic() < until:
            auto.ask()
        marker.unlink()
        return super().ask()


def control(folder: Path) -> None:
    """The controller's process."""
    plan = load_plan(folder / "cell.toml")
    launch.start(replace(plan, policy=replace(plan.policy, kind=Fitting)), folder / "run")


class Trips:
    """Breaks the limit at a random moment of each phase, and gives the seconds until the answer."""

    def __init__(self, bench: FarEnd, folder: Path) -> None:
        self._bench = bench
        self._is_fitting = (folder / MARKER).exists
        self._random = random.Random(1000)

    def stepping(self) -> float:
        self._await_departure()
        time.sleep(self._random.uniform(0, DWELL_S))
        return self._step_back()

    def settling(self) -> float:
        self._await_departure()
        quiet_s = self._random.uniform(0.5, 0.9) * SETTLE_S
        wait_for(lambda: time.monotonic() - self._bench.commands[-1].time > quiet_s, "the last step")
        return self._step_back()

    def fitting(self) -> float:
        self._await_departure()
        wait_for(self._is_fitting, "a fit")
        time.sleep(self._random.uniform(0.1, 0.7) * FIT_S)
        here = self._bench.commands[-1].setpoints
        assert self._is_fitting()
        return self._answer(lambda to: all(abs(to[it] - SAFE[it]) <= abs(here[it] - SAFE[it]) for it in SAFE))

    def _await_departure(self) -> None:
        """The first step toward a new point, once any retreat is over."""
        commands = self._bench.commands
        wait_for(lambda: not self._is_fitting(), "the last fit's end")
        wait_for(self._is_fitting, "a fit")
        count = len(commands)
        wait_for(lambda: len(commands) > count, "a step")

    def _step_back(self) -> float:
        # A step outward may cross the sample on the wire. That is no answer.
        visited = [SAFE, *(command.setpoints for command in self._bench.commands)][-2:]
        return self._answer(lambda to: to in visited)

    def _answer(self, retreats: Callable[[dict[str, float]], bool]) -> float:
        commands, count = self._bench.commands, len(self._bench.commands)
        sent_at = self._bench.spike()

        def answers() -> Sequence[Command]:
            return [it for it in commands[count:] if it.time > sent_at and retreats(it.setpoints)]

        return wait_for(answers, "a retreat")[0].time - sent_at


@contextlib.contextmanager
def stalls() -> Iterator[list[float]]:
    """Seconds by which a thread that only sleeps wakes late: what the machine adds by itself."""
    late, done = [0.0], threading.Event()

    def doze() -> None:
        due = time.monotonic() + 0.005
        while not done.wait(0.005):
            late.append(time.monotonic() - due)
            due = time.monotonic() + 0.005

    threading.Thread(target=doze, daemon=True).start()
    try:
        yield late
    finally:
        done.set()


def measure(wire: str, count: int) -> dict[str, list[float]]:
    """Milliseconds for each trip, by phase."""
    with tempfile.TemporaryDirectory() as scratch, WIRES[wire](folder := Path(scratch)) as bench:
        (folder / "cell.toml").write_text(CAMPAIGN + bench.wire)
        trips = Trips(bench, folder)
        phases = {phase.__name__: phase for phase in (trips.stepping, trips.settling, trips.fitting)}
        times: dict[str, list[float]] = {name: [] for name in phases}
        script = "import sys, benchmarks.reaction as it; it.control(it.Path(sys.argv[1]))"
        with subprocess.Popen(
            [sys.executable, "-c", script, folder], stdout=subprocess.DEVNULL
        ) as controller:
            try:
                for _ in range(count):
                    for name, phase in phases.items():
                        times[name].append(1000 * phase())
            finally:
                controller.terminate()
        breaches = sum(point.breach is not None for point in open_run(folder / "run").points)
        assert breaches == len(phases) * count, f"the journal holds {breaches} trips"
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wire", action="append", choices=WIRES, help="all of them by default")
    parser.add_argument("--trips", type=int, default=30, help="in each phase")
    arguments = parser.parse_args()
    print("| Wire | Phase | Trips | Median, ms | Worst, ms |\n|---|---|---|---|---|")
    worst = 0.0
    with stalls() as late:
        for wire in arguments.wire or WIRES:
            for phase, times in measure(wire, arguments.trips).items():
                median = statistics.median(times)
                print(f"| {wire} | {phase} | {len(times)} | {median:.1f} | {max(times):.1f} |")
                worst = max(worst, *times)
    print(f"\nAn idle thread was held up for at most {1000 * max(late):.0f} ms.")
    print(f"The target of {TARGET_MS} ms is {'met' if worst <= TARGET_MS else 'MISSED'}.")
    return int(worst > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
