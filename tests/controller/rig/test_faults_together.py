"""A fault that meets another one, a base, a function, or the putting back of a map."""

import math
import random

import pytest

from controller.clock import VirtualTimeLoop
from tests.controller.rig.test_spread_engine import failing_disk
from tests.support.base_cell import BaseCell
from tests.support.fake_bench import calibrate, carry_on, park
from tests.support.fake_ecu import AXIS, SPARK
from tests.support.spread_cell import OWN, POINT, SpreadCell

THREE = {"dyno": ["speed"], "pedal": ["throttle"], "ecu": ["spark"]}
MILD = (10, 10, 12, 14, 15)
LIMITS = {"knock": {"max": 1}, "oil": {"min": 1.5}}


def most_knock(cell):
    return max(it.knock for it in cell.history)


def test_a_bench_that_has_just_reconnected_goes_home_when_another_is_taken_over(tmp_path):
    def act(cell):
        cell.unplug("dyno", 4)
        cell.unplug("pedal", 4)
        cell.force(speed=2500)

    cell = SpreadCell(MILD, **THREE).at_full_load(act)
    ending, _ = cell.run(tmp_path)
    assert cell.demand["throttle"] == 30, ending.reason


@pytest.mark.parametrize("kind", ["blind", "echo"])
def test_a_retreat_puts_no_node_back_under_a_throttle_that_is_still_open(tmp_path, kind):
    cell = SpreadCell(
        dyno=["speed"], ecu=["spark"], **{"blind" if kind == "blind" else "pedal": ["throttle"]}
    )
    cell.lags_s["throttle"] = 1.5
    if kind == "echo":
        cell.read_back = lambda it, read=cell.read_back: cell.demand[it] if it == "throttle" else read(it)
    cell.at_full_load(lambda it: it.channels.update(oil=lambda _: 0.5), 0.2)
    cell.run(tmp_path, limits=LIMITS | {"oil": {"min": 1.5, "action": "stop"}})
    assert most_knock(cell) <= 1


def test_the_conditions_stay_while_a_spark_that_is_sent_as_a_value_is_out_of_reach(tmp_path):
    cell = BaseCell("value", dyno=["speed", "throttle"], pedal=["spark"])
    cell.when(lambda it: it.position["spark"] > 35.5, lambda it: it.unplug("pedal", 8), 2)
    ending, _ = cell.run(tmp_path, [(4500, 30, 36)], budget=2)
    assert most_knock(cell) <= 1, (ending, sum(it.knock > 1 for it in cell.history) / 10)


def test_a_node_that_is_retarded_during_the_run_is_not_overwritten_with_the_old_base(tmp_path):
    (tmp_path / "base.dcm").write_text(
        f"KENNLINIE KL 5\n ST/X {' '.join(map(str, AXIS))}\n WERT {' '.join(map(str, MILD))}\nEND\n"
    )
    cell = SpreadCell(MILD, dyno=["speed"], pedal=["throttle"], ecu=["spark"])
    del cell.benches["dyno"]
    cell.when(lambda _: True, lambda it: it.curve.__setitem__(slice(3, 5), [5, 6]), 3)
    tables = cell.tables() | {
        "base": {"file": "base.dcm"},
        "conditions": {"throttle": {"values": [30, 70], "safe": 30, "max_step": 5}},
        "actuators": {"spark": {key: it for key, it in SPARK.items() if key != "safe"} | {"base": "KL"}},
        "policy": {"maps": [["none"] * 2]},
    }
    ending, _ = calibrate(tmp_path, cell, [[70, 15]] * 3, **tables)
    assert ending.exit_code != 0, cell.most_spark_beyond(69)


def test_the_speed_falls_no_further_once_that_has_crossed_another_limit(tmp_path):
    def act(cell):
        cell.channels.update(oil=lambda _: 0.5, knock=lambda it: 3.0 * (it.position["speed"] < 3900))

    cell = SpreadCell(MILD, **THREE).at_full_load(lambda it: it.unplug("pedal")).at_full_load(act, 6)
    cell.run(tmp_path, limits=LIMITS)
    assert cell.demand["speed"] >= 3750


BENCH = """
import builtins

def evaluate(sent):
    return {"ping": builtins.spread_cell.ping()}
"""


async def call_at_once(_, function):
    return function()


def beside_a_function(folder, monkeypatch, cell, writes, **more):
    monkeypatch.setattr("builtins.spread_cell", cell, raising=False)
    monkeypatch.setattr("controller.launch.sessions.loop_for", lambda virtual: VirtualTimeLoop)
    monkeypatch.setattr("drivers.python._Caller.call", call_at_once)
    (folder / "bench.py").write_text(BENCH)
    tables = cell.tables()
    tables["bench"]["function"] = {"driver": "python", "target": "bench.py:evaluate"}
    tables["actuators"] |= {"cam": {"min": 0, "max": 10, "safe": 0, "max_step": 5}} if writes else {}
    tables["limits"] = {"ping": {"max": 1}}
    return cell.run(folder, [(*POINT, 5) if writes else POINT], **tables | more)


