"""Every way follows the base. Here `a` is the speed, and `b` has a base that is far from straight."""

import numpy as np
import pytest

from controller.journal.records import State
from tests.support.fake_bench import Cell, calibrate, rows

DCM = "KENNLINIE B 4\n ST/X 2 4 5 8\n WERT 7 7 2 4\nEND\n"
TWO_BENCHES = {
    "dyno": {"driver": "fake", "name": "dyno", "writes": ["a"], "reads": ["cost", "heat"]},
    "ecu": {"driver": "fake", "name": "ecu", "writes": ["b"], "reads": []},
}
each_way_of_sending = pytest.mark.parametrize("send", ["value", "offset"])


def base(a):
    return float(np.interp(a, [2, 4, 5, 8], [7, 7, 2, 4]))


def recalibrate(folder, send, points, start_at=2.0, **cell):
    """The ending, the run and the cell. `cell.offsets` gives the speed and offset of each write."""
    (folder / "base.dcm").write_text(DCM)
    added = base if send == "value" else lambda a: 0.0
    cell = Cell(start={"a": start_at, "b": added(start_at)}, **cell)
    cell.offset = lambda: cell.b - added(cell.a)
    ending, run = calibrate(
        folder,
        cell,
        [[a, base(a) + offset] for a, offset in np.roll(points, 2, axis=0).tolist()],  # After the base's own.
        policy={"maps": [["none"] * 3]},
        budget=3 + len(points),
        base={"file": "base.dcm"},
        conditions={"a": {"values": [2, 6, 8], "safe": 2, "max_step": 1, "role": "speed"}},
        actuators={"b": {"base": "B", "around": [-2, 3], "min": 0, "max": 10, "max_step": 1, "send": send}},
        bench=TWO_BENCHES,
    )
    cell.offsets = [(it["a"], round(it["b"] - added(it["a"]), 6)) for it in cell.received[::2]]
    return ending, run, cell


@each_way_of_sending
def test_the_speed_changes_only_on_the_base_and_within_max_step(tmp_path, send):
    ending, run, cell = recalibrate(tmp_path, send, [(8, 3), (6, -2), (2, 1)], start_at=7.0)
    assert ending.exit_code == 0
    assert [it.setpoints["b"] for it in run.points[:6]] == pytest.approx([7, base(6), 4, 7, base(6) - 2, 8])
    assert {offset for a, offset in cell.offsets if a not in (2, 6, 8)} == {0}
    assert np.abs(np.diff([base(a) + offset for a, offset in cell.offsets])).max() <= 1 + 1e-6
    assert cell.offsets[-1] == (2, 0)


@each_way_of_sending
def test_a_retreat_that_would_add_speed_goes_home_along_the_base(tmp_path, send):
    def heat(cell):
        return 120 if cell.a == 6 and cell.offset() > 1.5 else 50

    ending, run, cell = recalibrate(tmp_path, send, [(6, 3), (8, 0.5), (8, 1)], heat=heat)
    assert (ending.exit_code, rows(run)[3]) == (0, "search limit")
    way = cell.offsets[cell.offsets.index((6, 2)) :]
    way = way[: way.index((2, 0))]
    assert [offset for _, offset in way] == [2, 1, *[0] * (len(way) - 2)]


def taking_the_dyno(to):
    def script(cell):
        if cell.a == 8 and cell.offset() == 3:
            cell.stuck.add("a")
        if "a" in cell.stuck:
            cell.position["a"] = max(cell.a - 0.1, to)

    return script


@each_way_of_sending
def test_when_someone_else_holds_the_speed_the_actuator_goes_to_the_base_there(tmp_path, send):
    ending, _, cell = recalibrate(tmp_path, send, [(8, 3), (8, 1), (8, 2)], script=taking_the_dyno(5))
    assert (ending.state, cell.a, cell.offset()) == (State.UNSAFE, 5, pytest.approx(0))


@each_way_of_sending
def test_when_the_cell_takes_the_speed_home_the_actuator_goes_along(tmp_path, send):
    ending, _, cell = recalibrate(tmp_path, send, [(8, 3), (8, 1), (8, 2)], script=taking_the_dyno(2))
    assert (ending.state, cell.a, cell.offset()) == (State.STOPPED, 2, 0)


@each_way_of_sending
def test_the_speed_goes_home_when_the_ecu_is_lost_and_the_ecu_then_follows_in_steps(tmp_path, send):
    def script(cell):
        if cell.a == 8 and cell.offset() == 3 and cell.connections["ecu"] == 1:
            cell.down.add("ecu")
        if cell.a == 2:
            cell.down.clear()

    ending, _, cell = recalibrate(tmp_path, send, [(8, 3), (8, 1), (8, 2)], script=script)
    assert (ending.exit_code, cell.connections["ecu"] > 1, cell.a, cell.offset()) == (0, True, 2, 0)
    assert cell.longest_step() <= 1 + 1e-6
