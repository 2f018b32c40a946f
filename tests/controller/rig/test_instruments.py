"""Slow instruments: started by a command, or called; at every point, or only at the promising ones."""

import sys

import pytest

from controller.rig.instruments import Fetch
from drivers.bench import Sample, Trigger
from drivers.files.errors import InputError
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, reasons, rows

POINTS = [[4, 4], [3, 2], [6, 5], [2, 4]]
"""The cost falls as a and b rise, so the second and the last are losers."""
SMOKE = {"smoke": {"max": 9}}
PROMISING = {"smoke": {"when": "promising"}}
CELL = """
moves, measurements = [], []

def move(setpoints):
    moves.append(setpoints["a"])
    return {"heat": 20 * setpoints["a"]}

def measure(setpoints):
    measurements.append(setpoints["a"])
    return {"cost": 20 - setpoints["a"] - setpoints["b"], "heat": 20 * setpoints["a"]}

def smoke(setpoints):
    measurements.append(setpoints["a"])
    return {"smoke": setpoints["a"]}
"""


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


class MeterCell(Cell):
    """Its smoke meter takes 30 s to find a, and shows the last result until then."""

    def __init__(self, takes_s=30):
        super().__init__(period_s=0.25, smoke=lambda _: self.result(), busy=lambda _: float(self.is_busy))
        self.takes_s, self.starts, self.shown = takes_s, [], 99.0

    @property
    def is_busy(self):
        return bool(self.starts) and self.now < self.starts[-1][0] + self.takes_s

    def result(self):
        if self.starts and not self.is_busy:
            self.shown = self.starts[-1][1]
        return self.shown

    def take_trigger(self, name, *, start):
        self.starts += [(self.now, self.a)] * start


def metered(**keys):
    trigger = {"meter": {"channels": ["smoke"], "ready": {"busy": 0}} | keys}
    return {"cell": {"driver": "fake", "reads": ["cost", "heat", "smoke", "busy"], "triggers": trigger}}


def test_an_instrument_is_fired_once_for_a_point_and_no_old_result_is_taken(tmp_path):
    cell = MeterCell()
    _, run = calibrate(tmp_path, cell, POINTS, bench=metered(), constraints=SMOKE)
    assert [a for _, a in cell.starts] == [it.measured["smoke"] for it in run.points] == [2, 4, 3, 6, 2, 6]
    assert run.points[1].durations_s["instruments"] == pytest.approx(30, abs=0.6)


def test_a_promising_channel_is_read_only_where_the_result_could_lie(tmp_path):
    cell = MeterCell()
    _, run = calibrate(tmp_path, cell, POINTS, bench=metered(), constraints=SMOKE, channels=PROMISING)
    assert [it.measured.get("smoke") for it in run.points] == [2, 4, None, 6, None, 6]
    assert (len(cell.starts), run.best().confirmed) == (4, True)


def test_a_limit_is_read_at_every_point_and_its_trip_is_left_behind(tmp_path):
    cell, limits = MeterCell(), {"smoke": {"max": 5}}
    ending, run = calibrate(tmp_path, cell, POINTS, bench=metered(), limits=limits, channels=PROMISING)
    assert rows(run) == [*["search ok"] * 3, "search limit", "search ok", "confirm ok"]
    assert (ending.exit_code, [a for _, a in cell.starts]) == (0, [2, 4, 3, 6, 2, 4])


def test_the_limits_are_watched_while_an_instrument_measures(tmp_path):
    cell = MeterCell()
    cell.channels["heat"] = lambda _: 150.0 if cell.a == 4 and cell.is_busy else 50.0
    _, run = calibrate(tmp_path, cell, POINTS[:1], bench=metered(), constraints=SMOKE)
    assert run.points[1].status == "limit"
    assert run.points[1].finished_s - cell.starts[1][0] < 1


def test_an_instrument_that_never_finishes_is_a_fault_that_names_it(tmp_path):
    cell = MeterCell(takes_s=1e9)
    ending, run = calibrate(tmp_path, cell, POINTS, bench=metered(timeout_s=40), constraints=SMOKE)
    assert (ending.exit_code, cell.position) == (3, SAFE)
    assert (
        reasons(run, "fault")[0]
        == "bench.cell.trigger.meter gave no result within timeout_s: it was not ready"
    )


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"ready": {}}, "give ready or wait_s"),
        ({"channels": ["soot"]}, 'channels: this bench reads no "soot"'),
    ],
)
def test_a_trigger_that_cannot_work_is_refused(tmp_path, keys, problem):
    with pytest.raises(InputError, match=problem):
        calibrate(tmp_path, MeterCell(), POINTS, bench=metered(**keys))


@pytest.mark.parametrize(
    ("keys", "said", "result"),
    [
        ({"ready": {"busy": 0}}, [(1, 0, 7), (2, 1, 7), (3, 0, float("nan")), (4, 0, 8), (5, 0, 9)], 8),
        ({"ready": {"busy": 0}}, [(-1, 1, 7), (1, 0, 7), (2, 0, 7)], None),
        ({"ready": {"busy": 0}, "wait_s": 2}, [(1, 0, 7), (2, 0, 8)], 8),
        ({"wait_s": 3}, [(1, 0, 7), (3.5, 1, 8)], 8),
    ],
)
def test_the_result_is_the_first_valid_value_that_cannot_be_old(keys, said, result):
    fetch = Fetch(Trigger(channels=["smoke"], **keys), started_at=0)
    for time, busy, smoke in said:
        fetch.hear(Sample(time, {"busy": busy, "smoke": smoke}))
    assert fetch.values.get("smoke") == result


