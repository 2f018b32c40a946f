"""What `cycle.toml` lists stays, and a stored run with a trace opens without the trace's file."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from controller.campaign import Campaign
from controller.results.run import open_run
from dynotune.presenting.exports import status_document
from tests.formats.test_public_surface import keys_of

PUBLIC = tomllib.loads(Path(__file__).with_name("cycle.toml").read_text("utf-8"))


def test_the_keys_are_still_there():
    schema = Campaign.model_json_schema()
    assert set(PUBLIC["campaign"].split()) <= set(keys_of(schema, schema["$defs"]))


def test_a_stored_run_keeps_its_weights_and_totals(tmp_path):
    stored = shutil.copytree(Path(__file__).with_name("version_2_cycle"), tmp_path / "stored")
    then, now = json.loads((stored / "status.json").read_text()), status_document(open_run(stored / "run"))
    assert [it["weight"] for it in now["map"]] == [0.625, 0.375]
    assert set(PUBLIC["status"].split()) <= now["cycle"].keys()
    for key in PUBLIC["total"].split():
        assert now["cycle"]["totals"]["nox"][key] == pytest.approx(then["cycle"]["totals"]["nox"][key])
