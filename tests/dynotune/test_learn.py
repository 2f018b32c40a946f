from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Breach, Kind, Point, Status
from controller.plan import load_plan
from controller.results.copies import copy_points
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.demos import experience as demo_experience
from dynotune.presenting.console import learning
from policies.experience.file import read_experience
from policies.learning.mdkl import learn_mdkl
from tests.support.cli import dynotune, in_process
from tests.support.desk import write_job
from tests.support.journals import CAMPAIGN, measured_points, write_run

HOT = {"spark": 1.0, "lam": 1.15}
MISHAPS = [
    Point(
        12,
        Kind.SEARCH,
        {"spark": 0, "lam": 1.2},
        Status.LIMIT,
        {"bsfc": 1.0},
        breach=Breach("t_exh", 980, 970, 1055, HOT),
    ),
    Point(13, Kind.SEARCH, {"spark": 20, "lam": 1}, Status.FAULT, {"bsfc": -1.0, "t_exh": -1.0}),
]


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    write_run(folder / "logs" / "a", measured_points(12) + MISHAPS)
    write_run(folder / "logs" / "b", measured_points(15))
    write_run(folder / "logs" / "empty")
    return folder, in_process("learn", "logs", "logs/a", "--out", "family.experience", cwd=folder)


@pytest.fixture
def brief_mdkl(monkeypatch):
    """For a test that never uses that part of an experience."""
    monkeypatch.setattr("policies.learning.experience.learn_mdkl", partial(learn_mdkl, updates=50))


def test_learn_says_what_it_took_and_whether_it_helps(learned):
    _, process = learned
    assert process.returncode == 0, process.stderr
    assert "28 points of 2 campaign(s)" in process.stdout
    assert process.stdout.count("helps") == 2
    assert process.stderr == "left out logs/empty: it holds no measurement\n"


def test_the_file_records_its_sources_names_units_and_ranges(learned):
    corpus = read_experience(learned[0] / "family.experience").corpus
    assert (corpus.sources, corpus.actuators, corpus.channels) == (
        ("a", "b"),
        ("spark", "lam"),
        ("bsfc", "t_exh"),
    )
    assert corpus.units == {"bsfc": "g/kWh", "t_exh": "°C"}
    assert (corpus.lower.tolist(), corpus.upper.tolist()) == ([0, 0.8], [40, 1.2])


def test_a_limit_teaches_where_it_was_met_and_a_fault_teaches_nothing(learned):
    corpus = read_experience(learned[0] / "family.experience").corpus
    assert corpus.x[corpus.rough].tolist() == [pytest.approx([1 / 40, 0.35 / 0.4])]
    np.testing.assert_array_equal(corpus.y[corpus.rough], [[np.nan, 1055]])
    assert np.nanmin(corpus.y) > 200


def test_a_campaign_with_experience_imports_no_torch_and_reports_its_trust(learned):
    folder, _ = learned
    text = CAMPAIGN.replace('name = "uninstalled"', 'experience = "family.experience"').replace(
        "deleted", "model"
    )
    (folder / "next.toml").write_text(text.replace("budget = 30", "budget = 4"))
    (folder / "model.py").write_text(
        "from tests.support.journals import bowl\nevaluate = lambda it: bowl(**it)"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPROFILEIMPORTTIME", "1")  # The policy's own process inherits it.
        process = dynotune("run", "next.toml", "--out", "next", cwd=folder)
    assert process.returncode == 0, process.stderr
    assert "policies.experience.transfer_model" in process.stderr
    assert " torch" not in process.stderr
    assert open_run(folder / "next").best().measured["bsfc"] < 1.01 * 235
    assert in_process("report", folder / "next").returncode == 0
    assert "Trust in bsfc" in (folder / "next" / "report.html").read_text("utf-8")


def test_runs_of_other_actuators_are_refused_by_name(tmp_path):
    points = [replace(it, setpoints={"spark": it.setpoints["spark"], "egr": 1}) for it in measured_points(5)]
    runs = (
        write_run(tmp_path / "a", measured_points(5)),
        write_run(tmp_path / "b", points, CAMPAIGN.replace("lam =", "egr =")),
    )
    with pytest.raises(InputError, match=r"b has the actuators spark, egr, but .* spark, lam"):
        learning.learn_from(runs, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("brief_mdkl")
def test_a_run_that_another_began_with_counts_once(tmp_path, capsys):
    plan, first = load_plan(write_job(tmp_path, "job.toml", budget=5)), tmp_path / "first"
    launch.start(plan, first)
    launch.start(plan, tmp_path / "sibling")
    launch.start(plan, tmp_path / "next", copies=copy_points([first], plan.campaign, plan.policy.problem))
    learning.learn_from([tmp_path], tmp_path / "out")
    assert read_experience(tmp_path / "out").corpus.sources == ("next", "sibling")
    assert f"left out {first}: " in capsys.readouterr().err


def test_without_torch_learning_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"dynotune\[learn\]"):
        learning.learn_from([tmp_path], tmp_path / "out")


@pytest.mark.usefixtures("brief_mdkl")
def test_the_demo_draws_both_campaigns(tmp_path, monkeypatch):
    monkeypatch.setattr(demo_experience, "SIBLINGS", [1])
    monkeypatch.setattr(demo_experience, "BUDGET", 16)
    assert demo_experience.demo_experience(tmp_path) == 0
    picture = (tmp_path / "experience.svg").read_text("utf-8")
    assert "With experience" in picture
    assert "Without experience" in picture
