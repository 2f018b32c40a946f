"""A bench with a map whose optimum is known in closed form."""

from pathlib import Path

from controller import launch
from controller.plan import make_plan
from controller.results.run import open_run

BENCH = """
import json
from pathlib import Path

LOG = Path(__file__).with_name("calls.jsonl")


def evaluate(setpoints):
    speed, pedal, spark = setpoints["speed"], setpoints["pedal"], setpoints["spark"]
    with LOG.open("a") as log:
        print(json.dumps(setpoints), file=log)
    return {{
        "torque": pedal * min(speed, 2000) / 2000,
        "fuel": 200 + 0.1 * (spark - ({best_spark})) ** 2,
        "heat": 500 + speed / 20 + pedal,
    }}
"""
CAMPAIGN = """
budget = {budget}
[conditions]
speed = {{ values = [1000, 2000, 3000], safe = 1000, max_step = 500 }}
load = {{ values = [30, 70] }}
[actuators]
pedal = {{ min = 0, max = 100, safe = 20, max_step = 20 }}
spark = {{ min = 0, max = 40, safe = 10, max_step = 10 {spark} }}
[objectives]
fuel = "minimize"
[constraints]
torque = {{ near = "load", within = 3 }}
[limits]
heat = {{ max = 900 }}
[bench.engine]
driver = "python"
target = "bench.py:evaluate"
"""
"""At 1000 rpm the torque ends at 50, so that line's second cell cannot be reached."""


def write_map(folder: Path, budget=36, best_spark="speed / 100", spark="", more=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "bench.py").write_text(BENCH.format(best_spark=best_spark))
    (folder / "map.toml").write_text(CAMPAIGN.format(budget=budget, spark=spark) + more)
    return folder / "map.toml"


def calibrate_map(folder: Path, **changes):
    ending = launch.start(make_plan(write_map(folder, **changes).read_text(), folder), folder / "run")
    assert ending.exit_code == 0, ending
    return open_run(folder / "run")
