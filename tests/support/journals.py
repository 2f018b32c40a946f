"""Run folders written by hand, whose bench and policy exist nowhere."""

from dataclasses import replace

import numpy as np

from controller.campaign import tables
from controller.journal import Journal
from controller.journal.records import Fact, Kind, Point, Status

CAMPAIGN = """
name = "bowl"
budget = 30
[actuators]
spark = { min = 0, max = 40, safe = 10 }
lam = { min = 0.8, max = 1.2, safe = 0.9 }
[objectives]
bsfc = "minimize"
[constraints]
t_exh = { max = 900 }
[limits]
t_exh = { max = 980 }
[policy]
name = "uninstalled"
[bench.model]
driver = "python"
target = "deleted.py:evaluate"
"""


def bowl(spark, lam):
    return {
        "bsfc": 235 + 0.1 * (spark - 24) ** 2 + 400 * (lam - 1) ** 2,
        "t_exh": 600 + 400 * lam - 5 * spark,
    }


def measured_points(count, model=bowl):
    """The safe point, then points scattered over the box of `CAMPAIGN`."""
    places = [(10, 0.9), *np.random.default_rng(0).uniform([0, 0.8], [40, 1.2], (count - 1, 2)).tolist()]
    return [
        Point(index, Kind.SEARCH, {"spark": spark, "lam": lam}, Status.OK, model(spark, lam))
        for index, (spark, lam) in enumerate(places)
    ]


def confirmed_points(count):
    """`measured_points`, and the confirmation of the best feasible one."""
    points = measured_points(count)
    best = min((it for it in points if it.measured["t_exh"] <= 900), key=lambda it: it.measured["bsfc"])
    return [*points, replace(best, index=count, kind=Kind.CONFIRM)]


def write_run(folder, records=(), campaign=CAMPAIGN, **facts):
    opening = {
        "campaign": campaign,
        "campaign_folder": str(folder / "deleted"),
        "campaign_folder_relative": "deleted",
        "budget": tables.parse(campaign)["budget"],
        "units": {"bsfc": "g/kWh", "t_exh": "°C"},
        "benches": {"model": "deleted.py:evaluate"},
        "version": "0.1.0",
        "created": "2025-03-04T05:06:07+00:00",
        "state": "finished",
    }
    with Journal(folder, [Fact(*fact) for fact in (opening | facts).items()]) as journal:
        journal.write(records)
    return folder
