"""What browsers cost the reaction to a limit, and how long a large run takes to open.

python -m benchmarks.operator_page reaction [--wire NAME] [--rounds N] [--trips N]
python -m benchmarks.operator_page opening [--points N] [--folder DIR]
"""

import argparse
import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import sync_playwright
from scipy import stats

from benchmarks import reaction
from controller.plan import load_plan
from dynotune import run_campaign, templates
from tests.support.attended import attended
from tests.support.browser import QUIET_FLAGS
from tests.support.cell import WIRES, in_thread, write_campaign
from tests.support.mosquitto import Mosquitto

POLLING, SLOW, DEAD = 20, 50, 50
"""Twenty browsers may hold six connections each."""
POLL_S = 0.5
OPENING_TARGET_S = 3.0
VIEW = "GET /view?{} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"


async def crowd(port: int) -> None:
    """Prints a line once every polling browser has been served, and goes on until it is killed."""
    served = asyncio.Barrier(POLLING + 1)

    async def polling(tab: int) -> None:
        digests: dict[str, str] = {}
        while True:
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(VIEW.format(".".join([str(tab), *digests.values()])).encode())
            parts = json.loads((await reader.read()).partition(b"\r\n\r\n")[2])["parts"]
            writer.close()
            if not digests:
                await served.wait()
            digests |= {name: part["digest"] for name, part in parts.items()}
            await asyncio.sleep(POLL_S)

    async def ailing(gap_s: float | None) -> None:
        """Sends its request a byte at a time, or falls silent halfway. It comes back when it is dropped."""
        request = VIEW.format("ailing").encode()
        while True:
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            with contextlib.suppress(OSError), contextlib.closing(writer):
                for byte in request if gap_s else request[:20]:
                    writer.write(bytes([byte]))
                    await asyncio.sleep(gap_s or 0)
                while await reader.read(16):  # noqa: ASYNC110
                    await asyncio.sleep(gap_s or 0)

    async with asyncio.TaskGroup() as tasks:
        for browser in (*map(ailing, [0.2] * SLOW + [None] * DEAD), *map(polling, range(POLLING))):
            tasks.create_task(browser)
        await served.wait()
        print("served", flush=True)


@contextlib.contextmanager
def browsers(folder: Path) -> Iterator[None]:
    """The page's server and its crowd, each in a process of its own."""
    with attended(folder / "log", "serve", folder / "run") as server:
        script = (
            f"import benchmarks.operator_page as it; it.asyncio.run(it.crowd({urlsplit(server.url).port}))"
        )
        with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
            try:
                assert process.stdout.readline(), "the crowd was not served"
                yield
                assert process.poll() is None, "a polling browser went without its view"
            finally:
                process.kill()


def reaction_times_ms(wire: str, rounds: int, trips: int) -> dict[str, list[float]]:
    """In one campaign, by turns with and without, so that the machine's moods fall on both alike."""
    times_ms: dict[str, list[float]] = {"No page": [], "120 connections": []}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(Mosquitto(folder, nodelay=True)).port
        times_s = {
            "dwell_s": reaction.DWELL_S,
            "settle_s": reaction.SETTLE_S,
            "average_s": 0.05,
            "stale_s": 5,
        }
        campaign = write_campaign(folder, wire, port, budget=10_000, recheck_outliers="false", **times_s)
        bench = stack.enter_context(in_thread(lambda: reaction.serve(wire, load_plan(campaign))))
        script = "import sys, benchmarks.reaction as it; it.control(it.Path(sys.argv[1]))"
        controller = stack.enter_context(subprocess.Popen([sys.executable, "-c", script, folder]))
        stack.callback(controller.terminate)
        tripping = reaction.Trips(bench, folder)
        for _ in range(rounds):
            for times, load in zip(times_ms.values(), (contextlib.nullcontext, browsers), strict=True):
                with load(folder):
                    times += [
                        1000 * (end - start) for start, end in (tripping.fitting() for _ in range(trips))
                    ]
    return times_ms


def report_reaction(wire: str, rounds: int, trips: int) -> bool:
    times_ms = reaction_times_ms(wire, rounds, trips)
    print("| Load | Trips | Median, ms | 90th percentile | 99th | Worst |\n|---|---|---|---|---|---|")
    for load, times in times_ms.items():
        figures = np.percentile(times, [50, 90, 99, 100], method="inverted_cdf")
        print(f"| {load} | {len(times)} | {' | '.join(f'{it:.1f}' for it in figures)} |")
    low, high = stats.bootstrap(
        tuple(times_ms.values()), lambda bare, loaded: np.median(loaded) - np.median(bare), rng=1000
    ).confidence_interval
    print(f"\nThe median changes by {low:+.2f} to {high:+.2f} ms (95 % bootstrap interval).")
    return bool(low <= 0)


def report_opening(folder: Path, points: int) -> bool:
    if not (folder / "run").exists():
        text = (templates.FOLDER / "engine.toml").read_text().replace('"auto"', '"lhs"')
        text = text.replace("budget = 60", f"budget = {points}")
        folder.mkdir(exist_ok=True)
        (folder / "engine.toml").write_text(text.replace("[measure]", "[measure]\nrecheck_outliers = false"))
        run_campaign(folder / "engine.toml", folder / "run")
    spans_s = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path="/usr/bin/chromium", args=QUIET_FLAGS)
        for _ in range(5):
            page, began = chromium.new_page(), time.monotonic()
            with attended(folder / "log", "serve", folder / "run") as server:
                url, listening = server.url, time.monotonic()
                page.goto(url)
                page.locator("#convergence figure svg").first.wait_for()
                page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
                spans_s.append((listening - began, time.monotonic() - listening, time.monotonic() - began))
            assert f"{points} of {points}" in page.locator("#progress").inner_text()
            page.close()
    print(f"{points} points, {(folder / 'run/journal.sqlite').stat().st_size / 1e6:.0f} MB\n")
    print("| Stage | Median of 5, s | Worst |\n|---|---|---|")
    stages = ("Command to address", "Address to painted charts", "Both")
    for stage, times_s in zip(stages, np.transpose(spans_s), strict=True):
        print(f"| {stage} | {np.median(times_s):.2f} | {times_s.max():.2f} |")
    return max(both for *_, both in spans_s) < OPENING_TARGET_S


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=("reaction", "opening"))
    parser.add_argument("--wire", choices=WIRES, default="mqtt")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--trips", type=int, default=25, help="in each half of a round")
    parser.add_argument("--points", type=int, default=3000)
    parser.add_argument("--folder", type=Path, help="where to keep the large run for next time")
    arguments = parser.parse_args()
    if arguments.measure == "reaction":
        met = report_reaction(arguments.wire, arguments.rounds, arguments.trips)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            met = report_opening(arguments.folder or Path(scratch), arguments.points)
    print(f"\nThe target is {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
