"""The speed on one bench, the load on another and the spark in a map. Judged by what the benches receive."""

import math
import tempfile
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.journal import Journal, read_journal
from drivers.files.errors import InputError
from tests.support.fake_bench import calibrate, carry_on, park
from tests.support.fake_ecu import AXIS, SPARK
from tests.support.hostile_cell import MAX_STEP, SAFE, TABLES
from tests.support.spread_cell import OWN, POINT, SpreadCell

LOAD_IN_ECU = {"dyno": ["speed"], "ecu": ["throttle", "spark"]}
LOAD_ON_DYNO = {"dyno": ["speed", "throttle"], "ecu": ["spark"]}
THREE = {"dyno": ["speed"], "pedal": ["throttle"], "ecu": ["spark"]}
MILD = (10, 10, 12, 14, 15)


def at_the_point(cell, act):
    return cell.at_full_load(lambda it: (setattr(it, "event_at", it.now), act(it)))


def most(cell, name, since=0.0):
    return max(getattr(it, name) for it in cell.history if it.time >= since)


def is_home(cell):
    return cell.demand | SAFE == cell.demand and tuple(cell.curve) == tuple(cell.own)


@pytest.mark.parametrize("duration_s", [8, 18])
def test_the_speed_stays_while_the_throttles_ecu_is_away(tmp_path, duration_s):
    cell = at_the_point(SpreadCell(dyno_watchdog_s=2, **LOAD_IN_ECU), lambda it: it.unplug("ecu", duration_s))
    ending, run = cell.run(tmp_path)
    assert min(it.speed for it in cell.history if 0 < it.time - cell.event_at < duration_s) > 4450
    assert (ending.exit_code, run.evaluations, is_home(cell), cell.lugging_writes()) == (0, 2, True, [])


@pytest.mark.parametrize("act", [lambda it: it.unplug("ecu"), lambda it: it.curve.__setitem__(4, 12)])
def test_it_stays_for_good_if_that_ecu_is_lost_or_its_spark_is_trimmed(tmp_path, act):
    cell = at_the_point(SpreadCell(**LOAD_IN_ECU), act)
    ending, _ = cell.run(tmp_path)
    assert (ending.exit_code, cell.demand["speed"], cell.lugging_writes()) == (4, 4500, [])
    assert "bench.ecu was last sent throttle = 90" in ending.reason


@pytest.mark.parametrize(("helps", "lowest"), [(True, 3500), (False, 4250)])
def test_a_crossed_limit_lowers_the_speed_under_a_lost_load_only_while_that_helps(tmp_path, helps, lowest):
    def oil(cell):
        return 1.5 + (3600 - cell.position["speed"] if helps else cell.position["speed"] - 4600) / 1000

    cell = at_the_point(SpreadCell(**THREE), lambda it: it.unplug("pedal"))
    cell.at_full_load(lambda it: it.channels.update(oil=oil), after_s=6)
    assert cell.run(tmp_path, limits={"oil": {"min": 1.5}})[0].exit_code == 4
    assert cell.demand["speed"] == lowest


def test_a_person_takes_the_load_off_before_the_speed_falls(tmp_path):
    cell = SpreadCell(dyno=["speed"], person=["throttle"], ecu=["spark"])
    ending, _ = cell.run(tmp_path, interlocks={"lugging": "throttle <= 50 or speed >= 3000"})
    assert (ending.exit_code, is_home(cell), cell.lugging_writes(), most(cell, "knock")) == (0, True, [], 0)


def test_a_retreat_of_the_spark_does_not_wait_for_that_person(tmp_path):
    cell = SpreadCell(dyno=["speed"], person=["throttle"], ecu=["spark"])
    at_the_point(cell, lambda it: it.channels.update(knock=lambda it: 2.0 * (it.spark() > 15)))
    cell.run(tmp_path, limits={"knock": {"max": 1, "action": "stop"}})
    assert (
        next(it.time for it in cell.history if it.time > cell.event_at and it.spark < 15) < cell.event_at + 1
    )


