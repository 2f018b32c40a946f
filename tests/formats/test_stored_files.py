"""Files as earlier releases wrote them. They are never regenerated: a new format gets a new folder."""

import asyncio
import csv
import io
import json
import shutil
import tomllib
from pathlib import Path

import pytest

import dynotune
from controller import launch
from controller.results.run import open_run
from drivers.bench import Overwritten
from drivers.files.dcm import DcmFile
from dynotune.desk.replaying import replay
from dynotune.presenting.console.replay_summary import replay_as_json
from dynotune.presenting.exports import as_dcm, status_document
from tests.support.cli import in_process
from tests.support.ecu import Served, driver_in, job_in
from tests.support.reports import text_of

HERE = Path(__file__).parent


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(HERE / name, tmp_path / "stored")


@pytest.fixture
def stored(copy_of):
    return copy_of("version_1")


@pytest.fixture
def stored_map(copy_of):
    return copy_of("version_1_map")


def exported_as_before(stored, form, file):
    """The stored export's rows, once today's is seen to hold the same. It may have more columns."""
    then = list(csv.DictReader(io.StringIO((stored / file).read_text("utf-8"))))
    now = list(csv.DictReader(io.StringIO(in_process("export", stored / "run", "--format", form).stdout)))
    assert [{name: row[name] for name in then[0]} for row in now] == then
    return then


def test_a_stored_run_exports_every_value_that_it_did(stored):
    assert len(exported_as_before(stored, "csv", "points.csv")) == 9


def test_a_stored_run_goes_on_from_the_place_to_which_it_was_moved(stored):
    earlier = open_run(stored / "run").points
    process = in_process("resume", stored / "run", "--budget", 10)
    assert process.returncode == 0, process.stderr
    run = open_run(stored / "run")
    assert (run.points[: len(earlier)], run.evaluations) == (earlier, 10)


@pytest.mark.parametrize("keys", ['name = "auto"', 'name = "constrained-ego"\nsurrogate = "mdkl"'])
def test_a_stored_campaign_runs_with_stored_experience(stored, keys):
    text = open_run(stored / "run").facts["campaign"]
    (stored / "next.toml").write_text(
        f'{text}\n[policy]\n{keys}\nexperience = "family.experience"\n', "utf-8"
    )
    process = in_process("run", "next.toml", "--out", "next", cwd=stored)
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
    process = in_process("resume", stored_map / "run", "--budget", 38)
    assert process.returncode == 5, process.stderr  # One of its cells cannot be reached.
    run = open_run(stored_map / "run")
    assert (run.points[: len(earlier)], run.evaluations) == (earlier, 38)


def holds(now, then):
    """Today's value may have more keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], it) for key, it in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("name", ["amended", "predicted", "chosen"])
def test_a_stored_run_has_the_status_that_it_had_and_goes_on(copy_of, name):
    stored = copy_of("version_2_desk")
    then = json.loads((stored / f"{name}.json").read_text("utf-8"))
    assert holds(dynotune.read_run(stored / name), then)
    best = dynotune.resume_campaign(stored / name)["best"]
    assert (best["setpoints"], best["confirmed"]) == (then["best"]["setpoints"], True)


@pytest.mark.parametrize(
    ("release", "old", "new"),
    [("version_1", "max = 890", "max = 870"), ("version_1_map", "within = 3", "within = 2")],
)
def test_a_released_run_can_be_amended_and_then_replayed(copy_of, release, old, new):
    stored = copy_of(release)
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


def test_a_stored_run_keeps_its_base(copy_of):
    stored = copy_of("version_2_base")
    cells, run = exported_as_before(stored, "map", "cells.csv"), open_run(stored / "run")
    spark = DcmFile(as_dcm(run).text).parameter("KFZW")
    assert spark.nodes[-1].tolist() == [38, 30, 20, 12]
    assert spark.at(1500, 4) == pytest.approx(float(cells[0]["spark"]))
    assert launch.plan_to_resume(run, 12).guard.safe.tolist() == [1000, 2, 30, 0]


def test_a_stored_run_keeps_its_weights_and_totals(copy_of):
    stored = copy_of("version_2_cycle")
    then, now = json.loads((stored / "status.json").read_text()), status_document(open_run(stored / "run"))
    assert [it["weight"] for it in now["map"]] == [0.625, 0.375]
    for key, value in then["cycle"]["totals"]["nox"].items():
        assert now["cycle"]["totals"]["nox"][key] == pytest.approx(value)


def test_a_stored_run_still_says_what_its_policy_asked_for(copy_of):
    first = json.loads(replay_as_json(replay(copy_of("version_2_screened") / "run")))["screened"][0]
    assert first.keys() >= {"point", "verdict", "asked", "measured"}
    assert first["verdict"].startswith("pulled back")
    assert abs(first["measured"]["spark"] - 15) < abs(first["asked"]["spark"] - 15)


def test_a_run_that_ended_early_opens_as_finished_with_its_ways(copy_of):
    run = open_run(copy_of("version_2_early_end") / "run")
    assert "likely within 1 % of the optimum" in run.facts["reason"]
    assert run.best().setpoints["mode"] == 4
    assert {"setpoints", "read"} == next(it.way for it in run.points if it.way)[0].keys()
    assert launch.is_complete(run, launch.plan_to_resume(run))


def test_a_stored_plan_of_calibrations_opens_whole_without_its_files(copy_of):
    stored = copy_of("version_3_plan")
    points, run = exported_as_before(stored, "csv", "points.csv"), open_run(stored / "run")
    assert [it["plan_calibration"] for it in points].count("new.dcm") == 4
    status = dynotune.read_run(run.folder)
    # The last digits of a sum depend on the machine.
    then = json.loads(
        (stored / "status.json").read_text("utf-8"), parse_float=lambda it: pytest.approx(float(it))
    )
    assert holds(status, then)
    # With new.dcm, the bench gives 120 and 240 g/h of NOx at 20 and 30 kW. The trace has 4 s for 0.1 km.
    nox = {name: it["totals"]["nox"]["mean"] for name, it in status["calibrations"][1]["cycles"].items()}
    assert nox == pytest.approx(
        {"town": (3 * 120 + 240) / 3600 / 0.1, "road": (120 + 3 * 240) / (20 + 3 * 30)}
    )
    assert run.campaign.about == {"engine": "E123"}
    report = text_of(run.folder)
    assert all(it in report for it in ("old.dcm", "new.dcm", "town", "road"))
    assert launch.is_complete(run, launch.plan_to_resume(run))


def test_nodes_that_an_earlier_version_has_kept_are_put_back(tmp_path):
    kept = tomllib.loads((HERE / "ecu.toml").read_text("utf-8"))["overwritten"]["ecu"]

    async def run():
        driver = driver_in(tmp_path, write={"spark": {"name": "KFZW", "axes": [2500, 40]}})
        served = Served(driver, job_in(tmp_path, overwritten=Overwritten(kept)))
        async with served.plugged(), served.heard() as heard:
            assert await heard.bench.restore()
        return [served.software.ram[0, address] for address in (0x80001125, 0x8000112F)]

    assert asyncio.run(run()) == [59, 62]
