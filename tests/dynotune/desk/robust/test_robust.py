import itertools
import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from controller import launch
from controller.journal.records import VERIFIES, Kind, Point, Status
from controller.plan import load_plan
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.fitting import fit_run
from dynotune.desk.replaying import replay
from dynotune.desk.robust.curve import CENTRE, curve_of, terms_of
from dynotune.desk.robust.verification import verification_of
from dynotune.presenting.console.robust_command import answer
from dynotune.presenting.exports import status_as_json
from dynotune.presenting.report.sections import robustness
from dynotune.studies.study import load_study
from dynotune.studies.trial import run_trial
from tests.support import journals
from tests.support.cli import in_process


def written(folder, campaign=journals.CAMPAIGN, points=None, **facts):
    return open_run(journals.write_run(folder, points or journals.measured_points(30), campaign, **facts))


def curve(run, *weights):
    return curve_of(run, fit_run(run), terms_of(run, weights=weights))


def corners(row, spans=(40, 0.4)):
    sides = [
        (x - row.box.tolerance * span, x + row.box.tolerance * span)
        for x, span in zip(row.setpoints.values(), spans, strict=True)
    ]
    return list(itertools.product(*sides))


def test_the_curve_of_a_bowl_is_its_formula_and_prints_as_a_json_list(tmp_path):
    written(tmp_path, journals.CAMPAIGN.replace("900", "1100").replace("980", "1200"))
    rows = json.loads(in_process("robust", tmp_path, "--json").stdout)
    assert (rows[0]["tolerance"], rows[-1]["tolerance"]) == (0, 0.5)
    for row in rows[:-1]:
        assert row["worst_case"] == pytest.approx(235 + (160 + 64) * row["tolerance"] ** 2, abs=0.5)
        assert row["setpoints"]["spark"] == pytest.approx(24, abs=0.5)
        assert row["interval"][0] <= row["worst_case"] <= row["interval"][1]


def test_constraints_and_interlocks_hold_at_every_corner_until_no_box_fits(tmp_path):
    found = curve(written(tmp_path, journals.CAMPAIGN + '[interlocks]\nearly = "spark <= 25"\n'))
    # The coolest box has spark up to 25 and lam from 0.8, and its hottest corner is at 795 + 720 t.
    assert (found.rows[-1].box.tolerance, found.refused) == (0.125, 0.15)
    for spark, lam in itertools.chain(*map(corners, found.rows)):
        assert spark <= 25 + 1e-9
        assert journals.bowl(spark, lam)["t_exh"] <= 900


def test_a_weight_widens_only_its_own_actuator(tmp_path):
    rows = curve(written(tmp_path), "spark=2", "lam=0").rows
    row = next(it for it in rows if it.box.tolerance == 0.04)
    assert row.box.worst == pytest.approx(235 + 0.1 * 3.2**2, abs=0.2)


def test_the_choice_moves_from_a_tall_narrow_peak_to_a_broad_one_in_an_import(tmp_path):
    campaign = journals.CAMPAIGN.replace("lam = { min = 0.8, max = 1.2, safe = 0.9 }\n", "")
    campaign = campaign.replace('bsfc = "minimize"', 'torque = "maximize"')

    def reading(x):
        return {
            "torque": 10 * math.exp(-(((x - 10) / 2) ** 2)) + 8 * math.exp(-(((x - 28) / 8) ** 2)),
            "t_exh": 800,
        }

    places = enumerate(np.linspace(0, 40, 60).tolist())
    points = [Point(i, Kind.IMPORTED, {"spark": x}, Status.OK, reading(x)) for i, x in places]
    run = written(tmp_path, campaign, points, imported={"file": "log.csv"})
    for row in curve(run).rows[:13]:  # The two worst cases cross at a tolerance of 0.0246.
        assert row.setpoints["spark"] == pytest.approx(10 if row.box.tolerance < 0.0246 else 28, abs=0.3)
    with pytest.raises(InputError, match="no bench to verify on"):
        launch.plan_to_verify(run)


def test_boxes_far_from_the_data_are_marked_in_the_report(tmp_path):
    near = [it for it in journals.measured_points(200) if math.dist(it.setpoints.values(), (24, 1)) < 1.5]
    near = [replace(it, index=index) for index, it in enumerate(near)]
    run = written(tmp_path, journals.CAMPAIGN.replace("900", "1500").replace("980", "1600"), near)
    _, figure, table = robustness.section(run, fit_run(run)).blocks
    assert (table.rows[0].cells[-1], table.rows[-1].cells[-1]) == ("", "too little data")
    (chart,) = figure.charts
    band = chart.keys["95 % interval"]
    assert chart.y.low < min(band.low) < max(band.high) < chart.y.high


def test_the_report_gives_the_refused_tolerance_in_per_cent_as_its_chart_does(tmp_path):
    run = written(tmp_path, journals.CAMPAIGN + '[interlocks]\nearly = "spark <= 25"\n')
    assert "At a tolerance of 15 % or more" in robustness.section(run, fit_run(run)).blocks[0].text


def test_it_says_so_when_the_constraints_allow_nothing(tmp_path, capsys):
    written(tmp_path, journals.CAMPAIGN.replace("900", "500"))
    assert answer(tmp_path, None, [], None, False, True) == 0
    out, err = capsys.readouterr()
    assert (json.loads(out), err.startswith("No tolerance is allowed")) == ([], True)