@pytest.mark.parametrize(("duration_s", "code"), [(6, 0), (math.inf, 4)])
def test_proven_spark_stays_while_the_dyno_is_away_with_the_load_on(tmp_path, duration_s, code):
    cell = at_the_point(SpreadCell(**LOAD_ON_DYNO), lambda it: it.unplug("dyno", duration_s))
    ending, _ = cell.run(tmp_path)
    assert (ending.exit_code, most(cell, "knock")) == (code, 0)
    assert {it.spark for it in cell.history if 0 < it.time - cell.event_at < min(duration_s, 60)} == {18}


def test_putting_back_is_paced_and_logged(tmp_path):
    cell = SpreadCell((17, 17, 17, 17, 17), **THREE)
    assert cell.run(tmp_path)[0].exit_code == 0
    rises = [(b.time, b.spark) for a, b in pairwise(cell.history) if b.spark != a.spark][-4:]
    assert [spark for _, spark in rises] == pytest.approx([12, 14, 16, 17])
    assert min(b[0] - a[0] for a, b in pairwise(rises)) >= 0.99
    with read_journal(tmp_path / "run") as journal:
        assert [it.setpoints["spark"] for it in journal.steps()][-4:] == pytest.approx([12, 14, 16, 17])


def test_putting_back_stops_at_a_limit_and_returns_to_the_safe_value(tmp_path):
    cell = SpreadCell((22, 22, 12, 14, 15), **THREE)
    cell.channels["knock"] = lambda it: (
        2.0 * (it.spark() > 15 and it.position["throttle"] < 35 and it.now > 30)
    )
    ending, run = cell.run(tmp_path)
    assert (ending.exit_code, cell.spark(), most(cell, "spark", cell.now - 8)) == (4, pytest.approx(10), 16)
    assert "the ECU's own values cross a limit" in ending.reason
    assert run.crossings()["knock"].worst == 2


def failing_disk(cell):
    def write(journal, records, write=Journal.write):
        if getattr(cell, "is_disk_full", False):
            raise OSError("disk full")
        write(journal, records)

    return mock.patch.object(Journal, "write", write)


def fill_disk(cell):
    cell.is_disk_full = True


@pytest.mark.parametrize("benches", [LOAD_IN_ECU, LOAD_ON_DYNO])
def test_a_full_disk_ends_at_the_safe_point_with_the_map_put_back(tmp_path, benches):
    cell = SpreadCell(**benches).when(lambda it: it.demand["throttle"] > 70, fill_disk)
    with failing_disk(cell):
        ending, _ = cell.run(tmp_path, [POINT, POINT])
    assert (ending.exit_code, is_home(cell), cell.lugging_writes(), most(cell, "knock")) == (3, True, [], 0)


def test_with_silent_readbacks_the_steps_home_are_paced_by_the_clock(tmp_path):
    cell = at_the_point(SpreadCell(**THREE), lambda it: it.silent.add("throttle"))
    cell.run(tmp_path)
    sent = [it for it in cell.sent_after(cell.event_at) if it.device == "pedal"]
    steps = [b.time for a, b in pairwise(sent) if a.demand != b.demand]
    assert len(steps) == 11
    assert min(b - a for a, b in pairwise(steps)) >= 0.99
    assert (cell.demand, cell.lugging_writes()) == (SAFE, [])


def test_a_retreat_paces_a_speed_whose_readback_may_only_echo(tmp_path):
    class Echoing(SpreadCell):
        def read_back(self, name):
            return self.demand[name] if name == "speed" else super().read_back(name)

    cell = at_the_point(Echoing(**THREE), lambda it: it.channels.update(oil=lambda _: 0.5))
    cell.run(tmp_path, limits={"oil": {"min": 1.5, "action": "stop"}})
    sent = [it for it in cell.sent_after(cell.event_at) if it.device == "dyno"]
    steps = [b.time for a, b in pairwise(sent) if a.demand != b.demand]
    assert (len(steps), min(b - a for a, b in pairwise(steps))) == (12, pytest.approx(1))


