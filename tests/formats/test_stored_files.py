"""Files as earlier releases wrote them. They are never regenerated: a new format gets a new folder."""

import csv
import io
import shutil
from pathlib import Path

import pytest

from controller.run import open_run
from tests.support.cli import dynotune


@pytest.fixture(params=["version_1"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def test_a_stored_run_exports_every_value_that_it_did(stored):
    then = list(csv.DictReader(io.StringIO((stored / "points.csv").read_text("utf-8"))))
    now = list(csv.DictReader(io.StringIO(dynotune("export", stored / "run").stdout)))
    assert len(then) == 9
    assert [{name: row[name] for name in then[0]} for row in now] == then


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
