"""Whether a running campaign keeps up with a full CAN bus, every frame of which it has to decode and log.

python -m benchmarks.can_throughput [--rate FRAMES_PER_S] [--seconds S]
"""

import argparse
import os
import select
import struct
import subprocess
import sys
import tempfile
import time
import tty
from pathlib import Path

import numpy as np

from controller import launch
from controller.journal import read_journal
from controller.plan import load_plan
from controller.results.run import open_run
from controller.rig.watching.watch import Watch
from drivers.bench import Sample

MESSAGES = 8
MAX_GROWTH_MS = 5
"""By how much the median lag of the last fifth may exceed that of the first."""
PATIENCE_S = 120

DBC = 'BO_ 256 Demand: 1 Us\n SG_ Spark : 0|8@1+ (0.25,0) [0|0] "" Ecu\n' + "".join(
    f"BO_ {512 + n} Data{n}: 8 Ecu\n"
    ' SG_ Serial : 0|32@1+ (1,0) [0|0] "" Us\n'
    ' SG_ Heat : 32|16@1+ (0.1,0) [0|0] "" Us\n'
    ' SG_ Spark : 48|16@1+ (0.25,0) [0|0] "" Us\n'
    for n in range(MESSAGES)
)
CAMPAIGN = """
budget = 10000
actuators.spark = { min = 0, max = 40, safe = 10, max_step = 5 }
objectives.heat1 = "minimize"
limits.heat0.max = 900
measure = { dwell_s = 0.2, settle_s = 1, average_s = 1, lookahead_s = 0 }
[bench.ecu]
driver = "can"
interface = "slcan"
channel = "bus"
options = { sleep_after_open = 0 }
dbc = "cell.dbc"
write.spark = "Demand.Spark"
readback.spark = "Data0.Spark"
""" + "".join(f'read.serial{n} = "Data{n}.Serial"\nread.heat{n} = "Data{n}.Heat"\n' for n in range(MESSAGES))


def control(folder: Path) -> None:
    """The controller's process. It notes when the monitor has judged each frame, and the CPU time so far."""
    judged, take = [], Watch.take

    def noting(watch: Watch, sample: Sample) -> None:
        take(watch, sample)
        judged.append((next(iter(sample.channels.values())), time.monotonic(), time.process_time()))

    Watch.take = noting
    try:
        launch.start(load_plan(folder / "cell.toml"), folder / "run")
    finally:
        np.save(folder / "judged.npy", judged)


class Ecu:
    """Sends numbered frames on a fixed schedule, which a slow reader does not move."""

    def __init__(self, port: int, rate: float) -> None:
        self.sent = 0
        self.demands = 0
        self.began = time.monotonic()
        self.late_s: list[float] = []
        self._port = port
        self._rate = rate
        self._spark = 40
        self._heard = b""
        self._unsent = bytearray()

    def serve(self) -> None:
        """Take any demand, and send what is due."""
        if select.select([self._port], [], [], 0.001)[0]:
            *lines, self._heard = (self._heard + os.read(self._port, 4096)).split(b"\r")
            for line in filter(lambda it: it.startswith(b"t1001"), lines):
                self._spark, self.demands = int(line[5:], 16), self.demands + 1
        while (late_s := time.monotonic() - self.began - self.sent / self._rate) >= 0:
            data = struct.pack("<IHH", self.sent, 6000 + abs(self._spark - 90), self._spark)
            self._unsent += f"t{512 + self.sent % MESSAGES:03X}8{data.hex()}\r".encode()
            self.late_s.append(late_s)
            self.sent += 1
        if self._unsent and select.select([], [self._port], [], 0)[1]:
            del self._unsent[: os.write(self._port, self._unsent)]

    def discard_backlog(self) -> None:
        self._unsent.clear()


def flood(folder: Path, rate: float, seconds: float) -> tuple[Ecu, range]:
    """Run a campaign, and give the numbers of the frames that count: from 1 s after its first demand."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    (folder / "bus").symlink_to(os.ttyname(theirs))
    (folder / "cell.dbc").write_text(DBC)
    (folder / "cell.toml").write_text(CAMPAIGN)
    script = "import sys, benchmarks.can_throughput as it; it.control(it.Path(sys.argv[1]))"
    with subprocess.Popen([sys.executable, "-c", script, folder]) as controller:
        ecu = Ecu(ours, rate)
        try:
            while not ecu.demands:
                assert controller.poll() is None, "the controller has ended"
                ecu.serve()
                ecu.discard_backlog()  # An adapter keeps nothing while its port is closed.
            counted = range(ecu.sent + round(rate), ecu.sent + round(rate * (1 + seconds)))
            while ecu.sent < counted.stop + rate:
                assert controller.poll() is None, "the controller has ended"
                ecu.serve()
        finally:
            controller.terminate()
            deadline = time.monotonic() + PATIENCE_S
            while controller.poll() is None and time.monotonic() < deadline:
                ecu.serve()
            controller.kill()
    return ecu, counted


def logged_serials(folder: Path) -> np.ndarray:
    with read_journal(folder) as journal:
        return np.concatenate([it.values for it in journal.samples() if it.name.startswith("serial")])


def keeps_up(lags_s: np.ndarray, own_s: list[float]) -> bool:
    """Print how late the frames were, and say whether that stayed the same."""
    for what, delays_s in (("From due to judged", lags_s), ("The sender's own share", own_s)):
        median, p99, worst = 1000 * np.percentile(delays_s, [50, 99, 100])
        print(f"{what}: median {median:.1f} ms, 99th percentile {p99:.1f} ms, worst {worst:.0f} ms.")
    first, *_, last = (1000 * np.median(part) for part in np.array_split(lags_s, 5))
    print(f"Median in the first fifth {first:.1f} ms, in the last {last:.1f} ms.")
    return last - first < MAX_GROWTH_MS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=4000)
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        ecu, counted = flood(folder := Path(scratch), arguments.rate, arguments.seconds)
        judged, logged = np.load(folder / "judged.npy"), logged_serials(folder / "run")
        statuses = [point.status for point in open_run(folder / "run").points]
    lost = int(np.isin(counted, logged, invert=True).sum())
    print(f"{len(counted):,} frames in {arguments.seconds:g} s; {lost:,} of them are not in the journal.")
    print(f"{statuses.count('ok')} points measured, {statuses.count('fault')} faults.")
    serials, times, cpu_s = judged.T
    frame_s = (cpu_s[-1] - cpu_s[0]) / len(cpu_s)
    print(f"The controller's process used {1e6 * frame_s:.0f} µs of CPU time a frame.")
    print(f"The machine's load average is {os.getloadavg()[0]:.1f}.")
    lags_s = (times - ecu.began - serials / arguments.rate)[np.isin(serials, counted)]
    held = not lost and "fault" not in statuses and keeps_up(lags_s, ecu.late_s[counted.start : counted.stop])
    print(f"The rate of {arguments.rate:,g} frames a second is {'held' if held else 'NOT HELD'}.")
    return int(not held)


if __name__ == "__main__":
    sys.exit(main())
