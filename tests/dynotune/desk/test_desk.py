"""`optimize`, `run --from`, `confirm` and `resume --campaign`, as a user has them."""

import csv
import io
import itertools
import json
import shutil

import numpy as np
import pytest

import dynotune
from controller import launch, results
from controller.journal.records import Kind, Point, Status
from controller.results.run import open_run
from controller.results.sources import source_of
from dynotune.desk.fitting import fit_run
from dynotune.desk.replaying import replay
from dynotune.presenting import exports
from dynotune.presenting.console.carrying import describe_effects
from dynotune.presenting.console.summaries import describe_run
from dynotune.presenting.dashboard.view import View
from tests.support import cli
from tests.support.desk import BENCH, calls, write_job
from tests.support.maps import write_map
from tests.support.reports import text_of

BOTH = 'nox = "minimize"'


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    dynotune.run_campaign(write_job(folder, "design.toml"), folder / "run")
    return folder / "run"


@pytest.fixture
def design(measured, tmp_path):
    return shutil.copytree(measured, tmp_path / "design")


def predict(design, **job):
    folder = design.parent
    return dynotune.optimize(design, write_job(folder, "job.toml", **job), folder / "out"), folder / "out"


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_optimize_finds_the_new_optimum_with_no_bench_and_every_view_says_that_it_is_predicted(design):
    result, out = predict(design, nox=50)
    best, run = result["best"], open_run(out)
    assert calls(design.parent) == []
    assert 19.5 < best["setpoints"]["spark"] <= 20
    assert best["setpoints"]["lam"] == pytest.approx(1, abs=0.01)
    assert (best["confirmed"], best["measured"]) == (False, {})
    fuel = best["predicted"]["fuel"]
    assert fuel["low"] < 200 + 0.1 * (best["setpoints"]["spark"] - 30) ** 2 < fuel["high"] < 212

    row = rows_of(exports.as_csv(run))[-1]
    assert (row["status"], row["fuel"], float(row["fuel_predicted_high"])) == ("predicted", "", fuel["high"])
    assert "Predicted calibration, not measured" in (status := describe_run(run))
    assert "95 % between" in status
    assert "PREDICTED, NOT CONFIRMED" in exports.as_dcm(run).text
    assert "Predicted, not confirmed" in text_of(out)
    assert "Predicted, not measured" in View(out).now()[1]["convergence"].html


def test_optimize_and_load_models_give_the_numbers_of_the_explorers_models(design):
    result, out = predict(design, nox=50)
    best, fit = result["best"], fit_run(open_run(out))
    u = fit.problem.to_unit(np.array([[*best["setpoints"].values()]]))
    for name, loaded in dynotune.load_models(out).predict(best["setpoints"]).items():
        shown = [fit.models[name].quantile(u, it)[0] for it in (-1.96, 0, 1.96)]
        assert [loaded[it][0] for it in ("low", "value", "high")] == pytest.approx(shown)
        assert best["predicted"][name]["value"] == pytest.approx(shown[1])


@pytest.mark.parametrize("seed", range(3))
def test_on_noisy_data_optimize_is_never_beaten_by_what_it_could_have_chosen(tmp_path, seed):
    """By its own result under a tighter bound, by a confirmed one, or on a front by a reading."""
    campaign = write_job(tmp_path, "design.toml", nox=60, policy="auto", budget=16)
    noisy = f"import random\n\nnoise = random.Random({seed})\n{BENCH}"
    (tmp_path / "bench.py").write_text(noisy.replace('"fuel": 200', '"fuel": noise.gauss(200, 0.5)'))
    confirmed = dynotune.run_campaign(campaign, tmp_path / "run")["best"]["measured"]["fuel"]

    def optimized(name, **job):
        return dynotune.optimize(tmp_path / "run", write_job(tmp_path, "job.toml", **job), tmp_path / name)

    bounds = sorted([60, *np.random.default_rng(seed).uniform(45, 80, 3).round(1)])
    fuels = [optimized(str(it), nox=it)["best"]["predicted"]["fuel"] for it in bounds]
    assert all(looser["value"] <= tighter["value"] + 1e-3 for tighter, looser in itertools.pairwise(fuels))
    result = optimized("same", nox=60)["best"]
    is_the_confirmed = result["setpoints"] == open_run(tmp_path / "run").best().setpoints
    assert is_the_confirmed or result["predicted"]["fuel"]["value"] <= confirmed
    front = [it["predicted"] for it in optimized("front", more=BOTH)["front"] if "predicted" in it]
    readings = [it.measured for it in open_run(tmp_path / "run").points if it.measured["nox"] <= 80]
    assert len(front) >= 5
    assert not any(all(read[name] < it[name]["value"] for name in it) for it in front for read in readings)


