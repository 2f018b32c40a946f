"""An ECU's own calibration may be what the campaign's rules forbid. Putting it back must not break them."""

from dataclasses import replace

import pytest

from controller.journal.records import State
from dynotune.presenting.console.summaries import describe_run
from tests.support.fake_bench import calibrate, park
from tests.support.fake_ecu import ECU_TABLES, SPARK, EcuCell

HOT = [10, 10, 12, 14, 34]
MILD = [10, 10, 12, 14, 15]
POINT = [4500, 90, 8]
TABLES = ECU_TABLES | {"interlocks": {"knock": "throttle < 80 or spark <= 25"}}


def hand_on_the_pedal(cell):
    cell.force(throttle=97)


def run_with(folder, cell, **tables):
    return calibrate(folder, cell, [POINT], **TABLES | tables)


@pytest.mark.parametrize(
    "mishap",
    [lambda it: it.force(speed=3000), lambda it: it.down.add("dyno")],
    ids=["taken over", "lost"],
)
def test_the_load_comes_off_before_the_nodes_are_put_back(tmp_path, mishap):
    cell = EcuCell(HOT).at_full_load(mishap)
    run_with(tmp_path, cell)
    assert cell.most_spark_beyond(80) <= 15
    assert cell.curve == cell.own


def test_a_slow_map_does_not_keep_the_load_on(tmp_path):
    cell = EcuCell(MILD).at_full_load(lambda it: it.force(speed=3000))
    run_with(tmp_path, cell, actuators=TABLES["actuators"] | {"spark": SPARK | {"max_rate": 0.5}})
    first = next(it for it in cell.sent_after(cell.forced_at) if it.demand.get("throttle", 90) < 90)
    assert first.time - cell.forced_at < 3


@pytest.mark.parametrize("own", [HOT, MILD])
def test_under_a_load_that_someone_else_holds_the_nodes_wait_for_park(tmp_path, own):
    cell = EcuCell(own).at_full_load(hand_on_the_pedal)
    ending, _ = run_with(tmp_path, cell)
    assert cell.most_spark_beyond(80) <= 15
    assert cell.most_spark_beyond(89) <= 10
    assert ending.state is State.UNSAFE
    assert "KL in bench.ecu still holds setpoints" in ending.reason
    assert park(tmp_path, cell.restart())[0].exit_code == 0
    assert cell.most_spark_beyond(80) <= 15
    assert cell.most_spark_beyond(89) <= 10
    assert cell.curve == cell.own


def test_after_an_emergency_stop_all_nodes_are_put_back(tmp_path):
    cell = EcuCell(HOT).at_full_load(lambda it: it.force(speed=0, throttle=0))
    run_with(tmp_path, cell)
    assert cell.curve == cell.own


def test_the_ecus_own_value_at_the_safe_point_may_be_out_of_range(tmp_path):
    cell = EcuCell([41, 41, 12, 14, 15])
    assert run_with(tmp_path, cell)[0].exit_code == 0
    assert cell.curve == cell.own


def test_a_campaign_goes_on_after_its_load_was_out_of_reach(tmp_path):
    def cut(cell):
        cell.down.add("pedal")
        cell.when(lambda _: True, lambda it: it.down.clear(), after_s=2)

    cell = EcuCell(HOT).at_full_load(cut)
    assert run_with(tmp_path, cell)[0].exit_code == 0
    assert cell.most_spark_beyond(80) <= 15
    assert cell.curve == cell.own


def test_the_status_of_a_crashed_run_names_the_maps_and_park(tmp_path):
    _, run = run_with(tmp_path, EcuCell(HOT).at_full_load(hand_on_the_pedal))
    status = describe_run(replace(run, state=State.CRASHED))
    assert "KL in bench.ecu still holds setpoints. Check the engine, then use dynotune park" in status
