"""A quick bench whose optimum is known in closed form, for work at the desk."""

import json

BENCH = """
import json
from pathlib import Path


def evaluate(setpoints):
    here = Path(__file__).parent
    with (here / "calls.jsonl").open("a") as log:
        print(json.dumps(setpoints), file=log)
    spark, lam = setpoints["spark"], setpoints["lam"]
    ageing = float((here / "ageing").read_text()) if (here / "ageing").exists() else 0.0
    return {"fuel": 200 + 0.1 * (spark - 30) ** 2 + 400 * (lam - 1) ** 2, "nox": 10 + 2 * spark + ageing}
"""
"""With nox at most N, the optimum is at lam = 1 and spark = (N - 10) / 2."""
CAMPAIGN = """
budget = {budget}
[actuators]
spark = {{ min = 0, max = 40, safe = 5, max_step = 4, unit = "deg" }}
lam = {{ min = 0.8, max = 1.1, safe = 0.9 }}
[objectives]
fuel = "minimize"
{more}
[constraints]
nox = {{ max = {nox} }}
[policy]
name = "{policy}"
[bench.engine]
driver = "python"
target = "bench.py:evaluate"
"""


def write_job(folder, name, *, nox=80, budget=20, policy="lhs", more=""):
    (folder / "bench.py").write_text(BENCH)
    (folder / name).write_text(CAMPAIGN.format(nox=nox, budget=budget, policy=policy, more=more))
    return folder / name


def calls(folder):
    """The setpoints that the bench was given since the last look."""
    path = folder / "calls.jsonl"
    found = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    path.unlink(missing_ok=True)
    return found
