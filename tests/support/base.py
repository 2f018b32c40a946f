"""A job with a base calibration, on a bench whose optimum and knock border are known in closed form."""

import json

from controller import launch
from controller.plan import make_plan
from controller.results.run import open_run

DCM = """\
KONSERVIERUNG_FORMAT 2.0

KENNFELD KFZW 4 4
   LANGNAME "Zündwinkel"
   EINHEIT_X "1/min"
   EINHEIT_Y "bar"
   EINHEIT_W "°KW"
   ST/X 1000 2000 3000 5000
   ST/Y 2
   WERT 30 34 36 38
   ST/Y 6
   WERT 18 26 28 30
   ST/Y 10
   WERT 6 12 16 20
   ST/Y 16
   WERT 0 4 8 12
END

KENNLINIE KLNW 3
   ST/X 1000 2000 4000
   WERT 0 20 10
END

FESTWERT RAIL
   WERT 120
END
"""
BENCH = """
import json
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

LOG = Path(__file__).with_name("calls.jsonl")
NODES = [[30, 18, 6, 0], [34, 26, 12, 4], [36, 28, 16, 8], [38, 30, 20, 12]]
spark_base = RegularGridInterpolator(([1000, 2000, 3000, 5000], [2, 6, 10, 16]), NODES)


def evaluate(sent):
    with LOG.open("a") as log:
        print(json.dumps(sent), file=log)
    advance = sent["spark"] - float(spark_base((sent["speed"], sent["load"])))
    cam = sent["cam"] - {cam_base}
    return {{"fuel": 200 + 0.2 * (advance - 3) ** 2 + 0.1 * (cam + 4) ** 2, "knock": 1 + (advance - 5) / 4}}
"""
CAMPAIGN = """
budget = 16
[base]
file = "base.dcm"
[conditions]
speed = { unit = "rpm", values = [1500, 3000], safe = 1000, max_step = 500 }
load = { unit = "bar", values = [4, 9], safe = 2, max_step = 2 }
[actuators]
spark = { base = "KFZW", around = [-6, 8], min = 0, max = 45, max_step = 3 }
cam = { base = "KLNW", around = [-10, 10], min = -10, max = 40, max_step = 5 }
[objectives]
fuel = "minimize"
[constraints]
knock = { max = 1 }
[limits]
knock = { max = 3 }
[bench.engine]
driver = "python"
target = "bench.py:evaluate"
"""
AS_OFFSET = CAMPAIGN.replace("max_step = 5 }", 'max_step = 5, send = "offset" }')


def plan_with_base(folder, campaign=CAMPAIGN, dcm=DCM):
    cam_base = "0" if "offset" in campaign else 'np.interp(sent["speed"], [1000, 2000, 4000], [0, 20, 10])'
    (folder / "base.dcm").write_text(dcm, "cp1252", newline="\r\n")
    (folder / "bench.py").write_text(BENCH.format(cam_base=cam_base))
    (folder / "campaign.toml").write_text(campaign)
    return make_plan(campaign, folder)


def recalibrate(folder, campaign=CAMPAIGN):
    """The run, and all that the bench received."""
    ending = launch.start(plan_with_base(folder, campaign), folder / "run")
    assert ending.exit_code == 0, ending
    calls = [json.loads(it) for it in (folder / "calls.jsonl").read_text().splitlines()]
    return open_run(folder / "run"), calls
