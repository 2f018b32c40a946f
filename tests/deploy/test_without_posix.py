"""As near to Windows as Linux gets: no POSIX-only module or call, and a code page that is not UTF-8."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
import serial

from controller.agenda.hosts import WorkerHost
from controller.errors import Halt
from drivers.bench import SetupError
from drivers.serial import port
from simulators.far_end.broker import free_port
from tests.support.cli import CHECKOUT, PATIENCE_S, dynotune, start_dynotune

WINDOWS = os.environ | {
    "PYTHONPATH": os.pathsep.join([str(CHECKOUT / "tests/support/without_posix"), str(CHECKOUT)]),
    "PYTHONIOENCODING": "cp1252",
    "PYTHONWARNDEFAULTENCODING": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
IMPORT_ALL = """
import importlib, pathlib, sitecustomize
for package in sitecustomize.OURS:
    for path in pathlib.Path(package).rglob("*.py"):
        if path.stem != "__main__" and path.parent.name != "learning":  # torch takes seconds.
            print(importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__")).__name__)
"""


def test_every_module_can_be_imported():
    done = subprocess.run(
        [sys.executable, "-c", IMPORT_ALL], cwd=CHECKOUT, env=WINDOWS, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert {"controller.agenda.worker", "simulators.far_end.pty"} <= set(done.stdout.split())


def test_a_campaign_runs_over_mqtt_to_a_simulator_that_ctrl_c_ends(tmp_path):
    text = (CHECKOUT / "deploy/simulated-cell/campaign.toml").read_text("utf-8")
    text = text.replace("broker:1883", f"127.0.0.1:{free_port()}").replace("budget = 8", "budget = 2")
    campaign = tmp_path / "cell.toml"
    campaign.write_text("\n".join(line for line in text.splitlines() if "_env" not in line), "utf-8")
    with start_dynotune("simulate", campaign, "--lag", 0.02, env=WINDOWS) as simulator:
        try:
            assert "ready\n" in simulator.stdout, simulator.stderr.read()
            done = dynotune("run", campaign, "--out", tmp_path / "λ", "--yes", env=WINDOWS, errors="replace")
        finally:
            simulator.send_signal(signal.SIGINT)
        last_words, errors = simulator.communicate(timeout=PATIENCE_S)
    assert done.returncode == 5, done.stderr  # Two points find nothing feasible.
    assert simulator.returncode == 0, errors
    assert "ending with" in last_words

    done = dynotune("report", tmp_path / "λ", env=WINDOWS)
    assert "λ" in done.stdout, done.stderr
    assert "°BTDC" in (tmp_path / "λ/report.html").read_text("utf-8")


def test_simulating_a_port_is_refused_in_one_line(tmp_path):
    text = (CHECKOUT / "dynotune/templates/serial.toml").read_text("utf-8")
    lines = ['port = "./cell.pty"' if line.startswith("port") else line for line in text.splitlines()]
    (tmp_path / "cell.toml").write_text("\n".join(lines), "utf-8")
    done = dynotune("simulate", tmp_path / "cell.toml", env=WINDOWS)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "Windows has no ptys" in done.stderr


def test_a_policy_finds_standard_input_empty_and_not_held_by_a_reader():
    host = WorkerHost(SimpleNamespace(make=input))
    with contextlib.closing(host), pytest.raises(Halt, match="EOFError"):
        host.answer([], "ask")


def test_a_com_port_that_is_open_elsewhere_is_refused_and_not_retried(tmp_path, monkeypatch):
    def deny(*_, **__):
        raise serial.SerialException(
            "could not open port 'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)"
        )

    async def connect():
        async with port.Port(port.PortSettings(port="COM3"), tmp_path, print, print).open():
            pass

    monkeypatch.setattr(port, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(serial, "serial_for_url", deny)
    with pytest.raises(SetupError, match="COM3 is in use by another program"):
        asyncio.run(connect())
