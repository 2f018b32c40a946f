"""Files as earlier releases wrote them. They are never regenerated: a new format gets a new folder."""

import csv
import io
import shutil
from pathlib import Path

import pytest

from controller.results.run import open_run
from tests.support.cli import dynotune
from tests.support.reports import text_of


@pytest.fixture(params=["version_1"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


@pytest.fixture(params=["version_1_map"])
def stored_map(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def exported_as_before(stored, form, file):
    """The stored export's rows, once today's is seen to hold the same. It may have more columns."""
    then = list(csv.DictReader(io.StringIO((stored / file).read_text("utf-8"))))
    now = list(csv.DictReader(io.StringIO(dynotune("export", stored / "run", "--format", form).stdout)))
    assert [{name: row[name] for name in then[0]} for row in now] == then
    return then


def test_a_stored_run_exports_every_value_that_it_did(stored):
    assert len(exported_as_before(stored, "csv", "points.csv")) == 9


def test_a_stored_run_goes_on_from_the_place_to_which_it_was_moved(stored):
    earlier = open_run(stored / "run").points
    process = dynotune("resume", stored / "run", "--budget", 10)
    assert process.returncode == 0, process.stderr
    run = open_run(stored / "run")
    assert (run.points[: len(earlier)], run.evaluations) == (earlier, 10)


@pytest.mark.parametrize("keys", ['name = "auto"', 'name = "constrained-ego"\nsurrogate = "mdkl"'])
def test_a_stored_campaign_runs_with_stored_experience(stored, keys):
    text = open_run(stored / "run").facts["campaign"]
    (stored / "next.toml").write_text(
        f'{text}\n[policy]\n{keys}\nexperience = "family.experience"\n', "utf-8"
    )
    process = dynotune("run", "next.toml", "--out", "next", cwd=stored)
    assert process.returncode == 0, process.stderr
    assert open_run(stored / "next").best().measured["bsfc"] < 1.02 * 235


def test_a_stored_map_opens_whole_with_its_references_its_outlier_and_its_unreached_cell(stored_map):
    points = exported_as_before(stored_map, "csv", "points.csv")
    assert [it["kind"] for it in points].count("reference") == 2
    assert [round(float(it["fuel"])) for it in points if it["outlier"] == "true"] == [140]
    cells = exported_as_before(stored_map, "map", "cells.csv")
    assert [it["state"] for it in cells] == ["confirmed", "unreached", *["confirmed"] * 4]
    report = text_of(stored_map / "run")
    for words in ("Incomplete map", "Cells not reached", "No drift beyond noise", "Outlier:"):
        assert words in report


def test_a_stored_map_goes_on_from_the_place_to_which_it_was_moved(stored_map):
    earlier = open_run(stored_map / "run").points
    process = dynotune("resume", stored_map / "run", "--budget", 38)
    assert process.returncode == 0, process.stderr
    run = open_run(stored_map / "run")
    assert (run.points[: len(earlier)], run.evaluations) == (earlier, 38)