@pytest.mark.parametrize("writes", [True, False])
def test_putting_back_is_watched_by_a_limit_that_a_function_measures(tmp_path, monkeypatch, writes):
    cell = SpreadCell((30, 30, 12, 14, 15), **THREE)
    cell.ping = lambda: 3.0 * (cell.spark() > 20 and cell.now > 40)
    ending, run = beside_a_function(tmp_path, monkeypatch, cell, writes)
    assert (ending.exit_code != 0, cell.ping()) == (True, 0), (ending, run.crossings())


def test_an_own_value_out_of_range_does_not_break_the_ending_beside_a_function(tmp_path, monkeypatch):
    cell = SpreadCell((42, 42, 12, 14, 15), **THREE)
    cell.ping = lambda: 0.0
    monkeypatch.setitem(SPARK, "max_step", 4)
    ending, _ = beside_a_function(tmp_path, monkeypatch, cell, True, channels={"ping": {"delay_s": 0.5}})
    assert ending.exit_code == 0, ending


@pytest.mark.parametrize("again", [park, carry_on])
def test_after_a_full_disk_the_setpoints_that_cannot_be_told_from_a_trim_are_named(tmp_path, again):
    cell = SpreadCell(**THREE).at_full_load(lambda it: setattr(it, "is_disk_full", True))
    cell.when(
        lambda it: getattr(it, "is_disk_full", 0) and it.demand["throttle"] < 86, lambda it: it.unplug("ecu")
    )
    with failing_disk(cell):
        assert cell.run(tmp_path)[0].exit_code == 4
    cell.down.clear()
    ending, _ = again(tmp_path, cell.restart())
    left = [own for own, it in zip(OWN, cell.curve, strict=True) if it != own]
    assert (ending.exit_code, bool(left)) == (3, True)
    assert all(f"(was {it:g})" in ending.reason for it in left), ending.reason


def test_park_keeps_a_retard_of_all_the_nodes_that_a_crash_left(tmp_path):
    cell = SpreadCell(**THREE).at_full_load(lambda it: it.unplug("ecu"))
    assert cell.run(tmp_path)[0].exit_code == 4
    cell.down.clear()
    cell.curve[:] = trimmed = [it - 6 * (it != own) for own, it in zip(OWN, cell.curve, strict=True)]
    ending, _ = park(tmp_path, cell.restart())
    assert (ending.exit_code, list(cell.curve)) == (3, trimmed)


def test_a_trim_of_a_node_on_the_way_home_is_kept_and_does_not_strand_the_throttle(tmp_path):
    def act(cell):
        cell.curve[2] -= 0.25
        cell.channels.update(oil=lambda it: 0.5 if it.position["throttle"] > 40 else 4.0)

    cell = SpreadCell(MILD, dyno=["speed"], ecu=["throttle", "spark"]).at_full_load(act)
    cell.run(tmp_path, limits=LIMITS | {"oil": {"min": 1.5, "action": "stop"}})
    assert (cell.demand["throttle"], cell.demand["speed"]) == (30, 1500)
    assert tuple(cell.curve) == (10, 10, 11.75, 14, 15)


@pytest.mark.parametrize("is_retreat", [False, True])
def test_a_node_that_is_retarded_ahead_of_a_way_back_is_not_advanced_again_and_is_named(tmp_path, is_retreat):
    def act(cell):
        if is_retreat:
            cell.channels.update(oil=lambda it, at=cell.now: 0.5 if it.now < at + 1 else 4)
        cell.when(lambda it: it.demand["throttle"] < 86, lambda it: it.curve.__setitem__(2, 3))
        cell.when(lambda it: it.curve[2] == 3, lambda it: it.when(lambda it: it.curve[2] != 3, seen.append))

    cell, seen = SpreadCell(MILD, **THREE).at_full_load(act), []
    ending, _ = cell.run(tmp_path, limits=LIMITS)
    assert (ending.exit_code, tuple(cell.curve), seen) == (3, (10, 10, 3, 14, 15), [])
    assert "someone else has changed KL at 50 from 12 to 3" in ending.reason


