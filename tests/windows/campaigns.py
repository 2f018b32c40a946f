"""Whole campaigns on Windows's Python. `make test-windows` runs them under Wine."""

import sys

import pytest

from controller.journal.records import State, Status
from controller.results.run import open_run
from dynotune.demos.simulating import READY
from simulators.far_end.broker import free_port
from tests.support.cell import SAFE, assert_measured_truly, write_campaign
from tests.support.cli import dynotune, start_dynotune

WIRES = ["modbus", "xcp", "mqtt", "asap3"]
PIPED = {"errors": "replace"}
"""Standard error comes in the system's code page."""


@pytest.fixture(autouse=True)
def _on_windows():
    assert sys.platform == "win32", "run these by `make test-windows`"


@pytest.mark.parametrize("wire", WIRES)
def test_a_campaign_that_is_killed_resumes_and_loses_no_point(tmp_path, wire):
    campaign, folder = write_campaign(tmp_path, wire, free_port(), budget=6), tmp_path / "run λ"
    with start_dynotune("simulate", campaign, "--lag", 0, **PIPED) as simulator:
        try:
            assert f"{READY}\n" in simulator.stdout, simulator.stderr.read()
            with start_dynotune("run", campaign, "--out", folder, "--yes", **PIPED) as run:
                measured = (line for line in run.stderr if "status=ok" in line)
                for _ in range(3):
                    next(measured)
                run.kill()
            killed = open_run(folder)
            resumed = dynotune("resume", folder, "--yes", **PIPED)
            probed = dynotune("probe", campaign, "--seconds", 0.5, **PIPED)
        finally:
            simulator.kill()
    assert resumed.returncode == 0, resumed.stderr
    finished = open_run(folder)
    before, after = ([it for it in run.points if it.status is Status.OK] for run in (killed, finished))
    assert (killed.state is State.FINISHED, finished.state) == (False, State.FINISHED)
    assert 2 <= len(before) < len(after)
    assert [it.measured for it in after[: len(before)]] == [it.measured for it in before]
    assert_measured_truly(after)
    rows = {words[0]: words for words in map(str.split, probed.stdout.splitlines()) if words}
    assert {name: float(rows[name][4]) for name in SAFE} == pytest.approx(SAFE, rel=0.01), probed.stdout


@pytest.mark.parametrize("via", [[], *(["--via", it] for it in WIRES)], ids=["in process", *WIRES])
def test_the_demo_ends_with_its_report(tmp_path, via):
    done = dynotune("demo", *via, "--out", tmp_path, timeout=280, **PIPED)
    assert done.returncode == 0, done.stderr
    assert "°BTDC" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("wire", ["can", "serial"])
def test_a_demo_that_needs_a_pty_is_refused_in_one_line(tmp_path, wire):
    done = dynotune("demo", "--via", wire, "--out", tmp_path, **PIPED)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "needs a pty" in done.stderr
    assert not list(tmp_path.iterdir())
