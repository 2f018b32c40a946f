"""`[plan]`: points, sweeps and whole calibrations that the engineer has written down."""

import csv
import io
import json
import re
import shutil

import numpy as np
import openpyxl
import pytest

import dynotune
from controller.journal.records import Kind, Status
from controller.results.run import open_run
from controller.results.summary import summary_of
from drivers.files.dcm import Axis, Parameter, dcm_text
from dynotune import templates
from dynotune.presenting.report.opening import Opening
from dynotune.presenting.report.sections import sections_of
from tests.support.cli import in_process
from tests.support.fake_bench import Cell, calibrate

BENCH = """
import random

noise, calls = random.Random({seed}), 0

def evaluate(sent):
    global calls
    calls += 1
    warm_up = 1 + {warm_up} * 0.9**calls
    fuel = (240 + sent["speed"] / 100 + 0.05 * (sent["spark"] - 24) ** 2 + 0.01 * sent["cam"] ** 2) * warm_up
    knock = max(sent["spark"] - sent["speed"] / 125, 0) / 2
    return {{"fuel": fuel * noise.gauss(1, {noise}), "knock": knock, "nox": 10 * sent["spark"]}}
"""
CAMPAIGN = """
{first}
conditions.speed = {{ values = [1500, 2000, 2500], safe = 1500 }}
actuators.spark = {{ min = 0, max = 39, safe = 10, label = "KFZW" }}
actuators.cam = {{ min = -10, max = 30, safe = 5, label = "KFNW" }}
limits.knock.max = 3.5
interlocks.corner = "spark + cam <= 50"
bench.cell = {{ driver = "python", target = "bench.py:evaluate" }}
[plan]
{plan}
"""


def write(folder, plan, first="", seed=0, warm_up=0.0, noise=0.0):
    folder.mkdir(exist_ok=True)
    (folder / "bench.py").write_text(BENCH.format(seed=seed, warm_up=warm_up, noise=noise))
    (folder / "campaign.toml").write_text(CAMPAIGN.format(plan=plan, first=first))
    return folder / "campaign.toml"


def run(campaign, code=0):
    done = in_process("run", campaign, "--out", campaign.parent / "run")
    assert done.returncode == code, done.stderr
    return open_run(campaign.parent / "run"), done.stdout


def status(folder):
    return json.loads(in_process("status", folder, "--json").stdout)


def planned(run, *names):
    return [tuple(it.setpoints[name] for name in names) for it in run.points if it.kind is Kind.PLAN]


def test_a_workbook_is_measured_in_its_order_with_repeats_and_points_between_cells(tmp_path):
    rows = [(2500, 12.5), (1750, 11), (2500, 12.5), (1500, 8)]
    book = openpyxl.Workbook()
    for row in (["Test plan of 3 March"], [], ["Speed [rpm]", "SPARK", "remark"], *rows):
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    found, text = run(write(tmp_path, 'points = "plan.xlsx"'))
    assert planned(found, "speed", "spark", "cam") == [(*it, 5) for it in rows]
    assert "4 of the plan's 4 points measured" in text
    assert (status(found.folder)["met"], status(found.folder)["plan"]["left"]) == (True, 0)
    exported = [*csv.DictReader(io.StringIO(in_process("export", found.folder).stdout.lstrip("\ufeff")))]
    assert [it["plan_line"] for it in exported if it["kind"] == "plan"] == ["4", "5", "6", "7"]
    (tmp_path / "plan.xlsx").unlink()
    assert status(found.folder)["plan"]["measured"] == 4


def test_check_names_each_row_that_the_guard_refuses_and_the_run_says_that_it_lacks_them(tmp_path):
    (tmp_path / "plan.csv").write_text("speed;spark;cam\n1500;10,5;0\n2500;22;30\n1500;40;0\n2000;9;0\n")
    campaign = write(tmp_path, 'points = "plan.csv"')
    refused = in_process("check", campaign).stdout.split("The guard refuses")[1]
    assert [it.split()[:2] for it in refused.splitlines()[1:3]] == [["line", "3"], ["line", "4"]]
    found, text = run(campaign, code=5)
    assert [it.setpoints["spark"] for it in found.points if it.kind is Kind.PLAN and it.is_good] == [10.5, 9]
    assert "2 of the plan's 4 points have no settled reading: 2 (rejected), 3 (rejected)" in text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("speed,sprak\n1500,10\n", "spark"),
        ("speed,spark\n1500,10\n2000,\n", "spark"),
        ("rpm,ignition\n1500,10\n", "plan.csv"),
        ("", "plan.csv"),
    ],
)
def test_a_table_with_a_mistyped_column_or_a_hole_is_refused(tmp_path, table, message):
    (tmp_path / "plan.csv").write_text(table)
    done = in_process("check", write(tmp_path, 'points = "plan.csv"'))
    assert done.returncode == 2
    assert message in done.stderr