def test_after_an_emergency_stop_park_takes_back_the_demands_that_cannot_start_the_engine(tmp_path):
    cell = at_the_point(SpreadCell(**LOAD_IN_ECU), lambda it: it.force(speed=0, throttle=0))
    cell.run(tmp_path)
    ending, _ = park(tmp_path, cell.restart())
    assert {it.device for it in cell.writes if it.demand} == {"ecu"}
    assert (ending.exit_code, cell.demand["throttle"], tuple(cell.curve)) == (4, 30, OWN)
    assert "bench.dyno was last sent speed = 4500" in ending.reason
    assert "bench.ecu was last sent" not in ending.reason
    assert "bench.dyno was last sent speed = 4500" in park(tmp_path, cell.restart())[0].reason


def left_at_full_load(folder, point=(4500, 80, 18)):
    """A permit that falls leaves the ECU as a crash does. The last two nodes are overwritten."""
    cell = SpreadCell(MILD, **THREE)
    cell.when(
        lambda it: it.position["throttle"] > point[1] - 1, lambda it: it.channels.update(mode=lambda _: 0), 3
    )
    cell.run(folder, [point], permits={"remote": "mode == 1"})
    cell.channels["mode"] = lambda _: 1
    return cell.restart()


@pytest.mark.parametrize(
    "loaded",
    [(11, 11, 13, 15, 16), (10, 10, 12, 16, 17), (10, 11, 12, 18, 16)],
    ids=["all new", "new only where it was overwritten", "with the setpoint at one node"],
)
def test_park_leaves_a_calibration_whole_that_was_loaded_after_a_crash(tmp_path, loaded):
    cell = left_at_full_load(tmp_path)
    cell.curve[:] = loaded
    cell.script = lambda it: it.seen.add(tuple(it.curve))
    cell.seen = set()
    ending, run = park(tmp_path, cell)
    assert (ending.exit_code, cell.seen, cell.demand, run.facts["overwritten"]) == (3, {loaded}, SAFE, {})
    assert "at 90 (was 15)" in ending.reason


def test_an_edit_of_another_node_does_not_make_the_setpoints_someone_elses(tmp_path):
    cell = left_at_full_load(tmp_path)
    cell.curve[0] = 7
    assert (park(tmp_path, cell)[0].exit_code, cell.curve) == (0, [7, *MILD[1:]])


def test_a_calibration_that_is_loaded_while_the_link_is_down_is_a_takeover(tmp_path):
    def load(cell):
        cell.unplug("ecu", 3)
        cell.curve[:] = (9, 9, 9, 9, 9)

    cell = at_the_point(SpreadCell(**THREE), load)
    ending, _ = cell.run(tmp_path)
    assert (ending.exit_code, cell.curve, cell.demand) == (4, [9] * 5, SAFE)
    assert "another calibration has been loaded" in ending.reason


@pytest.mark.parametrize("is_resumed", [False, True])
def test_an_ecu_that_no_longer_holds_the_base_is_refused_before_any_write(tmp_path, is_resumed):
    (tmp_path / "base.dcm").write_text(
        f"KENNLINIE KL 5\n ST/X {' '.join(map(str, AXIS))}\n WERT {' '.join(map(str, MILD))}\nEND\n"
    )
    cell = SpreadCell(MILD, pedal=["throttle"], ecu=["spark"])
    tables = cell.tables() | {
        "base": {"file": "base.dcm"},
        "conditions": {"throttle": {"values": [30, 70], "safe": 30, "max_step": 5}},
        "actuators": {"spark": {key: it for key, it in SPARK.items() if key != "safe"} | {"base": "KL"}},
        "policy": {"maps": [["none"] * 2]},
    }
    if is_resumed:
        assert calibrate(tmp_path, cell, [[70, 15]] * 3, **tables)[0].exit_code == 0
    cell.restart().curve[3:] = 5, 6
    with pytest.raises(InputError, match=r"KL in bench.ecu .* 5 at 70 \(base: 14\); 6 at 90 \(base: 15\)"):
        carry_on(tmp_path, cell, 9) if is_resumed else calibrate(tmp_path, cell, [[70, 15]], **tables)
    assert (cell.writes, cell.curve) == ([], [*MILD[:3], 5, 6])


def stop_engine(cell):
    cell.force(speed=0, throttle=0)


