"""Amended and predicted runs as they were first stored, and the released runs under an amendment."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

import dynotune
from controller.results.run import open_run
from dynotune import cli
from dynotune.desk.replaying import replay

HERE = Path(__file__).parent
FLAGS = {"run": "--from", "resume": "--campaign", "confirm": "--point --yes", "optimize": "--campaign --out"}
PARAMETERS = {
    "run_campaign": "campaign out yes start_from",
    "resume_campaign": "folder budget yes campaign",
    "confirm_point": "folder point yes",
    "optimize": "runs campaign out",
}

pytestmark = pytest.mark.usefixtures("policy_in_this_process")


def holds(now, then):
    """Today's value may have more keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], it) for key, it in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_the_flags_and_parameters_stay():
    for name, flags in FLAGS.items():
        assert set(flags.split()) <= {
            flag for it in get_command(cli.app).commands[name].params for flag in it.opts
        }
    for name, words in PARAMETERS.items():
        assert " ".join(inspect.signature(getattr(dynotune, name)).parameters).startswith(words)


@pytest.mark.parametrize("name", ["amended", "predicted", "chosen"])
def test_a_stored_run_has_the_status_that_it_had_and_goes_on(tmp_path, name):
    stored = shutil.copytree(HERE / "version_2_desk", tmp_path / "stored")
    then = json.loads((stored / f"{name}.json").read_text("utf-8"))
    assert holds(dynotune.read_run(stored / name), then)
    best = dynotune.resume_campaign(stored / name)["best"]
    assert (best["setpoints"], best["confirmed"]) == (then["best"]["setpoints"], True)


@pytest.mark.parametrize(
    ("release", "old", "new"),
    [("version_1", "max = 890", "max = 870"), ("version_1_map", "within = 3", "within = 2")],
)
def test_a_released_run_can_be_amended_and_then_replayed(tmp_path, release, old, new):
    stored = shutil.copytree(HERE / release, tmp_path / "stored")
    before = open_run(stored / "run")
    (stored / "amended.toml").write_text(before.facts["campaign"].replace(old, new), "utf-8")
    dynotune.resume_campaign(stored / "run", campaign=stored / "amended.toml", budget=before.evaluations + 1)
    run = open_run(stored / "run")
    assert run.points[: len(before.points)] == before.points
    assert run.best().confirmed
    if not run.campaign.conditions:
        assert run.best().measured["t_exh"] <= 870
        differences = replay(run.folder).differences  # The released policy proposed other points.
        assert [it for it in differences["proposals"] if it.point >= len(before.points)] == []
        assert not any(differences[it] for it in ("points", "steps", "samples"))
