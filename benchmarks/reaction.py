"""Time from a sample beyond a limit to the first retreating command, both seen at the bench's end.

python -m benchmarks.reaction [--wire NAME]... [--trips N] [--fitting-trips N]
"""

import argparse
import contextlib
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller import launch
from controller.plan import Plan, load_plan
from controller.results.run import open_run
from drivers.bench import Sample
from policies.auto import Auto
from policies.lhs import LatinHypercube
from policies.problem import Proposal
from simulators.conformance import ScriptedDevice, plugged
from simulators.far_end.serving import far_end_of
from tests.support.cell import SAFE, WIRES, in_thread, write_campaign
from tests.support.mosquitto import Mosquitto, wait_for

TARGET_MS = 20
"""For the 99th percentile while the policy is fitting."""
DWELL_S, SETTLE_S, FIT_S = 0.03, 0.15, 0.2
FITTED_POINTS = 40
MARKER = "fitting"

Span = tuple[float, float]
"""A start and an end on the monotonic clock."""


@dataclass(frozen=True)
class Move:
    """One actuator's setpoint has changed."""

    time: float
    name: str
    origin: float
    target: float


class Bench(ScriptedDevice):
    """Follows at once, and sends one sample beyond the limit when it is asked to."""

    def __init__(self) -> None:
        super().__init__()
        self.moves: list[Move] = []
        self._spike_wanted = False
        self._spiked_at = 0.0

    def spike(self) -> float:
        """Say when the sample went out: with the next cyclic message, or as the next reply."""
        self._spike_wanted = True
        wait_for(lambda: not self._spike_wanted, "a sample")
        return self._spiked_at

    def read(self) -> Sample:
        sample = super().read()
        bsfc = 230 + sum((self.positions[name] / safe - 1.1) ** 2 for name, safe in SAFE.items()) * 50
        if not self._spike_wanted:
            return replace(sample, channels={**sample.channels, "bsfc": round(bsfc)})
        self._spiked_at, self._spike_wanted = time.monotonic(), False
        return replace(sample, channels={**sample.channels, "t_exh": 1000.0})

    def demand(self, setpoints: Mapping[str, float]) -> None:
        now, before = time.monotonic(), self.positions
        self.moves += [
            Move(now, name, before[name], it)
            for name, it in setpoints.items()
            if abs(it - before[name]) > 1e-9
        ]
        self.positions = before | setpoints


class Fitting(LatinHypercube):
    """Runs `auto` over and over for long enough to be caught at it, with a file to show when.

    The points are still the hypercube's, since `auto` would learn to shun the made-up trips and stop moving.
    """

    def ask(self) -> Proposal:
        auto = Auto(self.problem, Auto.settings_model(), self.seed)
        for observation in self.history[:FITTED_POINTS]:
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
    """Breaks the limit at a random moment of each phase, and gives the time until the answer."""

    def __init__(self, bench: Bench, folder: Path) -> None:
        self._bench = bench
        self._is_fitting = (folder / MARKER).exists
        self._random = random.Random(1000)

    def stepping(self) -> Span:
        departure = self._await_departure()
        time.sleep(self._random.uniform(0, DWELL_S))
        return self._step_back(departure)

    def settling(self) -> Span:
        departure = self._await_departure()
        quiet_s = self._random.uniform(0.5, 0.9) * SETTLE_S
        wait_for(lambda: time.monotonic() - self._bench.moves[-1].time > quiet_s, "the last step")
        return self._step_back(departure)

    def fitting(self) -> Span:
        while True:
            self._await_departure()
            wait_for(self._is_fitting, "a fit")
            time.sleep(self._random.uniform(0.1, 0.6) * FIT_S)
            if self._is_fitting():
                return self._answer(
                    lambda it: abs(it.target - SAFE[it.name]) < abs(it.origin - SAFE[it.name])
                )

    def _await_departure(self) -> int:
        """The index of the first move toward a new point, once any retreat is over."""
        moves = self._bench.moves
        wait_for(lambda: not self._is_fitting(), "the last fit's end")
        wait_for(self._is_fitting, "a fit")
        count = len(moves)
        wait_for(lambda: len(moves) > count, "a step")
        return count

    def _step_back(self, departure: int) -> Span:
        # A step outward may cross the sample on the wire. That is no answer.
        moves = self._bench.moves
        return self._answer(
            lambda it: any(it.name == out.name and it.target == out.origin for out in moves[departure:])
        )

    def _answer(self, retreats: Callable[[Move], bool]) -> Span:
        moves, count = self._bench.moves, len(self._bench.moves)
        sent_at = self._bench.spike()
        time.sleep(0.03)  # Looking would compete with the far end for the interpreter.
        answers = wait_for(
            lambda: [it for it in moves[count:] if it.time > sent_at and retreats(it)], "a retreat"
        )
        return sent_at, answers[0].time


