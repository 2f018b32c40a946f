"""The unit's own command lines, with its paths in a folder and without systemd."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from controller.results.run import open_run
from tests.support.cli import PATIENCE_S, wait_until
from tests.support.compose import DEPLOY, ENVIRONMENT, PASSWORDS, Compose
from tests.support.programs import find_program


class Unit:
    """dynotune@first, installed under `root` as the manual says."""

    def __init__(self, root):
        text = (DEPLOY / "systemd/dynotune@.service").read_text("utf-8")
        self.text = re.sub(r"(?=/(opt|etc|run|var/lib)/dynotune)", str(root), text)
        self.settings = dict(re.findall(r"^(\w+)=(.*)", self.text.replace("%i", "first"), re.MULTILINE))
        self.requests, self.etc = root / "run/dynotune", root / "etc/dynotune"
        self.folder = root / "var/lib/dynotune/first"
        self.program = root / "opt/dynotune/.venv/bin/dynotune"
        for folder in (self.requests, self.etc, self.program.parent):
            folder.mkdir(parents=True)
        self.program.symlink_to(Path(sys.executable).with_name("dynotune"))
        (root / "opt/dynotune/deploy").symlink_to(DEPLOY)

    def ask(self, command, options="", age_s=0):
        request = self.requests / f"first.{command}"
        request.write_text(options)
        os.utime(request, (time.time() - age_s,) * 2)

    def execute(self, key="ExecStart"):
        secrets = Path(self.settings["EnvironmentFile"].removeprefix("-"))
        lines = [
            *re.findall(r"^Environment=(.*)", self.text, re.MULTILINE),
            *(shlex.split(secrets.read_text()) if secrets.exists() else ()),
        ]
        return subprocess.Popen(
            shlex.split(self.settings[key]),
            env=ENVIRONMENT | dict(line.split("=", 1) for line in lines),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def outcome(self, key="ExecStart"):
        with self.execute(key) as process:
            output = process.communicate(timeout=PATIENCE_S)[0]
        return process.returncode, output


@pytest.fixture
def unit(tmp_path):
    return Unit(tmp_path)


def assert_refused(unit):
    code, output = unit.outcome()
    assert (code, output.partition(";")[0]) == (2, "error: not started, and nothing was touched")
    assert not list(unit.requests.iterdir())


def test_a_stop_ends_at_the_safe_point_and_only_a_request_goes_on(unit, tmp_path):
    with Compose(tmp_path) as cell:
        cell.start("bench")
        shutil.copy(tmp_path / "cell/campaign.toml", unit.etc / "first.toml")
        password = PASSWORDS["CONTROLLER_PASSWORD"]
        (unit.etc / "secrets.env").write_text(
            f"CELL_USER=controller\nCELL_PASSWORD={shlex.quote(password)}\n"
        )
        unit.ask("run")
        controller = cell.enter_context(unit.execute())
        cell.callback(controller.kill)
        wait_until(lambda: (unit.folder / "journal.sqlite").exists() or controller.poll() is not None)
        wait_until(lambda: time.sleep(0.1) or open_run(unit.folder).evaluations >= 2 or controller.poll())
        controller.terminate()
        output = controller.communicate(timeout=PATIENCE_S)[0]
        assert str(controller.returncode) in unit.settings["SuccessExitStatus"].split(), output
        stopped = open_run(unit.folder)
        assert stopped.state == "interrupted"
        assert "at the safe point" in [event.name for event in stopped.events]

        assert_refused(unit)

        unit.ask("resume", f"--budget {stopped.evaluations + 1}\n")
        code, output = unit.outcome()
        assert code == (0 if open_run(unit.folder).best() else 5), output
        assert open_run(unit.folder).evaluations == stopped.evaluations + 1


def test_a_crash_leaves_no_request_behind(unit):
    unit.program.unlink()
    unit.program.write_text("#!/bin/sh\nkill -KILL $$\n")
    unit.program.chmod(0o755)
    unit.ask("resume")
    assert unit.outcome()[0] == -9
    assert_refused(unit)


def test_a_forgotten_request_starts_nothing(unit):
    unit.ask("run", age_s=61)
    assert_refused(unit)


def test_contrary_requests_start_nothing(unit):
    unit.ask("run")
    unit.ask("resume")
    assert_refused(unit)


@pytest.mark.parametrize("command", ["run", "resume"])
def test_a_request_made_during_a_run_does_not_outlive_its_stop(unit, command):
    unit.ask(command)
    assert unit.outcome("ExecStopPost") == (0, "")
    assert_refused(unit)


@pytest.mark.skipif(not find_program("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_flaw_in_the_unit(unit, tmp_path):
    file = tmp_path / "dynotune@.service"
    file.write_text(unit.text, "utf-8")
    verdict = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True, check=False)
    # It also remarks on the machine's own units.
    assert (verdict.returncode, [it for it in verdict.stderr.splitlines() if "dynotune" in it]) == (0, [])
