"""Jobs of the kinds that users of other optimisers report, each with default settings and a known optimum."""

import json
import os
import re
import runpy
import shutil
from pathlib import Path

import pytest

import dynotune
from controller.stand_ins import is_stand_in
from tests.support.cli import in_process

CASES = Path(__file__).with_name("cases")
SEEDS = range(int(os.environ.get("DYNOTUNE_SEEDS", "1")))
STOP = "\n[stop]\nwithin = 0.01\n"
LOGGING = """
def evaluate(s, evaluate=evaluate):
    with open(__file__ + ".log", "a") as log:
        print(s, file=log)
    return evaluate(s)
"""
PLATEAU = """
def truth(s):
    return 200 - 100 * max(0, 1 - ((s["spark"] - 32) / 7) ** 2 - ((s["lam"] - 1.08) / 0.06) ** 2)
"""


def calibrated(folder, name, seed, change=lambda text: text, bench=lambda text: text):
    """The run, and its bench's names."""
    shutil.copytree(CASES / name, folder, dirs_exist_ok=True)
    text = re.sub(r"(?m)^seed ?=.*\n", "", (folder / "campaign.toml").read_text())
    (folder / "campaign.toml").write_text(f"seed = {seed}\n{change(text)}")
    (folder / "bench.py").write_text(bench((folder / "bench.py").read_text()))
    return dynotune.run_campaign(folder / "campaign.toml", folder / "run"), runpy.run_path(
        str(folder / "bench.py")
    )


def statuses(run):
    return [it["status"] for it in run["points"]]


@pytest.fixture(params=SEEDS)
def seed(request):
    return request.param


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("sum-interlock-never-moves", 210),
        ("sum-interlock-rounding", 210),
        ("range-of-decades", 10),
        ("penalty-value", 235),
    ],
)
def test_the_optimum_is_found_and_confirmed(tmp_path, name, optimum, seed):
    run, bench = calibrated(tmp_path, name, seed)
    assert run["best"]["confirmed"]
    assert bench["truth"](run["best"]["setpoints"]) == pytest.approx(optimum, rel=0.003)


@pytest.mark.parametrize(
    ("steps", "rule", "best"),
    [
        (", resolution = 0.5, max_step = 1", "pilot + main + post == 30", 210),
        (
            ", max_step = 1",
            "(1 + pilot) * (1 + post) * main == 30 * (1 + pilot + post + 0.5 * pilot * post)",
            210,
        ),
        ("", "pilot + main + post == 30 and pilot == post", 210 + 1.5 * 0.8 * 4 / 2.3),
    ],
)
def test_every_setpoint_that_is_sent_keeps_the_equalities(tmp_path, steps, rule, best):
    def change(text):
        return re.sub(r"(safe = \d+) }", rf"\1{steps} }}", text).replace("pilot + main + post == 30", rule)

    run, _ = calibrated(tmp_path, "sum-interlock-never-moves", 0, change, lambda text: text + LOGGING)
    assert run["best"]["measured"]["bsfc"] == pytest.approx(best, rel=0.003)
    for line in (tmp_path / "bench.py.log").read_text().splitlines():
        for left, right in (it.split("==") for it in rule.split(" and ")):
            assert eval(left, eval(line)) == pytest.approx(eval(right, eval(line)), abs=1e-8)


def test_gains_over_decades_are_tuned_without_a_trip(tmp_path, seed):
    run, bench = calibrated(tmp_path, "gains-that-ring", seed)
    assert bench["true"](**run["best"]["setpoints"])["iae"] < 0.61
    assert "limit" not in statuses(run)


def test_a_range_of_decades_is_still_searched_well_if_the_response_is_linear(tmp_path, seed):
    linear = "\ndef truth(s):\n    return 10 + 3 * (s['gain'] - 7.3) ** 2\n"
    run, _ = calibrated(tmp_path, "range-of-decades", seed, bench=lambda text: text + linear)
    assert run["best"]["setpoints"]["gain"] == pytest.approx(7.3, abs=0.15)


def test_a_best_setting_that_stands_alone_is_the_result(tmp_path, seed):
    assert calibrated(tmp_path, "confirmed-best-dropped", seed)[0]["best"]["setpoints"] == {"runner": 26}


def test_a_region_with_no_reading_is_learnt_within_the_budget_and_the_status_counts_it(tmp_path, seed):
    run, _ = calibrated(tmp_path, "no-reading-region", seed)
    assert run["best"]["measured"]["bsfc"] == pytest.approx(235.4, rel=0.003)
    assert len(run["points"]) <= 25 + 3 + 1  # The first failure is tried four times.
    failed = json.loads(in_process("status", tmp_path / "run", "--json").stdout)["failed"]
    assert failed == statuses(run).count("fault") - 3 > 0
    assert f"{failed} gave no reading" in in_process("status", tmp_path / "run").stdout


@pytest.mark.parametrize("stand_in", ["-9999.0", "1e6", "0.0"])
def test_a_stand_in_is_never_the_result(tmp_path, stand_in, seed):
    run, bench = calibrated(
        tmp_path, "penalty-value", seed, bench=lambda text: text.replace("9999.0", stand_in)
    )
    assert bench["truth"](run["best"]["setpoints"]) == pytest.approx(235, rel=0.003)


@pytest.mark.parametrize(
    ("value", "earlier", "sign"),
    [
        (0.0, [0.4, 2.1, 0.05, 1.3, 0.9], 1),  # Smoke that reaches zero.
        (-1.0, [-1e-9, -3e-7, 0.0, -2e-5, 0.0], 1),  # A narrow well.
        (5234.7, [2.1, 0.6, 31.0, 1.4, 0.8], 1),  # A controller that rings.
        (1000.0, [600.0, 850.0], -1),
        (25.0, [0.0] * 9, 0),  # Knock that has lain flat.
    ],
)
def test_a_true_surprise_is_no_stand_in(value, earlier, sign):
    assert not is_stand_in(value, earlier, sign)


def test_a_formula_of_setpoints_is_worked_out_and_a_cell_may_sit_on_its_bound(tmp_path, seed):
    run, bench = calibrated(tmp_path, "formula-of-setpoints", seed)
    assert [it["state"] for it in run["map"]] == ["confirmed"] * 6
    assert [it["setpoints"]["lam"] for it in run["map"][:3]] == [1, 1, 1]
    torques = [bench["true"](it["conditions"] | it["setpoints"])["torque"] for it in run["map"][:3]]
    assert torques == pytest.approx([207, 263, 317], rel=0.03)


def test_a_plateau_around_the_safe_point_is_left_before_anything_is_claimed(tmp_path, seed):
    """With a seed of 1, the first reading off the plateau comes so late that the model takes it for noise."""
    run, _ = calibrated(
        tmp_path,
        "penalty-value",
        seed + 1,
        lambda text: text.replace("= 40\n", "= 60\n") + STOP,
        lambda text: text + PLATEAU,
    )
    assert run["best"]["measured"]["bsfc"] < 101
