"""Does a noisy but healthy bench raise an alarm?

python -m benchmarks.false_alarms margins [--hours H]   how far a limit must be from a steady, noisy channel
python -m benchmarks.false_alarms day [--hours H]       a campaign with noise on every channel and readback
"""

import argparse
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from controller.rig.watching.limits import TREND_DWELLS
from controller.rig.watching.trace import Trace
from tests.support.fake_bench import calibrate
from tests.support.hostile_cell import TABLES, TOLERANCE, HostileCell

PERIOD_S, DWELL_S = 0.2, 1.0
FILTERS_S = (0, 0.5, 2, 10)


def noise(count: int, filter_s: float, seed: int) -> list[float]:
    """Of standard deviation 1, behind a first-order filter."""
    kept = math.exp(-PERIOD_S / filter_s) if filter_s else 0.0
    draws = np.random.default_rng(seed).standard_normal(count + 1000)
    return lfilter([math.sqrt(1 - kept**2)], [1, -kept], draws)[1000:].tolist()


def margins(hours: float) -> int:
    print("| Sensor's filter, s | Furthest sample | Furthest forecast of the trend | Of the next step |")
    print("|---" * 4 + "|")
    for filter_s in FILTERS_S:
        trace, forecasts, levels = Trace(TREND_DWELLS * DWELL_S), [0.0], []
        for number, value in enumerate(values := noise(round(3600 * hours / PERIOD_S), filter_s, 1000)):
            trace.add(number * PERIOD_S, value)
            forecasts.append(trace.levelling_off(TREND_DWELLS * DWELL_S, 0.0) or 0.0)
            if not number % round(DWELL_S / PERIOD_S):
                levels.append(trace.level(DWELL_S / 2))
        next_steps = 2 * np.array(levels[1:]) - levels[:-1]
        furthest = (f"{np.abs(it).max():.1f}" for it in (values, forecasts, next_steps))
        print(f"| {filter_s:g} | {' | '.join(furthest)} |", flush=True)
    return 0


class NoisyCell(HostileCell):
    """Its readbacks scatter by a third of their tolerance, and its limits are 12 deviations away."""

    def __init__(self, count: int) -> None:
        self._noise = {
            name: iter(noise(count, it, seed)) for seed, (name, it) in enumerate(self.FILTERS_S.items())
        }
        super().__init__(
            period_s=PERIOD_S,
            heat=lambda it: 50 + 0.2 * it.position["throttle"] + 2.5 * next(self._noise["heat"]),
            oil=lambda _: 4 + 0.2 * next(self._noise["oil"]),
        )

    FILTERS_S = {"heat": 2, "oil": 0, "speed": 0.5, "throttle": 0}  # noqa: RUF012

    def read_back(self, name: str) -> float:
        return self.position[name] + TOLERANCE[name] / 3 * next(self._noise[name])


def day(hours: float) -> int:
    rng = np.random.default_rng(1000)
    points = rng.uniform([1000, 10], [4500, 100], (200, 2)).round().tolist()
    tables = TABLES | {
        "budget": 100_000,
        "limits": {"heat": {"max": 100}, "oil": {"min": 1.5, "action": "stop"}},
        "permits": {"remote": "mode == 1"},
        "measure": {"dwell_s": DWELL_S, "settle_s": 30, "average_s": 10, "recheck_outliers": False},
    }
    cell = NoisyCell(round(3600 * (hours + 1) / PERIOD_S))
    cell.when(lambda it: it.now > 3600 * hours, lambda it: it.operator.stop())
    with tempfile.TemporaryDirectory() as folder:
        ending, run = calibrate(Path(folder), cell, points, **tables)
    statuses = Counter(str(point.status) for point in run.points)
    print(f"{cell.now / 3600:.1f} h, {len(cell.writes)} steps, points {dict(statuses)}; {ending.reason}")
    return int(ending.exit_code != 130 or bool(statuses.keys() - {"ok", "interrupted"}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["margins", "day"])
    parser.add_argument("--hours", type=float, default=24)
    arguments = parser.parse_args()
    return (margins if arguments.part == "margins" else day)(arguments.hours)


if __name__ == "__main__":
    sys.exit(main())
