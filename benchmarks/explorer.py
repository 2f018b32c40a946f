"""How soon the report's explorer answers a slider, and how far its numbers are from Python's.

python -m benchmarks.explorer [--actuators N] [--points N] [--moves N] [--height PIXELS]
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from controller.journal.records import Kind, Point, Status
from controller.results.run import open_run
from dynotune.desk.fitting import fit_logged, fit_run
from dynotune.desk.model_errors import SIGMAS
from dynotune.presenting.report import write_report
from tests.support.browser import QUIET_FLAGS
from tests.support.journals import write_run
from tests.support.reports import Explorer

CHANNELS = ("bsfc", "t_exh", "p_max", "ca50", "bmep", "knock", "cov", "nox")
TARGET_MS = 50
# From the mouse event until the frame that shows its curves has been painted.
STOPWATCH = """addEventListener("input", ({timeStamp}) => window.answer = new Promise(done =>
    requestAnimationFrame(() => {
        const channel = new MessageChannel();
        channel.port1.onmessage = () => done(performance.now() - timeStamp);
        channel.port2.postMessage(0);
    })))"""


def write_design(folder: Path, actuators: int, count: int) -> Path:
    """Noisy waves in random directions. Five channels are the campaign's, and three are logged."""
    rng, names = np.random.default_rng(0), [f"a{axis}" for axis in range(actuators)]
    x = rng.random((count, actuators))
    y = (
        100
        + 10 * np.sin(x @ rng.normal(size=(actuators, len(CHANNELS))))
        + rng.normal(0, 0.1, (count, len(CHANNELS)))
    )
    points = [
        Point(
            index,
            Kind.SEARCH,
            dict(zip(names, at, strict=True)),
            Status.OK,
            dict(zip(CHANNELS, read, strict=True)),
        )
        for index, (at, read) in enumerate(zip(x.tolist(), y.tolist(), strict=True))
    ]
    lines = ["budget = 1000", "[actuators]", *(f"{it} = {{ min = 0, max = 1, safe = 0 }}" for it in names)]
    lines += ["[objectives]", 'bsfc = "minimize"', "[constraints]"]
    lines += [*(f"{it} = {{ max = 108 }}" for it in CHANNELS[1:5]), "[interlocks]", 'sum = "a0 + a1 < 1.9"']
    return write_run(folder, points, "\n".join([*lines, "[bench.none]"]))


def largest_difference(explorer: Explorer, folder: Path) -> float:
    """At 20 random settings, in any channel's median or interval, as a share of that interval."""
    run = open_run(folder)
    fit, differences = fit_run(run), []
    models = {**fit.models, **fit_logged(run).models}
    for u in np.random.default_rng(1).random((20, 1, fit.problem.dimension)):
        explorer.type(**dict(zip(fit.problem.actuators, u[0], strict=True)))
        for name, model in models.items():
            expected = np.array([model.quantile(u, it)[0] for it in (-SIGMAS, 0, SIGMAS)])
            differences.append(np.abs(explorer.prediction(name) - expected).max() / np.ptp(expected))
    return float(max(differences))


def drag(explorer: Explorer, moves: int) -> np.ndarray:
    """For each move of the mouse: the milliseconds to the answer, and those that the page's thread worked."""
    page, times_ms = explorer.page, []
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def worked_ms() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return 1000 * next(it["value"] for it in metrics if it["name"] == "TaskDuration")

    page.evaluate(STOPWATCH)
    box = page.get_by_role("slider").nth(1).bounding_box()
    page.mouse.move(box["x"] + 10, box["y"] + 10)
    page.mouse.down()
    for move in range(1, moves + 1):
        before_ms = worked_ms()
        page.mouse.move(box["x"] + 10 + 7 * move % (box["width"] - 20), box["y"] + 10)
        times_ms.append((page.evaluate("window.answer"), worked_ms() - before_ms))
    page.mouse.up()
    return np.array(times_ms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("actuators", 8), ("points", 250), ("moves", 100), ("height", 1080)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder, began = write_design(Path(name), arguments.actuators, arguments.points), time.process_time()
        size = write_report(folder).stat().st_size
        print(f"The report took {time.process_time() - began:.1f} s of CPU, and has {size / 1000:.0f} kB")
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_FLAGS)
        explorer = Explorer(chromium.new_page(), folder, 1920, arguments.height)
        print(f"{explorer.page.locator('.curve[data-scale]').count()} charts are on the screen")
        for title, times_ms in zip(("To the answer", "CPU"), drag(explorer, arguments.moves).T, strict=True):
            median, most, worst = np.percentile(times_ms, [50, 95, 100])
            print(f"{title}: median {median:.0f} ms, 95 % {most:.0f}, worst {worst:.0f}; target {TARGET_MS}")
        print(f"Largest difference from Python: {largest_difference(explorer, folder):.1e} of the interval")


if __name__ == "__main__":
    main()