LAYOUTS = [
    LOAD_IN_ECU,
    LOAD_ON_DYNO,
    THREE,
    {"dyno": ["speed"], "person": ["throttle"], "ecu": ["spark"]},
    {"dyno": ["speed"], "blind": ["throttle"], "ecu": ["spark"]},
    {"dyno": ["throttle"], "ecu": ["speed", "spark"]},
    {"person": ["speed"], "dyno": ["throttle"], "ecu": ["spark"]},
]
ACTS = {
    "dropout": lambda it, bench: it.unplug(bench, 6),
    "lost": lambda it, bench: it.unplug(bench),
    "silent": lambda it, bench: it.silent.update(it.benches[bench]),
    "stuck": lambda it, _: "throttle" in it.seen and it.stuck.add("throttle"),
    "hand": lambda it, _: "throttle" in it.seen and it.force(throttle=97),
    "trim": lambda it, _: it.curve.__setitem__(slice(None), [value - 3 for value in it.curve]),
    "emergency stop": lambda it, _: stop_engine(it),
    "disk": lambda it, _: fill_disk(it),
    "oil": lambda it, _: it.channels.update(oil=lambda _: 0.5),
    "spike": lambda it, _: it.channels.update(oil=lambda it, at=it.now: 0.5 if it.now < at + 0.25 else 4.0),
    "stop": lambda it, _: it.operator.stop(),
}


@settings(max_examples=40)
@given(
    benches=st.sampled_from(LAYOUTS),
    acts=st.lists(
        st.tuples(st.integers(2, 110), st.sampled_from([*ACTS]), st.integers(0, 2)), min_size=1, max_size=3
    ),
)
@example(LOAD_IN_ECU, [(38, "dropout", 1), (40, "disk", 0)])
@example(LOAD_ON_DYNO, [(38, "lost", 0), (42, "spike", 0)])
@example(THREE, [(38, "stop", 0), (39, "dropout", 1)])
def test_whatever_happens_to_whichever_bench(benches, acts):
    cell = SpreadCell(OWN, **benches)
    cell.seen = {name for bench, it in benches.items() if bench not in ("blind", "person") for name in it}
    low_oil_at = []
    cell.script = lambda it: it.channels["oil"](it) < 1.5 and low_oil_at.append(it.now)
    for at_s, act, number in acts:
        bench = [it for it in benches if it != "person"][number % (len(benches) - ("person" in benches))]
        cell.when(lambda _: True, lambda it, act=act, bench=bench: ACTS[act](it, bench), at_s)
    limits = {"knock": {"max": 1}, "oil": {"min": 1.5}}
    with tempfile.TemporaryDirectory() as folder, failing_disk(cell):
        ending, run = cell.run(Path(folder), limits=limits)
    assert "bug" not in ending.reason + "".join(it.name for it in run.events)

    # A hand shows only with the next sample, and not at all without a readback.
    taken_at = math.inf if cell.forced_at is None else cell.forced_at
    is_hidden = cell.silent or any(it in ("dropout", "lost") for _, it, _ in acts)
    for write in cell.lugging_writes():
        crossed_at = [*low_oil_at, *(it.time for it in cell.history if it.knock > 1)]
        is_called_for = any(0 <= write.time - it < 0.2 for it in crossed_at)
        is_unseen = write.time >= taken_at and (is_hidden or write.time < taken_at + 0.2)
        assert is_called_for or is_unseen or (cell.stuck and "throttle" in cell.silent), write
    for name, actuator in TABLES["actuators"].items():
        sent = [
            SAFE[name],
            *(it.demand[name] for it in cell.writes if name in it.demand and it.time < taken_at),
        ]
        assert all(actuator["min"] <= it <= actuator["max"] for it in sent)
        assert all(abs(b - a) <= 1.2 * MAX_STEP[name] for a, b in pairwise(sent))
    if all(it not in ("hand", "trim", "silent") for _, it, _ in acts):
        assert max(it.knock for it in cell.history if it.time < taken_at) <= 1
    if ending.exit_code != 4 and taken_at == math.inf:
        assert cell.demand | SAFE == cell.demand
        assert tuple(cell.curve) == OWN or any(it == "trim" for _, it, _ in acts)
    if ending.exit_code == 0 and any(it < cell.now - 0.2 for it in low_oil_at):
        assert "oil" in run.crossings()