@contextlib.contextmanager
def stalls() -> Iterator[list[Span]]:
    """When a thread that only sleeps was over 5 ms late: what the machine adds by itself."""
    late, done = list[Span](), threading.Event()

    def doze() -> None:
        due = time.monotonic() + 0.005
        while not done.wait(0.005):
            if (now := time.monotonic()) > due + 0.005:
                late.append((due, now))
            due = time.monotonic() + 0.005

    threading.Thread(target=doze, daemon=True).start()
    try:
        yield late
    finally:
        done.set()


@contextlib.asynccontextmanager
async def serve(wire: str, plan: Plan) -> AsyncIterator[Bench]:
    async with plugged(far_end_of(wire, plan.stations[0].driver, plan.job, bench := Bench())):
        yield bench


def measure(wire: str, counts: Mapping[str, int]) -> dict[str, list[Span]]:
    """The trips, by phase."""
    wire, _, nagle = wire.partition("-")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(Mosquitto(folder, nodelay=not nagle)).port
        times_s = {"dwell_s": DWELL_S, "settle_s": SETTLE_S, "average_s": 0.05, "stale_s": 5}
        campaign = write_campaign(folder, wire, port, budget=10_000, **times_s)
        campaign.write_text(f"stop.max_trips = 10_000\n{campaign.read_text()}")
        plan = load_plan(campaign)
        trips = Trips(stack.enter_context(in_thread(lambda: serve(wire, plan))), folder)
        script = "import sys, benchmarks.reaction as it; it.control(it.Path(sys.argv[1]))"
        with subprocess.Popen(
            [sys.executable, "-c", script, folder], stdout=subprocess.DEVNULL
        ) as controller:
            try:
                times = {phase: [getattr(trips, phase)() for _ in range(n)] for phase, n in counts.items()}
            finally:
                controller.terminate()
        breaches = sum(it.times for it in open_run(folder / "run").crossings().values())
        assert breaches == sum(counts.values()), f"the journal holds {breaches} trips"
    return times


def main() -> int:
    wires = (*WIRES, "mqtt-nagle")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wire", action="append", choices=wires, help="all of them by default")
    parser.add_argument("--trips", type=int, default=10, help="while stepping, and while settling")
    parser.add_argument("--fitting-trips", type=int, default=100)
    arguments = parser.parse_args()
    counts = {"stepping": arguments.trips, "settling": arguments.trips, "fitting": arguments.fitting_trips}
    print("| Wire | Phase | Trips | Median, ms | 99th percentile, ms | Worst, ms | Slow | Slow in a stall |")
    print("|---" * 8 + "|")
    met = True
    with stalls() as late:
        for wire in arguments.wire or wires:
            for phase, trips in measure(wire, {phase: n for phase, n in counts.items() if n}).items():
                times_ms = [1000 * (end - start) for start, end in trips]
                figures = np.percentile(times_ms, [50, 99, 100], method="inverted_cdf")
                slow = [trip for trip, ms in zip(trips, times_ms, strict=True) if ms >= TARGET_MS]
                stalled = sum(any(a < end and start < b for a, b in late) for start, end in slow)
                cells = (wire, phase, len(trips), *(f"{it:.1f}" for it in figures), len(slow), stalled)
                print(f"| {' | '.join(map(str, cells))} |", flush=True)
                met &= phase != "fitting" or figures[1] < TARGET_MS
    print(f"\nThe target of {TARGET_MS} ms while fitting is {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
