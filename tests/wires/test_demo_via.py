import os
import shutil
import signal

from controller import launch
from controller.journal.records import State
from controller.plan import load_plan
from controller.results.run import open_run
from dynotune.demos.simulating import Scenario, simulation
from simulators.far_end.broker import free_port
from tests.support.cell import assert_measured_truly, in_thread, write_campaign
from tests.support.cli import PATIENCE_S, start_dynotune


def test_ctrl_c_in_a_wired_demo_leaves_the_engine_safe_and_no_simulator(tmp_path):
    with start_dynotune("demo", "--via", "can", "--out", tmp_path, process_group=0) as demo:
        next(line for line in demo.stderr if "status=ok" in line)
        os.killpg(demo.pid, signal.SIGINT)
        demo.communicate(timeout=PATIENCE_S)
    assert demo.returncode == 130
    assert open_run(tmp_path).state is State.INTERRUPTED
    assert sorted(path.name for path in (tmp_path / "demo-cell").iterdir()) == ["campaign.toml", "cell.dbc"]


def test_without_mosquitto_a_campaign_runs_through_our_own_broker(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    plan, said = load_plan(write_campaign(tmp_path, "mqtt", free_port(), budget=1)), []
    with in_thread(lambda: simulation(plan, Scenario(lag=0), said.append)):
        assert launch.start(plan, tmp_path / "run").exit_code == 0
    assert "own broker has been started" in said[1]
    assert_measured_truly(open_run(tmp_path / "run").points)
