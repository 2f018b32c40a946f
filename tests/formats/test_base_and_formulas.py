"""What `base_and_formulas.toml` lists stays, and a stored run with a base opens without the base's file."""

import csv
import io
import shutil
import tomllib
from pathlib import Path

import pytest

from controller import launch
from controller.campaign import Campaign
from controller.results.run import open_run
from drivers.files.dcm import DcmFile
from dynotune import templates
from dynotune.presenting.exports import as_dcm, map_as_csv, status_document
from tests.formats.test_public_surface import keys_of

PUBLIC = tomllib.loads(Path(__file__).with_name("base_and_formulas.toml").read_text("utf-8"))


def test_the_keys_and_the_templates_are_still_there():
    schema = Campaign.model_json_schema()
    assert set(PUBLIC["campaign"].split()) <= set(keys_of(schema, schema["$defs"]))
    assert all(map(templates.read, PUBLIC["templates"].split()))


def test_a_stored_run_keeps_its_base(tmp_path):
    stored = shutil.copytree(Path(__file__).with_name("version_2_base"), tmp_path / "stored")
    run = open_run(stored / "run")
    then, now = (
        list(csv.DictReader(io.StringIO(it))) for it in ((stored / "cells.csv").read_text(), map_as_csv(run))
    )
    assert [{name: row[name] for name in then[0]} for row in now] == then
    for key, inner in PUBLIC["cell_of_status"].items():
        assert set(inner.split()) <= status_document(run)["map"][0][key].keys()
    spark = DcmFile(as_dcm(run).text).parameter("KFZW")
    assert spark.nodes[-1].tolist() == [38, 30, 20, 12]
    assert spark.at(1500, 4) == pytest.approx(float(then[0]["spark"]))
    assert launch.plan_to_resume(run, 12).guard.safe.tolist() == [1000, 2, 30, 0]
