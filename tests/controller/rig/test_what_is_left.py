"""Endings at which something is out of reach. They do what can be done, and name the rest."""

import pytest

from drivers.bench import SetupError
from tests.support.fake_bench import calibrate, carry_on, park, reasons
from tests.support.fake_ecu import ECU_TABLES, EcuCell
from tests.support.hostile_cell import SAFE, lead_of

OWN = [10, 10, 12, 14, 15]
BENCHES = ECU_TABLES["bench"]
TABLES = ECU_TABLES | {"bench": BENCHES | {"pedal": BENCHES["pedal"] | {"beats": False}}}
STANDING = "bench.pedal was last sent throttle = 90 (safe: 30), which would act at the next start"


def run_with(folder, cell, **tables):
    return calibrate(folder, cell, [[4500, 90, 8]], **TABLES | tables)


def test_a_demand_that_outlasts_an_emergency_stop_is_named_until_it_is_safe(tmp_path):
    cell = EcuCell(OWN).at_full_load(lambda it: it.force(speed=0, throttle=0))
    assert STANDING in run_with(tmp_path, cell)[0].reason
    ending, _ = carry_on(tmp_path, cell.restart())
    assert (ending.exit_code, cell.writes) == (4, [])
    assert STANDING in ending.reason
    assert "spark = " not in ending.reason.partition("last sent")[2].partition("It ended")[0]
    cell.demand |= {"speed": 1500, "throttle": 30}
    cell.position |= cell.demand
    assert park(tmp_path, cell.restart())[0].exit_code == 0
    cell.demand["throttle"] = cell.position["throttle"] = 0
    assert "last sent" not in park(tmp_path, cell.restart())[0].reason


def test_a_demand_is_named_though_the_cell_holds_the_engine_at_the_safe_point(tmp_path):
    cell = EcuCell(OWN).at_full_load(lambda it: it.force(speed=1500, throttle=30))
    ending, _ = run_with(tmp_path, cell)
    assert ending.exit_code == 3
    assert STANDING in ending.reason
    assert "bench.dyno was last sent" not in ending.reason


def left_at_full_load(folder, **tables):
    cell = EcuCell(OWN).at_full_load(lambda it: it.channels.update(mode=lambda _: 0))
    run_with(folder, cell, permits={"remote": "mode == 1"}, **tables)
    cell.channels["mode"] = lambda _: 1
    cell.connections.clear()
    return cell.restart()


def refuse(cell, bench):
    def connect(name):
        if name == bench:
            raise SetupError("a2l", "the ECU runs on page 0")

    cell.on_connect = connect


def silence(cell, _):
    cell.read_back = lambda name, read=cell.read_back: float("nan") if name == "throttle" else read(name)


def unplug(cell, bench):
    cell.down.add(bench)


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [(refuse, "cannot be set up: a2l: the ECU runs on page 0"), (unplug, "cannot connect")],
)
def test_park_takes_the_other_benches_home_without_the_ecu(tmp_path, mishap, cause):
    mishap(cell := left_at_full_load(tmp_path), "ecu")
    curve = list(cell.curve)
    ending, run = park(tmp_path, cell)
    assert (ending.exit_code, run.state, cell.demand, cell.curve) == (4, "unsafe", SAFE, curve)
    assert max(map(lead_of, cell.writes)) <= 1
    assert f"bench.ecu: {cause}" in ending.reason
    assert "KL in bench.ecu still holds setpoints" in ending.reason
    assert mishap is unplug or cell.connections["ecu"] == 1
    cell.on_connect, cell.down = lambda _: None, set()
    assert (park(tmp_path, cell.restart())[0].exit_code, cell.curve) == (0, OWN)


@pytest.mark.parametrize("mishap", [refuse, unplug, silence])
def test_park_keeps_the_interlocks_with_a_bench_where_it_was_last_sent(tmp_path, mishap):
    cell = left_at_full_load(tmp_path, interlocks={"lugging": "throttle <= 50 or speed >= 3000"})
    mishap(cell, "pedal")
    ending, _ = park(tmp_path, cell)
    assert ending.exit_code == 4
    assert STANDING in ending.reason
    assert {it.device for it in cell.writes} <= {"dyno"}
    assert cell.demand["speed"] >= 3000


@pytest.mark.parametrize("mishap", [refuse, unplug, silence])
def test_park_keeps_the_speed_under_a_load_that_it_cannot_take_off(tmp_path, mishap):
    mishap(cell := left_at_full_load(tmp_path), "pedal")
    speed = cell.demand["speed"]
    ending, _ = park(tmp_path, cell)
    assert (ending.exit_code, cell.demand["speed"]) == (4, speed)
    assert speed > SAFE["speed"]
    assert STANDING in ending.reason


def test_park_sends_nothing_if_the_permit_is_on_the_bench_that_refuses(tmp_path):
    refuse(cell := left_at_full_load(tmp_path), "dyno")
    ending, _ = park(tmp_path, cell)
    assert (ending.exit_code, cell.writes) == (4, [])
    assert "the permits cannot be read" in ending.reason


def test_park_names_a_meter_that_refuses(tmp_path):
    meter = {"driver": "fake", "name": "meter", "writes": [], "reads": []}
    refuse(cell := left_at_full_load(tmp_path, bench=TABLES["bench"] | {"meter": meter}), "meter")
    ending, _ = park(tmp_path, cell)
    assert (ending.exit_code, cell.demand, cell.curve) == (3, SAFE, OWN)
    assert "bench.meter: cannot be set up" in ending.reason


@pytest.mark.parametrize("again", [park, carry_on])
def test_a_node_that_no_setpoint_explains_is_left_alone_and_named_once(tmp_path, again):
    cell = left_at_full_load(tmp_path)
    cell.curve[4] = 50
    cell.demand["throttle"] = cell.position["throttle"] = 30
    ending, run = again(tmp_path, cell)
    assert (ending.exit_code, cell.curve) == (3, [*OWN[:4], 50]), ending.reason
    assert "50 at 90 (was 15)" in reasons(run, "not put back")[0]
    assert "someone else has changed KL" in ending.reason
    assert not run.facts["overwritten"]
    assert again(tmp_path, cell.restart())[0].exit_code == 0
