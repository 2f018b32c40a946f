"""How long a large A2L takes to open, and whether DAQ holds 50 signals at 100 Hz in a running campaign.

python -m benchmarks.xcp
"""

import collections
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from controller import launch
from controller.journal import read_journal
from controller.plan import load_plan
from drivers.files.a2l import A2lError, Description
from dynotune import templates
from simulators.far_end.broker import free_port
from tests.support.cell import simulator_process

MEGABYTES = 30
SIGNALS = 50
OBJECT = """
    /begin MEASUREMENT Cyl_{0}_Knock "Integrated knock signal, after the band filter (see 4.2/{0})"
      UWORD Pressure 1 100 0 300  /* generated */
      DISPLAY_IDENTIFIER knock_{0} FORMAT "%6.2" ECU_ADDRESS {1:#x}
      /begin IF_DATA XCP /begin DAQ_EVENT VARIABLE
        /begin DEFAULT_EVENT_LIST EVENT 1 /end DEFAULT_EVENT_LIST
      /end DAQ_EVENT /end IF_DATA
    /end MEASUREMENT
"""
CAMPAIGN = """
budget = 4
policy.name = "lhs"
actuators.spark = {{ min = 10, max = 20, safe = 15, max_step = 1.5 }}
objectives.bsfc = "minimize"
measure = {{ dwell_s = 0.1, settle_s = 0.5, average_s = 4, confirm = 0, stale_s = 2 }}
[bench.ecu]
driver = "xcp"
a2l = "ecu.a2l"
period_s = 0.01
write.spark = "IgnFixed"
read.bsfc = "Bsfc"
{0}
"""
SLCAN = 'interface = "slcan"\nchannel = "./can.pty"\noptions.sleep_after_open = 0\n'


def with_objects(count: int) -> str:
    objects = "".join(OBJECT.format(n, 0x10000 + 2 * n) for n in range(count))
    return templates.read("a2l").replace("/end MODULE", objects + "/end MODULE")


def open_one(path: Path) -> None:
    """In a process of its own, whose memory includes all that a campaign imports."""
    began = time.process_time()
    try:
        a2l = Description(path)
        outcome = f"{len(a2l.module.names('MEASUREMENT CHARACTERISTIC'))} objects, {a2l['KFZW'].name} found"
    except A2lError as error:
        outcome = str(error)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(f"{time.process_time() - began:.2f} s of CPU, {int(peak) / 1000:.0f} MB at most: {outcome}")


def opening(folder: Path) -> None:
    text = with_objects(MEGABYTES * 10**6 // len(OBJECT.format(10**4, 0x10000)))
    for name, content in {
        "sound": text.encode(),
        "UTF-16": text[: text.index("/begin MEASUREMENT", len(text) // 2)].encode("utf-16")
        + "/end MODULE /end PROJECT".encode("utf-16-le"),
        "cut short": text[:-200].encode(),
        "endlessly nested": b"/begin A\n" * (len(text) // 9),
    }.items():
        (path := folder / "large.a2l").write_bytes(content)
        print(f"{name}, {len(content) / 1e6:.1f} MB: ", end="", flush=True)
        subprocess.run([sys.executable, "-m", "benchmarks.xcp", path], check=True)


def acquisition(folder: Path, wire: str) -> None:
    """Every signal has a limit, so each sample is judged as well as journaled."""
    place = (
        f'url = "{wire}://127.0.0.1:{free_port()}"'
        if wire in ("udp", "tcp")
        else f"{SLCAN}fd = {str(wire == 'fd').lower()}"
    )
    reads = "".join(f'\nread.k{n} = "Cyl_{n}_Knock"' for n in range(SIGNALS))
    limits = "\n[limits]" + "".join(f"\nk{n}.max = 250" for n in range(SIGNALS))
    (folder / "ecu.a2l").write_text(with_objects(SIGNALS), "utf-8")
    (campaign := folder / "cell.toml").write_text(CAMPAIGN.format(place + reads + limits))
    with simulator_process(campaign, "--lag", "0.01"):
        plan, began, used = load_plan(campaign), time.monotonic(), time.process_time()
        ending = launch.start(plan, folder / wire)
        share = (time.process_time() - used) / (time.monotonic() - began)
    times = collections.defaultdict(list)
    with read_journal(folder / wire) as journal:
        for block in journal.samples():
            times[block.name] += block.times_s.tolist()
    signals = [times[f"k{n}"] for n in range(SIGNALS)]
    rate = min((len(it) - 1) / (it[-1] - it[0]) for it in signals)
    gap = max(np.diff(it).max() for it in signals)
    print(
        f"{wire}: {ending.reason or ending.state}, {min(map(len, signals))} samples of each signal "
        f"at {rate:.1f} Hz, longest gap {gap * 1000:.0f} ms, {share:.0%} of a core"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(open_one(Path(sys.argv[1])))
    with tempfile.TemporaryDirectory() as scratch:
        opening(Path(scratch))
        for each in ("udp", "tcp", "can", "fd"):
            acquisition(Path(scratch), each)
