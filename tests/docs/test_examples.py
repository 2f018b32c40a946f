"""The manual's blocks of TOML and Python."""

import math
import os
import re
import subprocess
import sys
import tomllib

import pytest

import dynotune
from controller.campaign import Campaign, tables
from controller.plan import choose_policy, job_of, make_plan, station_of
from dynotune import templates
from dynotune.studies.study import load_study
from tests.support import manual
from tests.support.cli import PATIENCE_S
from tests.support.fmus import build_fmu_of_template

SMALL = """
budget = 3
actuators.spark = { min = 10, max = 30, safe = 15 }
objectives.bsfc = "minimize"
limits.t_exh = { max = 1100 }
measure = { settle_s = 1, average_s = 1 }
policy.name = "lhs"
bench.engine.driver = "simulator"
"""


def kind_of_toml(text):
    keys = tomllib.loads(text).keys()
    if "project" in keys:
        return "entry points"
    if "problems" in keys:
        return "study"
    return "campaign" if {"budget", "actuators", "bench"} <= keys else "fragment"


def file_of_python(text):
    """The module that a block belongs to, if its first line names one."""
    return found[1] if (found := re.match(r"# (\w+\.py)\n", text)) else None


def each(language, sort, kind):
    found = [
        pytest.param(text, id=at) for at, text in manual.examples(language).items() if sort(text) == kind
    ]
    assert found
    return pytest.mark.parametrize("text", found)


def test_no_block_escapes_by_lacking_a_language():
    languages = {(page, language) for page in manual.PAGES for language, _ in manual.blocks(page)}
    assert [it for it in languages if it[1] not in ("sh", "toml", "python", "text")] == []


@each("toml", kind_of_toml, "campaign")
def test_a_whole_campaign_passes_check(text, package):
    assert make_plan(text, package).stations


@each("toml", kind_of_toml, "study")
def test_a_study_passes_its_checks(text, tmp_path):
    (tmp_path / "study.toml").write_text(text, "utf-8")
    assert load_study(tmp_path / "study.toml").trials


@each("toml", kind_of_toml, "fragment")
def test_a_fragment_fits_into_a_template(text, tmp_path):
    whole = tomllib.loads(
        templates.read("map" if re.search("conditions|cycle|near|max_gradient", text) else "engine")
    )
    whole |= {"base": {"file": "base.dcm"}} if "base = " in text else {}
    whole["actuators"]["rail"] = {"min": 50, "max": 200, "safe": 100}
    for key, value in tomllib.loads(text).items():
        whole[key] = whole.get(key, {}) | value if isinstance(value, dict) else value
    (tmp_path / "cell.dbc").write_text(templates.read("dbc"))
    (tmp_path / "ecu.a2l").write_text(templates.read("a2l"))
    (tmp_path / "model.py").write_text("def evaluate(setpoints): ...")
    if "engine.fmu" in text:
        build_fmu_of_template(tmp_path)
    campaign = tables.validate(Campaign, whole)
    choose_policy(campaign, tmp_path)
    assert all(station_of(name, table, job_of(campaign, tmp_path)) for name, table in campaign.bench.items())


@each("python", file_of_python, None)
def test_a_script_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "part-load.toml").write_text(SMALL)
    if "runs/first" in text and "run_campaign" not in text:
        dynotune.run_campaign("part-load.toml", "runs/first")
    exec(text, {})


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The folder in which the manual's modules and entry points are installed."""
    for text in manual.examples("python").values():
        if name := file_of_python(text):
            with (tmp_path / name).open("a", encoding="utf-8") as module:
                module.write(text)
    projects = [text for text in manual.examples("toml").values() if kind_of_toml(text) == "entry points"]
    lines = [
        line
        for project in projects
        for group, entries in tomllib.loads(project)["project"]["entry-points"].items()
        for line in (f"[{group}]", *map(" = ".join, entries.items()))
    ]
    (info := tmp_path / "my_lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_the_policy_and_the_driver_work_together_as_another_package(package):
    (package / "job.toml").write_text("""
        budget = 15
        actuators.throttle = { min = 0, max = 100, safe = 0 }
        objectives.t_exh = "maximize"
        policy.name = "walk"
        bench.it = { driver = "exhaust", gain = 5 }
    """)
    best = dynotune.run_campaign(package / "job.toml", package / "run")["best"]
    assert best["measured"]["t_exh"] == pytest.approx(200 + 5 * best["setpoints"]["throttle"])
    assert best["setpoints"]["throttle"] > 0


def test_the_policy_for_maps_gets_every_cell_confirmed_at_its_own_speed(package):
    text = SMALL.replace('"lhs"', '"level"').replace("budget = 3", "budget = 6")
    (package / "job.toml").write_text(text + "conditions.speed = { values = [2000, 3000], safe = 2500 }")
    run = dynotune.run_campaign(package / "job.toml", package / "run")
    low, high = run["map"]
    assert (low["state"], high["state"], low["setpoints"]) == ("confirmed", "confirmed", high["setpoints"])
    assert all(it["setpoints"]["speed"] == it["conditions"]["speed"] for it in run["points"][1:])


def result_of(example, folder):
    (folder / "job.toml").write_text(manual.examples("toml")[example], "utf-8")
    run = dynotune.run_campaign(folder / "job.toml", folder / "run")
    assert run["met"], run["shortfalls"]
    return run


def test_the_diesel_meets_the_caps_of_both_cycles(package):
    cycles = result_of("docs/recipes/cycles.md:1", package)["cycles"]
    assert 1.3 < cycles["town"]["totals"]["nox_flow"]["mean"] <= 1.5
    assert cycles["road"]["totals"]["nox_flow"]["mean"] <= 5


def test_the_full_load_curve_keeps_the_bound_of_each_speed(package):
    cells = result_of("docs/recipes/curves.md:1", package)["map"]
    assert all(it["measured"]["t_exh"] <= bound for it, bound in zip(cells, (850, 875, 900), strict=True))


def test_the_motors_currents_give_the_most_torque_an_ampere(package):
    for cell in result_of("docs/recipes/curves.md:2", package)["map"]:
        # The textbook's locus, for a flux of 0.06 Vs and inductances that differ by 0.3 mH.
        i_d = 100 - math.hypot(100, cell["setpoints"]["i_q"])
        assert cell["setpoints"]["i_d"] == pytest.approx(i_d, abs=8)


def test_the_driver_passes_the_conformance_suite_as_shown(package):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=package,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        check=False,
    )
    assert done.returncode == 0, done.stdout