def test_a_limit_ends_each_sweep_within_one_step_and_the_next_goes_on(tmp_path):
    found, text = run(write(tmp_path, "sweep.spark = { from = 10, to = 34, step = 2 }"))
    for speed in (1500, 2000, 2500):
        sweep = [it for it in found.points if it.kind is Kind.PLAN and it.setpoints["speed"] == speed]
        assert [it.setpoints["spark"] for it in sweep] == list(range(10, speed // 125 + 9, 2))
        assert [it.status for it in sweep] == [Status.OK] * (len(sweep) - 1) + [Status.LIMIT]
    assert "3 sweep(s) ended at a limit" in text
    figures = [it for it in sections_of(found)[0].blocks if it.macro == "figure"]
    assert [[it.title for it in each.charts] for each in figures] == 3 * [
        [f"{it} along spark" for it in ("knock", "fuel", "nox")]
    ]


def test_a_sweep_that_starts_beyond_a_limit_measures_what_lies_before_it(tmp_path):
    campaign = write(tmp_path, "sweep.spark = { from = 34, to = 10, step = 4 }")
    campaign.write_text(campaign.read_text().replace("safe = 10,", "safe = 10, max_step = 1,"))
    found, _ = run(campaign)
    assert [it.setpoints["spark"] for it in found.points[1:5]] == [34, 18, 14, 10]
    assert not found.crossings()


def test_a_sweep_with_no_reading_is_not_met(tmp_path):
    found, text = run(write(tmp_path, "sweep.spark = { from = 30, to = 36, step = 2 }"), code=5)
    assert (planned(found, "spark"), "3 of the plan's 12 points have no" in text) == ([(30,)] * 3, True)


def test_a_row_that_has_stopped_the_campaign_is_not_visited_again(tmp_path):
    (tmp_path / "plan.csv").write_text("spark\n30\n12\n")
    found, _ = run(write(tmp_path, 'points = "plan.csv"', 'limits.knock.action = "stop"'), code=3)
    assert in_process("resume", found.folder).returncode == 5
    assert planned(open_run(found.folder), "spark") == [(30,), (12,)]


def test_the_template_sweeps_into_knock_on_the_simulated_engine(tmp_path):
    (campaign := tmp_path / "plan.toml").write_text(templates.read("plan"))
    assert "With its steps, the plan takes" in in_process("check", campaign).stdout
    found, text = run(campaign)
    assert "sweep(s) ended at a limit" in text
    assert in_process("report", found.folder).returncode == 0


def test_the_search_follows_the_plan_and_has_its_whole_budget(tmp_path):
    first = 'budget = 12\nobjectives.fuel = "minimize"'
    found, _ = run(write(tmp_path, "sweep.spark = { from = 10, to = 16, step = 3 }", first))
    kinds = [it.kind for it in found.points[1:]]
    assert kinds[:10] == [Kind.PLAN] * 9 + [Kind.SEARCH]
    assert found.evaluations == 12
    assert all(it["state"] == "confirmed" for it in status(found.folder)["map"])


@pytest.mark.parametrize(
    "speeds", ["values = [1500, 2000, 2500]", "min = 1500, max = 2500"], ids=["map", "point"]
)
def test_a_row_that_has_failed_is_not_made_good_by_the_search_that_follows(tmp_path, speeds):
    (tmp_path / "plan.csv").write_text("spark\n40\n12\n")
    campaign = write(tmp_path, 'points = "plan.csv"', 'budget = 9\nobjectives.fuel = "minimize"')
    if "min" in speeds:
        campaign.write_text(
            re.sub(
                r"conditions.speed = { values = .*?\]", f"actuators.speed = {{ {speeds}", campaign.read_text()
            )
        )
    found, text = run(campaign, code=5)
    summary = summary_of(found)
    assert all(it.confirmed for it in [cell.calibration for cell in summary.cells] or [summary.best])
    assert Opening.of(sections_of(found)).verdicts[0].tone == "bad"
    assert "NOT MET: 1 of the plan's 2 points have no settled reading: 1 (rejected)." in text


def two_files(folder):
    folder.mkdir(exist_ok=True)
    for name, sparks in (("old", [10, 14]), ("new", [14, 20])):
        labels = [Parameter("KFZW", [Axis([1000, 3000])], sparks), Parameter("KFNW", [], [0])]
        (folder / f"{name}.dcm").write_text(dcm_text(labels))
    fuel = [
        np.mean(
            240 + np.array([15, 20, 25]) + 0.05 * (np.interp([1500, 2000, 2500], [1000, 3000], it) - 24) ** 2
        )
        for it in ([10, 14], [14, 20])
    ]
    return 'calibrations = ["old.dcm", "new.dcm"]', fuel


def test_two_files_are_read_as_an_ecu_would_and_warm_up_does_not_pass_for_a_difference(tmp_path):
    plan, (old_fuel, new_fuel) = two_files(tmp_path)
    found, text = run(write(tmp_path, plan, warm_up=0.025))
    old, new = status(found.folder)["calibrations"]
    assert (old["file"], new["file"], set(new["totals"])) == ("old.dcm", "new.dcm", {"fuel", "knock", "nox"})
    assert [it["setpoints"]["spark"] for it in new["cells"]] == [15.5, 17, 18.5]
    assert new["differences"]["fuel"]["percent"] == pytest.approx(100 * (new_fuel / old_fuel - 1), abs=0.1)
    assert "Difference" in text
    assert sections_of(found)[0].key_figures[0].label == "fuel with new.dcm"


def test_the_stated_error_of_a_difference_is_honest(tmp_path):
    misses = []
    for seed in range(20):
        plan, (old_fuel, new_fuel) = two_files(folder := tmp_path / str(seed))
        found, _ = run(write(folder, plan, seed=seed, warm_up=0.025, noise=0.001))
        stated = status(found.folder)["calibrations"][1]["differences"]["fuel"]
        assert stated["percent"] == pytest.approx(100 * (new_fuel / old_fuel - 1), abs=0.2)
        misses.append((stated["mean"] - (new_fuel - old_fuel)) / stated["sem"])
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 2
    assert sum(np.abs(misses) < 2) >= 16


def test_a_new_file_that_misses_a_constraint_is_not_signed_off(tmp_path):
    _, text = run(write(tmp_path, two_files(tmp_path)[0], "constraints.nox.max = 180"), code=5)
    assert "NOT MET: with new.dcm, nox is 185 at speed = 2500, must be at most 180" in text


@pytest.mark.parametrize(
    ("old", "new", "code", "again"),
    [
        ("knock.max = 3.5", "knock.max = 1", 5, 0),
        ("max = 39", "max = 18", 5, 4),
        ("bench.py:", "other.py:", 0, 12),
        ('"new.dcm"', '"copy.dcm"', 0, 12),
    ],
)
def test_an_amendment_judges_the_files_anew_and_measures_a_cell_whole(tmp_path, old, new, code, again):
    found, _ = run(campaign := write(tmp_path, two_files(tmp_path)[0]))
    shutil.copy(tmp_path / "bench.py", tmp_path / "other.py")
    shutil.copy(tmp_path / "new.dcm", tmp_path / "copy.dcm")
    campaign.write_text(campaign.read_text().replace(old, new))
    assert in_process("resume", found.folder, "--campaign", campaign, "--yes").returncode == code
    assert len(planned(open_run(found.folder))) == 12 + again
    other = shutil.copytree(found.folder, tmp_path / "other")
    assert in_process("compare", found.folder, other, "--out", tmp_path / "both.html").returncode == 0


@pytest.mark.parametrize(("spark", "change"), [(0, "sent['spark'] / 2"), (2, "3.6 * (sent['spark'] > 11)")])
def test_a_result_that_fails_at_a_later_visit_is_no_longer_met(tmp_path, spark, change):
    text = 'budget = 8\nobjectives.y = "maximize"\nconstraints.knock.max = 3\nlimits.knock.max = 9\n'
    text += "actuators.spark = { min = 0, max = 14, safe = 2, max_step = 2, resolution = 2 }\n"
    (campaign := tmp_path / "c.toml").write_text(
        text + 'bench.b = { driver = "python", target = "b.py:read" }'
    )
    bench = "def read(sent): return {{'y': -abs(sent['spark'] - 12), 'knock': {}}}"
    (tmp_path / "b.py").write_text(bench.format(0))
    found, _ = run(campaign)
    assert status(found.folder)["best"]["setpoints"] == {"spark": 12}
    (tmp_path / "b.py").write_text(bench.format(f"(1 + {spark}) * 1.2 * {change}"))
    in_process("suggest", found.folder, f"spark={12 + spark}")
    assert status(found.folder)["met"] is False
    assert in_process("export", found.folder, "--format", "dcm").returncode == 5


def test_a_run_that_has_ended_measures_one_more_point_and_keeps_its_result(tmp_path):
    found, _ = run(write(tmp_path, "sweep.cam = { from = 0, to = 10, step = 10 }"))
    done = in_process("suggest", found.folder, "speed=1800", "spark=12", "cam=3")
    assert done.returncode == 0
    assert "nox    120" in done.stdout
    assert open_run(found.folder).points[-1].setpoints == {"speed": 1800, "spark": 12, "cam": 3}
    assert (status(found.folder)["state"], status(found.folder)["met"]) == ("finished", True)
    assert in_process("suggest", found.folder, "speed=1800", "spark=30", "cam=30").returncode == 2


def test_an_operators_point_is_measured_between_two_rows_of_a_plan_that_has_no_budget(tmp_path):
    def suggest_once(cell):
        if cell.b == 3 and not asked:
            asked.append(cell.operator.suggest({"a": 4, "b": 2}))

    asked, plan = [], {"sweep": {"b": {"from": 3, "to": 5, "step": 1}}}
    _, found = calibrate(tmp_path, Cell(script=suggest_once), [], budget=0, plan=plan)
    assert planned(found, "a", "b") == [(2, 3), (4, 2), (2, 4), (2, 5)]


def test_load_models_takes_a_mapping_of_columns(tmp_path):
    sweeps = "sweep.spark = { from = 4, to = 16, step = 3 }\nsweep.cam = { from = -10, to = 30, step = 10 }"
    models = dynotune.load_models(run(write(tmp_path, sweeps))[0].folder)
    fuel = models.predict({"speed": [1500, 2500], "spark": [11, 15], "cam": 5})["fuel"]
    assert fuel["value"] == pytest.approx([263.7, 269.3], abs=0.3)
    assert (fuel["low"] < fuel["value"]).all()
    assert (fuel["value"] < fuel["high"]).all()
    with pytest.raises(dynotune.InputError, match="no column cam"):
        models.predict({"speed": [1500], "spark": [11]})


def test_a_policy_may_be_a_class_in_a_file(tmp_path):
    policy = "from policies.lhs import LatinHypercube\n\nclass Mine(LatinHypercube): ...\n"
    (tmp_path / "mine.py").write_text(policy)
    text = 'budget = 4\nactuators.a = { min = 0, max = 1, safe = 0 }\nobjectives.y = "minimize"\n'
    (tmp_path / "bench.py").write_text("def evaluate(sent): return {'y': sent['a']}")
    text += 'policy.name = "mine.py:Mine"\nbench.cell = { driver = "python", target = "bench.py:evaluate" }'
    (campaign := tmp_path / "campaign.toml").write_text(text)
    assert run(campaign)[0].evaluations == 4


def test_robust_asks_for_an_objective_where_a_plan_has_none(tmp_path):
    (tmp_path / "plan.toml").write_text(
        "plan.sweep.spark = { from = 10, to = 12, step = 2 }\n"
        'actuators.spark = { min = 0, max = 39, safe = 15 }\nbench.engine.driver = "simulator"'
    )
    assert in_process("run", tmp_path / "plan.toml", "--out", tmp_path / "run").returncode == 0
    assert "has no objective" in in_process("robust", tmp_path / "run").stderr
