"""`simulate`, `probe` and `run` as a user starts them, each in a process of its own."""

import os
import re
import socket

import pytest

from controller.journal.records import Status
from controller.results.run import open_run
from simulators.far_end.broker import free_port
from tests.support.cell import (
    ALL_FAULTS,
    SAFE,
    WIRES,
    assert_measured_truly,
    simulator_process,
    write_campaign,
)
from tests.support.cli import dynotune, in_process, wait_until
from tests.support.mqtt_bench import ENGINE, MqttBench


@pytest.mark.parametrize("wire", [*WIRES, "all"] if ALL_FAULTS else ["all"])
def test_one_campaign_completes_over_each_wire_and_over_all_at_once(tmp_path, broker, wire):
    campaign = write_campaign(tmp_path, wire, broker.port, budget=2, stale_s=10)
    with simulator_process(campaign, "--lag", 0) as said:
        result = dynotune("run", campaign, "--out", tmp_path / "run", "--yes")
    assert result.returncode == 0, result.stderr
    points = open_run(tmp_path / "run").points
    assert [point.status for point in points] == [Status.OK] * 2
    assert points[1].setpoints != SAFE
    assert_measured_truly(points)
    assert said().endswith("ending with throttle = 30, wastegate = 100, spark = 15, lam = 0.9\n")
    assert not list(tmp_path.glob("*.pty"))


def test_a_timed_fault_comes_and_goes_and_a_missing_broker_is_started(tmp_path):
    campaign = write_campaign(tmp_path, "mqtt", port := free_port(), budget=2, retries=8)
    with simulator_process(campaign, "--lag", 0, "--fault", "nan:t_exh@0+0.8") as said:
        result = dynotune("run", campaign, "--out", tmp_path / "run", "--yes")
        wait_until(lambda: "fault nan:t_exh ends" in said())
    assert result.returncode == 0, result.stderr
    assert "Mosquitto has been started" in said()
    first, second, *_, last = open_run(tmp_path / "run").points
    assert (first.status, second.status, last.status) == (Status.OK, Status.FAULT, Status.OK)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_made_up_values_are_never_mixed_with_those_of_a_running_bench(tmp_path, broker):
    with MqttBench(broker.port) as bench:
        (tmp_path / "cell.toml").write_text(f"budget = 2\n{ENGINE}{bench.wire}")
        result = in_process("simulate", tmp_path / "cell.toml")
    assert result.returncode == 2
    assert "bench.dyno.url: a bench is sending on these topics already" in result.stderr


def test_a_port_that_exists_is_left_alone(tmp_path):
    campaign = write_campaign(tmp_path, "serial", 0)
    (tmp_path / "cell.pty").symlink_to(os.devnull)
    result = in_process("simulate", campaign)
    assert result.returncode == 2
    assert re.search(r"bench\.cell\.port: .* it is there already", result.stderr)
    assert str((tmp_path / "cell.pty").readlink()) == os.devnull


@pytest.mark.parametrize(
    ("option", "message"),
    [("--fault=smoke", "the kinds are silence, garbage"), ("--lag=nan", "--lag nan: give a number from 0")],
)
def test_a_bad_option_is_named(tmp_path, option, message):
    result = in_process("simulate", write_campaign(tmp_path, "serial", 0), option)
    assert result.returncode == 2
    assert message in result.stderr