@pytest.mark.parametrize(
    ("objective", "weights", "message"),
    [
        (None, [], "several objectives; choose one with --objective: bsfc, t_exh"),
        ("bsfx", [], 'no "bsfx".*bsfc'),
        ("bsfc", ["sprak=1"], 'no actuator "sprak".*spark'),
        *(("bsfc", [it], "give NAME=FACTOR") for it in ("lam", "lam=nan", "lam=-1", "lam=inf")),
        ("bsfc", ["lam=0", "spark=0"], "every weight is 0"),
        ("t_exh", [], "needs clean measurements"),
    ],
)
def test_bad_input_is_named(tmp_path, objective, weights, message):
    campaign = journals.CAMPAIGN.replace('"minimize"', '"minimize"\nt_exh = "minimize"')
    written(tmp_path, campaign, journals.measured_points(2))
    with pytest.raises(InputError, match=message):
        answer(tmp_path, objective, weights, None, False, False)


def test_a_worst_point_that_rounds_to_beyond_a_limit_is_not_sent(tmp_path):
    campaign = journals.CAMPAIGN.replace("900", "1000").replace("980", "890")
    run = written(tmp_path, campaign.replace("safe = 0.9 }", "safe = 0.9, resolution = 0.02 }"))
    fit = fit_run(run)
    verification = verification_of(curve_of(run, fit, terms_of(run)), fit, 0.03, fit.problem)
    assert verification.left_out
    assert max(journals.bowl(*it.x)["t_exh"] for it in verification.points) <= 890


@pytest.mark.parametrize(("spark", "stands"), [(24.2, True), (27, False)])
def test_verified_settings_are_given_up_only_for_a_gain_that_matters(tmp_path, spark, stands):
    """With no noise, the model is sure even of the 0.02 % that 0.2 of spark costs."""
    campaign, points = journals.CAMPAIGN.replace("900", "950"), journals.measured_points(30)
    terms = terms_of(written(tmp_path / "before", campaign, points))
    remarks = {VERIFIES: 0.02, "terms": str(terms), "of": 1, "role": CENTRE}
    setpoints = {"spark": spark, "lam": 1.0}
    check = Point(30, Kind.REFERENCE, setpoints, Status.OK, journals.bowl(**setpoints), remarks=remarks)
    rows = curve(written(tmp_path / "after", campaign, [*points, check])).rows
    (row,) = (it for it in rows if it.box.tolerance == 0.02)
    assert (row.verified, row.setpoints == setpoints) == (stands, stands)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bowl")
    (folder / "deleted.py").write_text(
        "from tests.support.journals import bowl\n\ndef evaluate(setpoints):\n    return bowl(**setpoints)\n"
    )
    (folder / "c.toml").write_text(journals.CAMPAIGN.replace("uninstalled", "lhs"))
    launch.start(load_plan(folder / "c.toml"), folder / "run")
    return folder / "run"


def test_verifying_updates_the_curve_and_disturbs_neither_status_resume_nor_replay(finished, tmp_path):
    plain, checked = (shutil.copytree(finished, tmp_path / it) for it in ("plain", "checked"))
    done = in_process("robust", checked, "--verify", 0.07, "--json")
    (row,) = (it for it in json.loads(done.stdout) if it["verified"])
    added = open_run(checked).points[len(open_run(plain).points) :]
    assert (done.returncode, row["tolerance"], row["setpoints"]) == (0, 0.07, added[0].setpoints)
    assert {(it.kind, it.status) for it in added} == {("reference", "ok")}
    assert max(it.measured["bsfc"] for it in added) == pytest.approx(row["worst_case"], abs=0.1)
    after, before = (json.loads(status_as_json(open_run(it))) for it in (checked, plain))
    assert after.pop("bench_time")["total_s"] > before.pop("bench_time")["total_s"]
    assert after == before
    assert replay(checked).identical

    for folder in (plain, checked):
        launch.resume(launch.plan_to_resume(open_run(folder), 33), folder)
    searched = [[it.setpoints for it in open_run(run).points if it.costs_budget] for run in (plain, checked)]
    assert (len(searched[0]), searched[0]) == (33, searched[1])
    assert replay(checked).identical


def test_nothing_moves_for_too_wide_a_tolerance_or_on_a_wire_without_leave(finished, monkeypatch):
    before = open_run(finished)
    with pytest.raises(InputError, match=r"nothing to verify\. At a tolerance of 0\.(25|3) or more"):
        answer(finished, None, [], 0.5, True, False)
    plan = launch.plan_to_verify(before)
    monkeypatch.setattr(launch, "plan_to_verify", lambda run: plan)
    monkeypatch.setattr(type(plan), "has", lambda plan, pace: True)
    monkeypatch.setattr("sys.stdin", None)
    with pytest.raises(InputError, match="nothing was touched"):
        answer(finished, None, [], 0.05, False, False)
    assert open_run(finished) == before


def test_a_study_runs_the_nested_searches_and_checks_their_keys(tmp_path):
    text = (
        "budget = 40\nseeds = 1\n[policies]\nenvelope-based = { strategies = [1, 2] }\n[problems]\ntf1 = {}\n"
    )
    (path := tmp_path / "s.toml").write_text(text)
    result = run_trial(load_study(path).trials[0])
    assert result.final("parts") == 3
    assert result.final("igd") < 1
    path.write_text(text.replace("2]", "7]"))
    with pytest.raises(InputError, match=r"policies\.envelope-based\.strategies"):
        load_study(path)
