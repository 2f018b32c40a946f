"""Pause, resume, suggest and stop from a second terminal, on a Python bench in real time."""

import json
import resource
import signal
import socket
import sys
import threading
import time
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest

from controller.journal import Journal
from controller.operator import Operator, requests
from controller.operator.inbox import Inbox
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.commands.suggest import suggest
from dynotune.presenting.console import remote
from tests.support import journals
from tests.support.attended import attended
from tests.support.cli import dynotune, in_process, wait_until
from tests.support.journals import write_run
from tests.support.page import live

CAMPAIGN = """
budget = 10000
policy.name = "lhs"
actuators.a = { min = 0, max = 10, safe = 2, max_step = 1 }
actuators.b = { min = 0, max = 10, safe = 2, max_step = 1 }
objectives.cost = "minimize"
interlocks.corner = "a + b <= 16"
measure.recheck_outliers = false
bench.model = { driver = "python", target = "model.py:evaluate" }
"""
MODEL = """
import json, os, pathlib, time

CALLS = pathlib.Path(__file__).resolve().with_name("calls")
os.chdir("/")

def evaluate(setpoints):
    with CALLS.open("a") as calls:
        calls.write(json.dumps([setpoints["a"], setpoints["b"]]) + "\\n")
    time.sleep(0.05)
    return {"cost": setpoints["a"]}
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN)
    (tmp_path / "model.py").write_text(MODEL)
    return lambda *more: attended(
        tmp_path / "log", "run", "campaign.toml", "--out", "run", *more, cwd=tmp_path
    )


def calls(folder):
    return [json.loads(line) for line in (folder / "calls").read_text().split("\n")[:-1]]


def test_a_campaign_is_paused_given_a_point_resumed_and_stopped(tmp_path, start):
    out = tmp_path / "run"
    with start() as campaign:
        campaign.wait_for("index=1")
        assert in_process("pause", out).stdout.startswith("Paused")
        status = json.loads(in_process("status", out, "--json").stdout)
        assert (status["state"], status["reason"]) == ("paused", "the operator asked for a pause")
        held = calls(tmp_path)

        refused = in_process("suggest", out, "a=9", "b=9")
        assert (refused.returncode, refused.stdout) == (2, "")
        assert 'the interlock corner, "a + b <= 16"' in refused.stderr
        assert remote.suggest(out, remote.setpoints_in(["a=7.125", " b = 0.5"])).startswith("Accepted")
        assert in_process("resume", out, "--budget", "99").returncode == 2
        assert calls(tmp_path) == held

        assert in_process("resume", out).stdout.startswith("Resumed")
        wait_until(lambda: [7.125, 0.5] in calls(tmp_path))
        stopped = dynotune("stop", out)
        assert (stopped.returncode, campaign.exit_code()) == (0, 130), stopped.stderr
    assert "interrupted" in stopped.stdout
    assert "the operator asked for a stop" in stopped.stdout
    assert calls(tmp_path)[-1] == [2, 2]
    assert all(
        abs(a - c) <= 1 + 1e-9 and abs(b - d) <= 1 + 1e-9 for (a, b), (c, d) in pairwise(calls(tmp_path))
    )
    assert [it.status for it in open_run(out).points if "suggested" in it.remarks] == ["rejected", "ok"]


def test_a_stop_needs_no_room_on_the_disk_and_no_page(tmp_path, start):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    with start("--dashboard", "0") as campaign:
        campaign.wait_for("index=1")
        (page,) = (
            it for it in psutil.Process(campaign.process.pid).children() if "dashboard" in str(it.cmdline())
        )
        page.kill()
        paused = dynotune("pause", tmp_path / "run", preexec_fn=no_room)
        assert (paused.returncode, "cannot leave a request" in paused.stderr) == (2, True)
        stopped = dynotune("stop", tmp_path / "run", preexec_fn=no_room)
        assert campaign.exit_code() == 130
        assert stopped.stderr.startswith("Going to the safe point")
    assert calls(tmp_path)[-1] == [2, 2]


def test_the_page_dies_with_a_killed_controller_and_stop_does_not_call_that_safe(tmp_path, start):
    with start("--dashboard", "0") as campaign:
        port = urlsplit(campaign.url).port
        campaign.wait_for("index=1")
        remote.pause(tmp_path / "run")
        campaign.process.send_signal(signal.SIGKILL)

    def closed():
        time.sleep(0.05)
        return all(it.laddr.port != port for it in psutil.net_connections() if it.status == "LISTEN")

    wait_until(closed)
    assert open_run(tmp_path / "run").state == "crashed"
    stopped = dynotune("stop", tmp_path / "run")
    assert (stopped.returncode, "NOT CONFIRMED" in stopped.stderr) == (4, True)


def test_stop_gives_up_on_a_controller_that_hangs_on_its_way_home(tmp_path, monkeypatch, capsys):
    def hang(folder):
        asked(folder)
        monkeypatch.setattr(requests, "PATIENCE_S", 0.1)
        monkeypatch.setattr(requests, "silent_s", lambda folder: 3600)

    asked, codes = requests.stop, []
    monkeypatch.setattr(requests, "stop", hang)
    with Journal(write_run(tmp_path, state="running")), Inbox(tmp_path, Operator(), virtual=True):
        threading.Thread(target=lambda: codes.append(remote.stop(tmp_path)), daemon=True).start()
        assert wait_until(lambda: codes) == [4]
    assert "use the cell's emergency stop" in capsys.readouterr().err


def test_a_busy_port_is_an_error_before_anything_is_touched(tmp_path, start):
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        start("--dashboard", busy.getsockname()[1]) as campaign,
    ):
        assert campaign.exit_code() == 2
    assert "cannot serve the page on 127.0.0.1" in campaign.log.read_text()
    assert not {"run", "calls"} & {it.name for it in tmp_path.iterdir()}


def test_a_page_that_cannot_start_does_not_keep_the_campaign_from_it(tmp_path, monkeypatch, capsys):
    from dynotune.presenting.dashboard.child_process import page_beside

    monkeypatch.setattr("sys.executable", "false")
    with page_beside(tmp_path, 0):
        assert "The page did not start" in capsys.readouterr().err


@pytest.mark.parametrize("ask", [remote.pause, remote.stop, lambda folder: remote.suggest(folder, {"a": 1})])
def test_a_folder_without_a_live_run_is_an_error(tmp_path, ask):
    with pytest.raises(InputError, match="holds no run"):
        ask(tmp_path / "typo")
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(InputError, match="no campaign is running"):
        ask(write_run(tmp_path))


@pytest.mark.parametrize("pairs", [["a"], ["=1"], ["a=1,5"], ["a=inf"], ["a=1", "a=2"], ["\udcff=1"]])
def test_a_suggestion_that_is_not_names_and_numbers_is_an_error(pairs):
    with pytest.raises(InputError, match=r"NAME=VALUE|twice"):
        remote.setpoints_in(pairs)


def test_a_risky_suggestion_is_not_sent_unless_the_operator_agrees(tmp_path, monkeypatch, capsys):
    campaign = journals.CAMPAIGN.replace("uninstalled", "lhs")
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True, readline=lambda: "n"))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with live(tmp_path, journals.measured_points(20), campaign=campaign) as (_, operator):
        with pytest.raises(InputError, match="not suggested"):
            suggest(tmp_path, ["spark=0", "lam=1.2"])  # t_exh is 1080 there.
        assert not operator.suggestions
    assert capsys.readouterr().err.startswith("WARNING: t_exh may go beyond its limit of 980")