def test_resume_steps_to_the_prediction_and_confirms_it(design):
    predicted, out = predict(design, nox=50)
    result = dynotune.resume_campaign(out)
    assert (result["best"]["setpoints"], result["best"]["confirmed"]) == (
        predicted["best"]["setpoints"],
        True,
    )
    assert "predicted" not in result["best"]
    assert [it["kind"] for it in result["points"][len(predicted["points"]) :]] == ["search", "confirm"]
    way = [it["spark"] for it in calls(design.parent)]
    assert way[0] == way[-1] == 5
    assert max(abs(after - before) for before, after in itertools.pairwise(way)) <= 4
    assert replay(out).identical


def test_a_prediction_that_the_bench_refutes_is_never_the_result(design):
    predicted, out = predict(design, nox=50)
    (design.parent / "ageing").write_text("3")
    best = dynotune.resume_campaign(out)["best"]
    assert best["confirmed"]
    assert best["setpoints"]["spark"] <= 18.5 < predicted["best"]["setpoints"]["spark"]


def test_a_prediction_that_was_sent_rounded_and_failed_does_not_stand(design):
    _, out = predict(design, nox=50)
    run = open_run(out)
    safe = Point(len(run.points), Kind.SEARCH, {"spark": 5, "lam": 0.9}, Status.OK, {"fuel": 266, "nox": 20})
    failed = Point(safe.index + 1, Kind.CONFIRM, {"spark": 20, "lam": 1}, Status.OK, {"fuel": 210, "nox": 51})
    assert results.best(run.campaign, [*run.points, safe]).predicted
    assert not results.best(run.campaign, [*run.points, safe, failed]).predicted


def test_a_prediction_stays_within_the_data_and_says_that_better_may_lie_beyond(tmp_path):
    narrow = write_job(tmp_path, "narrow.toml")
    narrow.write_text(narrow.read_text().replace("max = 40", "max = 15"))
    dynotune.run_campaign(narrow, tmp_path / "design")
    result, _ = predict(tmp_path / "design")
    assert 13 < result["best"]["setpoints"]["spark"] < 16
    assert "beyond the data" in " ".join(result["prediction"]["cautions"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("nox = { max = 80 }", "nox = { max = 5 }", "the data cannot tell: .* nox is 1"),
        ("nox = {", "soot = {", "no reading of soot"),
        ('"deg"', '"rad"', "have spark in deg, and it is now in rad"),
        ("lam =", "cam =", "no value for cam"),
    ],
)
def test_optimize_makes_no_run_of_points_that_cannot_answer(design, old, new, words):
    job = write_job(design.parent, "job.toml")
    job.write_text(job.read_text().replace(old, new))
    with pytest.raises(dynotune.InputError, match=words):
        dynotune.optimize([design], job, design.parent / "out")
    assert not (design.parent / "out").exists()


def test_any_point_of_a_predicted_front_can_be_confirmed(design):
    predicted, out = predict(design, more=BOTH)
    members = [it for it in predicted["front"] if "predicted" in it]
    assert all(it["setpoints"]["lam"] == pytest.approx(1, abs=0.03) for it in members)
    member = members[2]
    best = dynotune.confirm_point(out, member["point"])["best"]
    assert (best["setpoints"], best["confirmed"]) == (member["setpoints"], True)


