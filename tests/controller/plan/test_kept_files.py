"""A run goes on with the files that it began with, says what differs, and can be parked without them."""

import json
import shutil
import signal

import pytest

from controller import launch
from controller.journal import Journal
from controller.journal.records import Fact
from controller.plan import kept_files, load_plan
from controller.results.run import open_run
from drivers.files.errors import InputError
from tests.controller.test_processes import SAFE, Job
from tests.support.cell import watched_cell, write_campaign
from tests.support.cli import CHECKOUT, in_process

STORED = CHECKOUT / "tests/formats/version_1"


def test_an_edited_dbc_and_campaign_are_named_and_change_nothing(tmp_path, monkeypatch):
    plan = load_plan(path := write_campaign(tmp_path, "can", 0, budget=1))
    with watched_cell(plan):
        assert launch.start(plan, tmp_path / "run").exit_code == 0
    dbc = tmp_path / "cell.dbc"
    original = dbc.read_text()
    dbc.write_text(original.replace("(0.01,", "(0.02,"))
    path.write_text(path.read_text().replace("max = 980", "max = 900"))
    assert dbc.read_text() != original

    run = open_run(tmp_path / "run")
    assert launch.differences(run) == [
        "cell.toml has changed since the run began, and the run does NOT use these changes:",
        "  limits.t_exh.max was 980, and is now 900",
        f"To use them, add: --campaign {path}",
        "cell.dbc has changed since the run began; the run goes on with its own copy",
    ]
    assert launch.plan_to_resume(run, 2).stations[0].wiring.grids == plan.stations[0].wiring.grids
    said = in_process("resume", tmp_path / "run", "--budget", "2", input="n\n")
    assert "limits.t_exh.max was 980, and is now 900" in said.stderr.partition("Start?")[0]

    dbc.unlink()
    shutil.move(tmp_path / "run", tmp_path / "moved")
    assert launch.plan_to_resume(open_run(tmp_path / "moved")).stations[0].wiring.grids


def test_a_folder_from_which_the_copies_could_not_be_loaded_is_refused(tmp_path):
    plan = load_plan(write_campaign(tmp_path, "can", 0))
    with pytest.raises(InputError, match="not UTF-8"):
        kept_files.keep(plan, tmp_path / "l\udce4uf")


def test_park_needs_no_experience_file_and_steps_down_from_where_a_crash_left_the_engine(tmp_path):
    job = Job(tmp_path, policy="auto")
    process = job.start_held()
    process.send_signal(signal.SIGKILL)
    job.finish()
    with Journal(job.out) as journal:  # As a released run has it, whose experience was moved.
        text = open_run(job.out, held=True).facts["campaign"] + 'policy.experience = "gone.experience"\n'
        journal.write([Fact("campaign", text)])
    assert in_process("resume", job.out).returncode == 2

    parked = in_process("park", job.out, "--yes")
    assert parked.returncode == 0, parked.stderr
    job.assert_left_safe()
    assert job.calls()[-1] == SAFE
    assert json.loads(in_process("status", job.out, "--json").stdout)["state"] == "stopped"


def test_a_run_resumes_with_its_own_copy_of_the_experience(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    text = open_run(tmp_path / "run").facts["campaign"]
    (tmp_path / "new.toml").write_text(
        text if "experience" in text else f'policy.experience = "family.experience"\n{text}'
    )
    plan = load_plan(tmp_path / "new.toml").with_budget(2)
    assert launch.start(plan, tmp_path / "new").exit_code == 0
    (tmp_path / "family.experience").unlink()
    run = open_run(tmp_path / "new")
    assert launch.differences(run) == [
        "family.experience has gone since the run began; the run goes on with its own copy"
    ]
    assert kept_files.FOLDER_NAME in launch.plan_to_resume(run, 3).policy.settings.experience
