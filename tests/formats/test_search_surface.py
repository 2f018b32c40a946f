"""The keys, models and stored things that came with `choices` and `[stop] within` stay."""

import json
import shutil
from pathlib import Path

from controller import launch
from controller.campaign import Campaign
from controller.results.run import open_run
from simulators.families import FAMILIES
from tests.formats.test_public_surface import keys_of

STORED = Path(__file__).with_name("version_2_early_end")


def test_the_keys_and_the_models_stay():
    schema = Campaign.model_json_schema()
    assert {"actuators.*.choices", "stop.within"} <= set(keys_of(schema, schema["$defs"]))
    for model, names in json.loads((STORED / "models.json").read_text()).items():
        engine = FAMILIES[model](0)
        assert set(names) <= {*engine.inputs, *engine.outputs}


def test_a_run_that_ended_early_opens_as_finished_with_its_ways(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    run = open_run(tmp_path / "run")
    assert "likely within 1 % of the optimum" in run.facts["reason"]
    assert run.best().setpoints["mode"] == 4
    assert {"setpoints", "read"} == next(it.way for it in run.points if it.way)[0].keys()
    assert launch.is_complete(run, launch.plan_to_resume(run))
