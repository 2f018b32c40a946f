"""The commands as a user types them."""

import csv
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from dynotune import templates
from tests.support.cli import dynotune, in_process
from tests.support.fmus import build_fmu_of_template
from tests.support.journals import measured_points, write_run

EXAMPLES = Path(__file__).parents[3] / "shared" / "examples"
PROFILED = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}


def imported(process):
    return set(re.findall(r"^import time:.*\| +(\w+)", process.stderr, re.MULTILINE))


def command(*arguments):
    done = in_process(*arguments)
    return done.returncode, done.stdout, done.stderr


def write_template(name, folder, old="", new=""):
    """Save a template, and beside it the function and the DBC that the templates' comments give."""
    code = re.findall(r"^# {5}(.*)$", templates.read("python"), re.MULTILINE)
    (folder / "my_model.py").write_text("\n".join(code))
    (folder / "cell.dbc").write_text(templates.read("dbc"))
    (folder / "base.dcm").write_text(templates.read("dcm"))
    (folder / "ecu.a2l").write_text(templates.read("a2l"), encoding="utf-8")
    if name == "fmu":
        build_fmu_of_template(folder)
    path = folder / f"{name}.toml"
    path.write_text(templates.read(name).replace(old, new), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The folder of a short run of the engine template, and the process that made it."""
    home = tmp_path_factory.mktemp("campaign")
    path = write_template("engine", home, "budget = 60", "budget = 12")
    process = dynotune("run", path, "--out", home / "run", env=PROFILED)
    assert process.returncode == 0, process.stderr[-2000:]
    return home / "run", process


@pytest.fixture
def folder(campaign, tmp_path):
    return shutil.copytree(campaign[0], tmp_path / "run")


def test_help_imports_nothing_heavy():
    process = dynotune("--help", env=PROFILED)
    assert "resume" in process.stdout
    assert imported(process) & {"typer", "numpy", "scipy", "pydantic", "rich"} == {"typer"}


def test_a_campaign_imports_no_torch(campaign):
    assert imported(campaign[1]) & {"numpy", "torch", "gpytorch"} == {"numpy"}


def test_the_result_goes_to_standard_output_and_the_log_to_standard_error(campaign):
    folder, process = campaign
    assert process.stdout.startswith("part-load: finished, 12 of 12 points")
    assert command("status", folder) == (0, process.stdout, "")
    assert "spent=12/12" in process.stderr


@pytest.mark.parametrize("name", templates.names())
def test_every_template_passes_check(name, tmp_path):
    path = write_template(name, tmp_path)
    assert command("init", name) == (0, path.read_text("utf-8"), "")
    code, out, err = command("check", path)
    assert (code, err) == (0, "")
    assert out.endswith("is valid.\n")


def test_the_plan_says_how_long_a_wire_is_measured(tmp_path):
    path = write_template("mqtt", tmp_path)
    assert "settles for as long as its channels need" in command("check", path)[1]
    path.write_text(re.sub(r'(settle_s|average_s)( *= )"auto"', r"\1\g<2>20", path.read_text()))
    assert "40.0 min" in command("check", path)[1]  # 60 × (20 s + 20 s)
    assert " min " not in command("check", write_template("engine", tmp_path))[1]


def test_an_unknown_template_gets_the_nearest():
    assert command("init", "engin") == (
        2,
        "",
        'error: there is no template "engin"; did you mean "engine"?\n',
    )


@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="the example campaigns are not beside the checkout")
@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("engine", ""),
        ("python", ""),
        ("cell", 'has no signal "LambdaTgt"'),
        ("map", ""),
    ],
)
def test_an_example_is_valid_or_is_told_what_is_lacking(name, refusal, tmp_path):
    write_template("python", tmp_path)
    code, _, err = command("check", shutil.copyfile(EXAMPLES / f"{name}.toml", tmp_path / "job.toml"))
    assert code == (2 if refusal else 0)
    assert refusal in err


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("settle_s", "setle_s", "measure.setle_s"),
        ("safe = 290", "safe = 390", "actuators.soi"),
        ("spark >= 6 or", "spark >= 20 and", "interlocks.late_and_lean"),
    ],
)
def test_a_bad_campaign_exits_2_names_the_key_and_makes_no_folder(old, new, key, tmp_path):
    path = write_template("engine", tmp_path, old, new)
    for arguments in (["check", path], ["run", path, "--out", tmp_path / "run"]):
        code, out, err = command(*arguments)
        assert (code, out) == (2, "")
        assert err.startswith(f"error: {path}: {key}: ")
    assert not (tmp_path / "run").exists()


def test_status_and_both_exports_agree(folder):
    status = json.loads(command("status", folder, "--json")[1])
    document = json.loads(command("export", folder, "--format", "json")[1])
    rows = list(csv.DictReader(command("export", folder, "--format", "csv")[1].splitlines()))
    assert (status["state"], status["evaluations"]) == ("finished", 12)
    assert status.items() <= document.items()
    assert [float(row["lam"]) for row in rows] == [it["setpoints"]["lam"] for it in document["points"]]


def test_an_export_to_a_file_is_what_would_be_printed(folder, tmp_path):
    path = tmp_path / "new" / "points.csv"
    assert command("export", folder, "--out", path) == (0, "", "")
    assert path.read_text("utf-8") == command("export", folder)[1]


@pytest.mark.parametrize(
    ("name", "options", "start"),
    [
        ("a.DCM", [], "KONSERVIERUNG_FORMAT"),
        ("a.json", [], "{"),
        ("a.txt", [], "index,"),
        ("a.json", ["--format", "csv"], "index,"),
    ],
)
def test_an_export_has_the_format_of_its_name_unless_one_is_given(name, options, start, tmp_path):
    run = write_run(tmp_path / "run", measured_points(12))
    is_calibration = name == "a.DCM"  # It is not confirmed.
    assert command("export", run, "--out", tmp_path / name, *options)[0] == (5 if is_calibration else 0)
    assert (tmp_path / name).read_text("utf-8").startswith(start)


@pytest.mark.parametrize("target", ["journal.sqlite", "journal.lock", "link", ".", "journal.sqlite/a.csv"])
def test_an_export_cannot_overwrite_the_run(target, folder):
    (folder / "link").symlink_to("journal.sqlite")
    before = (folder / "journal.sqlite").read_bytes()
    assert command("export", folder, "--out", folder / target)[0] == 2
    assert (folder / "journal.sqlite").read_bytes() == before


def test_a_reader_that_stops_early_is_no_error(folder):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        process = dynotune("export", folder, stdout=pipe)
    assert (process.returncode, process.stderr) == (0, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_behind_standard_output_is_reported():
    with Path("/dev/full").open("w") as full:
        process = dynotune("init", "engine", stdout=full)
    assert process.returncode == 2
    assert process.stderr == "error: cannot write to standard output: No space left on device\n"


DAMAGE = {
    "missing": lambda journal: shutil.rmtree(journal.parent),
    "emptied": lambda journal: journal.write_bytes(b""),
    "text": lambda journal: journal.write_text("index,kind\n" * 100),
    "cut short": lambda journal: journal.write_bytes(journal.read_bytes()[:10_000]),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["status", "export", "resume"])
def test_a_missing_or_damaged_run_exits_2_and_is_named(name, damage, folder):
    DAMAGE[damage](folder / "journal.sqlite")
    code, out, err = command(name, folder)
    assert (code, out) == (2, "")
    assert err.startswith(f"error: {folder}")
