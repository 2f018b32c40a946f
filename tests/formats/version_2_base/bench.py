import json
from pathlib import Path

from scipy.interpolate import RegularGridInterpolator

LOG = Path(__file__).with_name("calls.jsonl")
NODES = [[30, 18, 6, 0], [34, 26, 12, 4], [36, 28, 16, 8], [38, 30, 20, 12]]
spark_base = RegularGridInterpolator(([1000, 2000, 3000, 5000], [2, 6, 10, 16]), NODES)


def evaluate(sent):
    with LOG.open("a") as log:
        print(json.dumps(sent), file=log)
    advance = sent["spark"] - float(spark_base((sent["speed"], sent["load"])))
    cam = sent["cam"] - 0
    return {"fuel": 200 + 0.2 * (advance - 3) ** 2 + 0.1 * (cam + 4) ** 2, "knock": 1 + (advance - 5) / 4}
