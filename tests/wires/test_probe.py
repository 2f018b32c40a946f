import math
import re

import pytest

from controller.plan import load_plan
from controller.rig.probing import SignalSummary, listen
from dynotune.presenting.console.probe_summary import describe_hearings, problems
from simulators.far_end.faults import Fault
from tests.support.cell import watched_cell, write_campaign
from tests.support.cli import in_process, wait_until
from tests.support.mosquitto import Peer
from tests.support.mqtt_bench import ENGINE, MqttBench


def listen_until(plan, enough):
    return wait_until(lambda: (it := listen(plan, 0.5)) and enough(describe_hearings(plan, it)) and it)


def test_a_probe_shows_every_signal_of_three_wires_and_sends_no_setpoint(tmp_path, broker):
    plan, demands = load_plan(write_campaign(tmp_path, "all", broker.port)), []
    with watched_cell(plan) as watched:
        for device in watched.cell.devices:
            device.demand = demands.append
        hearings = listen_until(plan, lambda text: "Every signal was heard" in text)
    text = describe_hearings(plan, hearings)
    for name, safe in (("spark", 15), ("lam", 0.9), ("wastegate", 100), ("throttle", 30)):
        assert re.search(rf"{name} +readback, safe {safe} +{safe} ", text)
    assert re.search(r"t_exh +limit, at most 980 +89\d", text)
    assert demands == []


def test_a_probe_names_what_is_missing_and_what_was_heard_instead(tmp_path, broker):
    with MqttBench(broker.port) as bench, Peer(broker.port, "rig/7/stop") as stops:
        wire = bench.wire.replace("rig/7/fuel", "rig/7/feul").replace("kelvin", "Kelvin")
        will = 'last_will = { topic = "rig/7/stop", payload = "1" }'
        (tmp_path / "cell.toml").write_text(f"budget = 2\nmeasure.stale_s = 20\n{ENGINE}{wire}{will}")
        plan = load_plan(tmp_path / "cell.toml")
        hearings = listen_until(plan, lambda text: "rig/7/fuel" in text and "rig/7/state" in text)
        stops.publish("rig/7/stop", "after the probe")
        assert stops.next() == ("rig/7/stop", b"after the probe")
    assert [problem.split(";")[0] for problem in problems(plan, hearings)] == [
        "bsfc was not heard",
        "t_exh was not heard",
    ]
    assert re.search(r"rig/7/fuel +\d+ × +258.6000", describe_hearings(plan, hearings))
    assert (bench.commands, bench.beats) == ([], 0)


def test_one_dead_device_does_not_hide_the_others(tmp_path, broker):
    plan = load_plan(write_campaign(tmp_path, "all", broker.port))
    with watched_cell(plan, faults=[Fault.parse("disconnect:ecu")]):
        result = in_process("probe", tmp_path / "cell.toml", "--seconds", 1)
    assert result.returncode == 3
    assert "bench.ecu: cannot connect" in result.stdout
    assert re.search(r"wastegate +readback, safe 100 +100 ", result.stdout)


@pytest.fixture
def plan(tmp_path):
    return load_plan(write_campaign(tmp_path, "serial", 0, stale_s=1))


def hearing_of(plan, name, values, period_s=0.25):
    hearing = SignalSummary(plan.stations[0], ended_s=len(values) * period_s)
    hearing.samples[name] = [(index * period_s, value) for index, value in enumerate(values)]
    return hearing


def test_value_rate_and_noise_are_the_mean_the_count_and_the_standard_deviation(plan):
    text = describe_hearings(plan, [hearing_of(plan, "bsfc", [247, 250, 253])])
    assert re.search(r"bsfc +objective +250 +4 +3 +0.25\n", text)


@pytest.mark.parametrize(
    ("name", "values", "period_s", "problem"),
    [
        ("t_exh", [900, 1173], 0.1, "t_exh = 1173 is beyond its limit, at most 980"),
        ("t_exh", [900, 901], 1.5, "t_exh was silent for 1.5 s"),
        ("bsfc", [250, math.nan], 0.1, "bsfc was invalid or not a number in 1 of 2 samples"),
        ("spark", [150, 150], 0.1, "spark reads back as 150, outside 15 to 24"),
    ],
)
def test_what_would_stop_a_campaign_is_a_problem(plan, name, values, period_s, problem):
    found = problems(plan, [hearing_of(plan, name, values, period_s)])
    assert [it.split(";")[0] for it in found if it.startswith(name)] == [problem]


def test_a_devices_bytes_cannot_steer_the_terminal(plan):
    hearing = hearing_of(plan, "bsfc", [250])
    hearing.overhear("a\nline", "\x1b[2J")
    assert re.search(r"a\\nline +1 × +\\x1b\[2J", describe_hearings(plan, [hearing]))