def test_with_step_a_python_bench_is_asked_to_measure_only_at_the_points(tmp_path):
    (tmp_path / "cell.py").write_text(CELL)
    bench = {"cell": {"driver": "python", "target": "cell.py:measure", "step": "cell.py:move"}}
    ending, run = calibrate(tmp_path, Cell(), [[4, 2], [9, 2]], bench=bench)
    module = sys.modules["_dynotune_bench_cell"]
    assert (ending.exit_code, rows(run)) == (0, ["search ok", "search ok", "search limit", "confirm ok"])
    assert (module.measurements, max(module.moves), module.moves[-1]) == ([2, 4, 4], 5, 2)


def test_a_meter_that_is_a_function_is_called_for_no_loser(tmp_path):
    (tmp_path / "meter.py").write_text(CELL)
    bench = {"cell": {"driver": "fake"}, "meter": {"driver": "python", "target": "meter.py:smoke"}}
    measure = {"dwell_s": 0.01, "settle_s": 0, "average_s": 0.03, "stale_s": 30, "follow_s": 30}
    cell = Cell(period_s=0.005)
    calibrate(tmp_path, cell, POINTS, bench=bench, measure=measure, constraints=SMOKE, channels=PROMISING)
    assert sys.modules["_dynotune_bench_meter"].measurements == [2, 4, 6, 6]


class StubbornMeterCell(MeterCell):
    """It ignores a start while it is busy."""

    def take_trigger(self, name, *, start):
        super().take_trigger(name, start=start and not self.is_busy)


def test_the_result_of_an_aborted_measurement_is_not_taken_for_the_next_point(tmp_path):
    cell = StubbornMeterCell()
    cell.channels["heat"] = lambda _: 150.0 if cell.a == cell.b == 4 and cell.is_busy else 50.0
    _, run = calibrate(tmp_path, cell, [[4, 4], [3, 2], [2, 4]], bench=metered(), constraints=SMOKE)
    good = [it for it in run.points if it.is_good]
    assert (rows(run)[1], len(good)) == ("search limit", 4)
    assert [it.measured["smoke"] for it in good] == [it.setpoints["a"] for it in good]


def test_nor_is_that_of_an_earlier_session(tmp_path):
    cell = StubbornMeterCell()
    cell.script = lambda _: len(cell.starts) == 2 and cell.operator.stop()
    ending, _ = calibrate(tmp_path, cell, POINTS[:1], bench=metered(), constraints=SMOKE)
    assert (ending.exit_code, cell.position) == (130, SAFE)
    cell.script, cell.starts = lambda _: None, [(-5, 8.0)]
    _, run = carry_on(tmp_path, cell)
    assert [it.measured["smoke"] for it in run.points[2:]] == [4, 4]


@pytest.mark.parametrize("event", ["pause at the safe point", "lost bench"])
def test_a_measurement_that_is_cut_short_leads_home_at_once_and_is_made_again(tmp_path, event):
    def script(cell):
        since_s = cell.now - cell.starts[1][0] if len(cell.starts) == 2 else 0
        if 5 < since_s < 6 and event == "lost bench":
            cell.down.add("cell")
        elif 5 < since_s < 6:
            cell.operator.pause("noise", at_safe_point=True)
        elif since_s >= 6:
            cell.down.clear()
            if cell.position == SAFE:
                home_s.append(since_s)
                cell.operator.resume()

    cell, home_s = MeterCell(), []
    cell.script = script
    ending, run = calibrate(tmp_path, cell, POINTS[:1], bench=metered(), constraints=SMOKE)
    assert home_s[0] < 10
    assert (ending.exit_code, [it.measured.get("smoke") for it in run.points]) == (0, [2, None, 4, 4])


def test_a_limit_that_needs_a_call_gets_one_during_a_long_reading(tmp_path):
    (tmp_path / "meter.py").write_text(
        "calls = []\n"
        "def read(setpoints):\n"
        "    calls.append(setpoints['a'])\n"
        "    return {'heat': 120 if calls.count(3) > 1 else 50}\n"
    )

    def cost(cell):
        """At a = 3 it never becomes steady."""
        return cell.now if cell.a == 3 else 0.0

    bench = {
        "cell": {"driver": "fake", "reads": ["cost"]},
        "meter": {"driver": "python", "target": "meter.py:read"},
    }
    measure = {"dwell_s": 0.01, "settle_s": 0, "average_s": 0.03, "stale_s": 30, "follow_s": 30, "confirm": 0}
    measure |= {
        "steady": {"cost": {"slope": 0.1, "window_s": 0.05}},
        "settle_timeout_s": 15,
        "lookahead_s": 0,
    }
    cell, stop = Cell(period_s=0.005, cost=cost), {"max_trips": 1}
    _, run = calibrate(tmp_path, cell, [[3, 2]], bench=bench, measure=measure, stop=stop)
    assert run.points[1].status == "limit"
    assert run.points[1].finished_s - run.points[1].started_s < 15