def test_a_chosen_point_becomes_the_result_only_if_it_holds(tmp_path):
    first = dynotune.run_campaign(write_job(tmp_path, "job.toml", more=BOTH, nox=60), out := tmp_path / "run")
    worst, *_, least = (it for it in first["front"] if it["setpoints"] != first["best"]["setpoints"])
    chosen = dynotune.confirm_point(out, least["point"])
    assert (chosen["best"]["setpoints"], chosen["best"]["confirmed"]) == (least["setpoints"], True)
    assert chosen["evaluations"] == first["evaluations"]

    (tmp_path / "ageing").write_text("30")
    with pytest.raises(dynotune.CampaignStopped, match=r"failed its confirmation.* must be at most 60"):
        dynotune.confirm_point(out, worst["point"])
    assert dynotune.resume_campaign(out)["best"] == chosen["best"]
    infeasible = next(it["index"] for it in first["points"] if not it["feasible"])
    for point, words in (
        (worst["point"], "another visit"),
        (infeasible, "not feasible"),
        (-1, "points are 0"),
    ):
        with pytest.raises(dynotune.InputError, match=words):
            dynotune.confirm_point(out, point)


def test_a_run_begins_with_the_points_of_several_others_each_once(design, tmp_path):
    _, predicted = predict(design)
    job = write_job(tmp_path, "next.toml", nox=50, budget=3, policy="auto")
    process = cli.dynotune("run", job, "--from", design, predicted, "--out", tmp_path / "next")
    assert process.returncode == 0, process.stderr
    shutil.rmtree(design)
    run = open_run(tmp_path / "next")
    assert ([it["points"] for it in run.sources], run.evaluations) == ([21, 0], 3)
    assert run.points[21].setpoints == {"spark": 5, "lam": 0.9}
    assert run.best().confirmed
    assert run.best().measured["fuel"] < 1.01 * 210
    assert replay(run.folder).identical


def test_an_amended_run_shows_what_changes_and_is_understood_by_replay_and_learn(design, tmp_path):
    job = write_job(tmp_path, "job.toml", nox=50, budget=23, policy="auto")
    amendment = launch.amendment_of(open_run(design), job)
    assert "constraints.nox.max was 80, and is now 50" in amendment.changes
    assert "confirmation is taken back" in " ".join(describe_effects(amendment))
    dynotune.resume_campaign(design, campaign=job)
    result = dynotune.resume_campaign(design, campaign=job)
    assert (len(result["amendments"]), result["evaluations"], result["best"]["confirmed"]) == (1, 23, True)
    assert result["best"]["measured"]["fuel"] < 1.01 * 210
    replayed = replay(design)
    assert (replayed.identical, replayed.checked["proposals"]) == (True, 20 + 4)
    assert len(source_of(open_run(design)).evidence.x) == len(result["points"])


def test_an_amendment_whose_bench_does_not_start_is_withdrawn(design, tmp_path):
    before, job = dynotune.read_run(design), write_job(tmp_path, "job.toml", nox=50)
    (tmp_path / "bench.py").write_text("import no_such_module\ndef evaluate(setpoints): ...")
    with pytest.raises(dynotune.InputError, match="no_such_module"):
        dynotune.resume_campaign(design, campaign=job)
    assert dynotune.read_run(design) | {"events": []} == before | {"events": []}


def test_a_map_is_predicted_for_other_cells_and_then_confirmed_as_it_was_predicted(tmp_path):
    shutil.copytree(cli.CHECKOUT / "tests/formats/version_1_map/run", tmp_path / "run")
    job = write_map(tmp_path)
    job.write_text(job.read_text().replace("values = [30, 70]", "values = [40, 65]"))
    cells = dynotune.optimize(tmp_path / "run", job, out := tmp_path / "out")["map"]
    assert [it["state"] for it in cells] == ["predicted", "unreached", *["predicted"] * 4]
    row = rows_of(exports.map_as_csv(run := open_run(out)))[0]
    assert row["fuel"] == ""
    assert float(row["torque_predicted_low"]) < float(row["pedal"]) / 2 < float(row["torque_predicted_high"])
    assert "5 of 6 cells are predicted" in exports.as_dcm(run).text
    assert "Predicted map" in text_of(out)
    later = dynotune.resume_campaign(out)["map"]
    assert [(it["setpoints"], "confirmed") for it in cells if it["setpoints"]] == [
        (it["setpoints"], it["state"]) for it in later if it["setpoints"]
    ]
    assert "predicted" not in json.dumps(later)
