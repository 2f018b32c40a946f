import pytest

from simulators.diesel import Diesel
from simulators.engine import Engine, KnockingEngine
from simulators.torque_mode import TorqueMode, on_dyno


@pytest.mark.parametrize("family", [Engine, KnockingEngine])
def test_the_engine_gives_the_load_that_was_sent_whatever_came_before(family):
    engine, dyno = family(3), TorqueMode(family(3))
    for speed, load, spark in [(1500, 2, 20), (4500, 15, 15), (4500, 14.9, 15), (2500, 8, 5), (2500, 11, 12)]:
        read = dyno.steady({"speed": speed, "load": load, "spark": spark})
        valves = {name: read[name] for name in ("throttle", "wastegate")}
        assert engine.steady({"speed": speed, "spark": spark, **valves})["bmep"] == pytest.approx(load)
        assert valves["throttle"] == 100 or valves["wastegate"] == 100


def test_a_load_beyond_reach_leaves_the_pedal_at_its_stop():
    read = TorqueMode(Engine()).steady({"speed": 1200, "load": 20})
    assert (read["throttle"], read["wastegate"]) == (100, 0)
    assert read["bmep"] < 12


def test_a_wastegate_that_the_campaign_sets_is_left_to_it():
    dyno = on_dyno(Engine(), {"load", "wastegate"})
    shut, wide = (dyno.steady({"speed": 3500, "load": 7, "wastegate": it}) for it in (10, 100))
    assert shut["bmep"] == pytest.approx(7) == wide["bmep"]
    assert shut["throttle"] < wide["throttle"]


@pytest.mark.parametrize(
    ("engine", "held"), [(Engine(), {"speed"}), (Engine(), {"load", "throttle"}), (Diesel(), {"load"})]
)
def test_any_other_engine_is_left_as_it_is(engine, held):
    assert on_dyno(engine, held) is engine
