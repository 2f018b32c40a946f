"""Endings at which something is out of reach. They do what can be done, and name the rest."""

import pytest

from tests.support.fake_bench import calibrate, carry_on, park
from tests.support.fake_ecu import ECU_TABLES, EcuCell

OWN = [10, 10, 12, 14, 15]
BENCHES = ECU_TABLES["bench"]
TABLES = ECU_TABLES | {"bench": BENCHES | {"pedal": BENCHES["pedal"] | {"beats": False}}}
STANDING = "bench.pedal was last sent throttle = 90 (safe: 30), which would act at the next start"


def run_with(folder, cell, **tables):
    return calibrate(folder, cell, [[4500, 90, 8]], **TABLES | tables)


@pytest.mark.parametrize("again", [park, carry_on])
def test_a_demand_that_outlasts_an_emergency_stop_is_named_until_it_is_safe(tmp_path, again):
    cell = EcuCell(OWN).at_full_load(lambda it: it.force(speed=0, throttle=0))
    assert STANDING in run_with(tmp_path, cell)[0].reason
    ending, _ = again(tmp_path, cell.restart())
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