@pytest.mark.parametrize("seed", range(3))
def test_a_wild_readback_of_the_map_does_not_uncover_the_way_home(tmp_path, seed):
    cell, dice = SpreadCell((10, 10, 30, 30, 36), **THREE), random.Random(seed)
    cell.knock = lambda: max(cell.spark() - 18, 0) / 6 * (cell.position["throttle"] > 45)
    cell.read_back = lambda it, true=cell.read_back: (
        true(it)
        - 3 * (it == "spark" and bool(cell.down) and cell.position["throttle"] > 32 and dice.random() < 0.5)
    )
    cell.at_full_load(lambda it: it.unplug("dyno", 6)).run(tmp_path)
    assert most_knock(cell) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_recovers_through_its_noise_is_not_blamed_on_the_ecus_values(tmp_path, seed):
    def oil(cell):
        home_at.append(cell.now if cell.position["speed"] < 1540 else math.inf)
        return 1.4 + 0.05 * max(cell.now - min(home_at), 0) + dice.gauss(0, 0.02)

    home_at, dice = [], random.Random(seed)
    cell = SpreadCell((21,) * 5, **THREE).at_full_load(lambda it: it.channels.update(oil=oil))
    ending, _ = cell.run(tmp_path, limits=LIMITS | {"oil": {"min": 1.5, "action": "stop"}})
    assert (ending.exit_code, tuple(cell.curve)) == (3, (21,) * 5)


@pytest.mark.parametrize("every", [2, 8])
def test_putting_back_stops_at_a_limit_that_is_crossed_on_and_off(tmp_path, every):
    def knock(cell):
        return 2.0 * (cell.spark() > 13 and round(10 * cell.now) % every == 0)

    cell = SpreadCell((21,) * 5, **THREE)
    cell.at_full_load(
        lambda it: it.when(lambda it: it.position["speed"] < 1540, lambda it: it.channels.update(knock=knock))
    )
    ending, _ = cell.run(tmp_path)
    assert (ending.exit_code, cell.spark()) == (4, pytest.approx(10))
    assert "own values cross a limit" in ending.reason


def test_park_takes_back_the_throttle_when_the_stop_has_also_switched_off_the_dyno(tmp_path):
    cell = SpreadCell(dyno=["speed"], ecu=["throttle", "spark"])
    cell.at_full_load(lambda it: (it.force(speed=0, throttle=0), it.unplug("dyno"))).run(tmp_path)
    ending, _ = park(tmp_path, cell.restart())
    assert [it.demand["throttle"] for it in cell.writes if "throttle" in it.demand][-1:] == [30], (
        ending.reason
    )


def test_one_wild_sample_while_putting_back_does_not_leave_the_map_overwritten(tmp_path):
    cell = SpreadCell((17,) * 5, **THREE)

    def spike(cell):
        cell.channels.update(oil=lambda it, at=cell.now: 0.5 if it.now < at + 0.15 else 4.0)

    cell.at_full_load(
        lambda it: it.when(lambda it: it.position["speed"] < 1540 and it.spark() > 11, spike, 0.3)
    )
    ending, _ = cell.run(tmp_path, limits=LIMITS)
    assert "own values cross a limit" not in ending.reason


def test_a_limit_that_answers_late_to_putting_back_returns_to_the_safe_value(tmp_path):
    cell = SpreadCell((16,) * 5, **THREE)

    def heat(cell):
        cell.channels.update(knock=lambda it: 2.0 * (it.spark() > 15))

    cell.at_full_load(
        lambda it: it.when(lambda it: it.position["speed"] < 1540 and it.spark() > 15, heat, 1.5)
    )
    ending, _ = cell.run(tmp_path)
    assert cell.spark() == pytest.approx(10), ending


def test_a_healthy_campaign_with_a_map_and_a_function_that_measures_a_limit_exits_0(tmp_path, monkeypatch):
    cell = SpreadCell(MILD, **THREE)
    cell.ping = lambda: 0.0
    ending, _ = beside_a_function(tmp_path, monkeypatch, cell, True)
    assert ending.exit_code == 0, ending


@pytest.mark.parametrize("again", [park, carry_on])
@pytest.mark.parametrize("bench", ["person", "blind"])
def test_after_a_fallen_permit_an_unseen_throttle_is_still_taken_to_be_open(tmp_path, bench, again):
    cell = SpreadCell(dyno=["speed"], ecu=["spark"], **{bench: ["throttle"]})
    cell.lags_s["throttle"] = 1.0
    cell.at_full_load(lambda it: it.channels.update(mode=lambda _: 0), 3)
    assert cell.run(tmp_path, permits={"remote": "mode == 1"})[0].exit_code == 4
    cell.channels["mode"], cell.history = lambda _: 1, []
    again(tmp_path, cell.restart())
    lowered = [it for it in cell.writes if it.demand.get("speed", 4500) < 4500][:1]
    assert (most_knock(cell) <= 1, [it for it in lowered if it.position["throttle"] > 40]) == (True, []), (
        most_knock(cell)
    )
