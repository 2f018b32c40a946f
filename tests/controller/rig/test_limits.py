"""Rules 3 and 4: limits are always watched, and answered by a retreat."""

import math

import pytest

from policies.problem import Outcome
from tests.support.fake_bench import CAMPAIGN, SAFE, Cell, Lag, calibrate, rows
from tests.support.scripted_policy import Scripted


def cliff(cell):
    return 120.0 if cell.a > 6.5 else 50.0


def test_a_retreat_retraces_the_steps_to_the_last_good_point_without_dwelling(tmp_path):
    cell = Cell(heat=cliff)
    ending, run = calibrate(tmp_path, cell, [[4, 2], [9, 2], [5, 2]])
    assert ending.exit_code == 0
    assert rows(run) == ["search ok", "search ok", *["search limit"] * 2, "search ok", "confirm ok"]
    assert cell.path()[:10] == [2, 3, 4, 5, 6, 7, 6, 5, 4, 5]
    turn = cell.received.index({"a": 7, "b": 2})
    assert cell.received_at[turn + 1] - cell.received_at[turn] <= cell.period_s + 1e-9
    assert cell.received_at[turn + 3] - cell.received_at[turn] <= 3 * cell.period_s + 1e-9  # A sample each.


def test_the_policy_learns_where_on_the_way_the_limit_was_met(tmp_path):
    calibrate(tmp_path, Cell(heat=cliff), [[9, 2]])
    seen = Scripted.heard[1]
    assert (seen.outcome, seen.x.tolist(), seen.reached.tolist()) == (Outcome.LIMIT, [9, 2], [6.625, 2])
    assert math.isnan(seen.y[0])
    assert seen.y[1] == 120


def test_a_step_that_would_cross_a_fast_limit_is_not_taken(tmp_path):
    cell = Cell(heat=lambda cell: 15 * cell.a)
    _, run = calibrate(tmp_path, cell, [[9, 2]])
    assert max(cell.path()) == 6
    assert run.points[1].breach.expected == pytest.approx(105)


@pytest.mark.parametrize("steepness", [2.2, 2.6, 3])
def test_a_limit_that_sets_in_steeply_is_met_in_shorter_steps(tmp_path, steepness):
    def knock(cell):
        return 50 + 53 * steepness ** (cell.a - 6)

    cell = Cell(heat=knock)
    _, run = calibrate(tmp_path, cell, [[9, 2]])
    assert rows(run)[1] == "search limit"
    assert 5 < max(cell.path()) < 6


@pytest.mark.parametrize("tau_s", [2, 8, 30])
def test_a_lagging_temperature_is_stopped_by_its_trend_before_it_crosses(tmp_path, tau_s):
    heat = Lag(lambda cell: 15 * cell.a, tau_s, noise=0.1)
    _, run = calibrate(tmp_path, Cell(heat=heat), [[10, 2]], measure={"settle_s": 120})
    assert rows(run)[1] == "search limit"
    assert heat.peak < 100


@pytest.mark.parametrize("tau_s", [2, 4, 8])
@pytest.mark.parametrize("crosses_after_s", [2.5, 3])
def test_a_steep_rise_is_stopped_soon_after_the_last_step(tmp_path, tau_s, crosses_after_s):
    end = 50 + 50 / (1 - math.exp(-crosses_after_s / tau_s))
    heat = Lag(lambda cell: end if cell.a > 2.5 else 50, tau_s, noise=0.3)
    calibrate(tmp_path, Cell(heat=heat, period_s=0.2), [[3, 2]], measure={"settle_s": 10})
    assert 75 < heat.peak < 98


@pytest.mark.parametrize("slew", [0.7, 2, math.inf])
@pytest.mark.parametrize("tau_s", [0.2, 0.5, 4])
def test_a_large_rise_that_ends_near_a_limit_does_not_trip_it(tmp_path, tau_s, slew):
    heat = Lag(lambda cell: 50 + 45 * (cell.a - 2), tau_s, noise=0.3)
    _, run = calibrate(tmp_path, Cell(heat=heat, period_s=0.2, slew=slew), [[3, 2]], measure={"settle_s": 10})
    assert rows(run)[1] == "search ok"


@pytest.mark.parametrize(("slew", "tau_s"), [(1, 0.2), (1, 0.5), (1.5, 0.5)])
def test_nor_does_the_ramp_of_an_actuator_that_has_no_readback(tmp_path, slew, tau_s):
    cell = Cell(heat=Lag(lambda cell: 50 + 45 * (cell.a - 2), tau_s, noise=0.3), slew=slew)
    bench = {"cell": {"driver": "fake", "readback": False}}
    assert (
        rows(calibrate(tmp_path, cell, [[3, 2]], measure={"settle_s": 10}, bench=bench)[1])[1] == "search ok"
    )


def test_a_trend_is_judged_while_a_slow_actuator_is_still_on_its_way(tmp_path):
    heat = Lag(lambda cell: 195 if cell.demand["a"] > 2.5 else 50, 8, noise=0.05)
    calibrate(tmp_path, Cell(heat=heat, slew=0.4, period_s=0.45), [[3, 2]], measure={"settle_s": 10})
    assert 75 < heat.peak < 100


@pytest.mark.parametrize(("tau_s", "end"), [(8, 130), (8, 150), (15, 200)])
def test_shorter_steps_leave_a_limit_that_stops_the_campaign_its_forecast(tmp_path, tau_s, end):
    oil = Lag(lambda cell: 50 + (end - 50) * min(cell.a - 2, 1), tau_s, noise=0.1)
    ending, _ = calibrate(
        tmp_path,
        Cell(heat=lambda cell: 50 + 15 * (cell.a - 2), oil=oil),
        [[4, 2]],
        limits={"heat": {"max": 100}, "oil": {"max": 100, "action": "stop"}},
        bench={"cell": {"driver": "fake", "reads": ["cost", "heat", "oil"]}},
    )
    assert (ending.exit_code, oil.peak < 100) == (3, True)


def test_a_step_that_cannot_be_cut_is_taken_back_once(tmp_path):
    actuators = CAMPAIGN["actuators"] | {"a": CAMPAIGN["actuators"]["a"] | {"resolution": 1}}
    cell = Cell(heat=lambda cell: 50 + 9 * (cell.a - 2) + 30 * (cell.a > 6.5))
    calibrate(tmp_path, cell, [[9, 2]], actuators=actuators)
    sent = [it["a"] for it in cell.received]
    assert sent[sent.index(7) :][:4] == [7, 6, 5, 4]


def test_a_limit_that_does_not_recover_at_the_last_good_point_leads_to_the_safe_point(tmp_path):
    def latched(cell):
        been_home = cell.path()[-1] == 2 or cell.path().count(2) > 1
        return 120.0 if 7 in cell.path() and not been_home else 50.0

    cell = Cell(heat=latched)
    ending, _ = calibrate(tmp_path, cell, [[4, 2], [9, 2]], measure={"recover_s": 7})
    assert ending.exit_code == 0
    assert cell.path()[:11] == [2, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2]
    turn = cell.received.index({"a": 7, "b": 2})
    assert cell.received_at[turn + 4] - cell.received_at[turn + 3] == pytest.approx(7, abs=0.3)


def test_a_limit_that_does_not_recover_at_the_safe_point_stops_the_campaign(tmp_path):
    cell = Cell(heat=lambda cell: 120.0 if 7 in cell.path() else 50.0)
    ending, _ = calibrate(tmp_path, cell, [[4, 2], [9, 2], [5, 5]])
    assert ending.exit_code == 3
    assert "still broken at the safe point" in ending.reason
    assert cell.path() == [2, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2]


def test_one_sample_beyond_a_limit_is_enough(tmp_path):
    cell = Cell(heat=lambda cell: 120.0 if abs(cell.now - 8) < 0.05 else 50.0)
    _, run = calibrate(tmp_path, cell, [[4, 2]])
    assert rows(run)[1] == "search limit"


def test_a_limit_is_answered_while_the_policy_thinks_and_heartbeats_go_on(tmp_path):
    beats_before = []

    def heat(cell):
        if not (tmp_path / "thinking").exists():
            return 50.0
        beats_before.append(len(cell.beats))
        if cell.position == SAFE:
            (tmp_path / "go").touch()
        return 120.0 if cell.a == 4 and len(cell.beats) > beats_before[0] + 1 else 50.0

    cell = Cell(heat=heat, period_s=0.01)
    ending, run = calibrate(
        tmp_path,
        cell,
        [[4, 2], "wait", [3, 3]],
        budget=3,
        bench={"cell": {"driver": "fake", "real_time": True}},
        measure={"dwell_s": 0, "settle_s": 0, "average_s": 0, "stale_s": 30, "follow_s": 30},
    )
    assert ending.exit_code == 0
    assert rows(run)[:3] == ["search ok", "search ok", "reference limit"]
    assert cell.path()[:5] == [2, 3, 4, 3, 2]
    assert run.best().setpoints == {"a": 3, "b": 3}  # a = 4 is as good, but has met a limit.


def test_a_slow_actuator_may_take_longer_than_follow_s_over_a_long_retreat(tmp_path):
    cell = Cell(slew=0.5, heat=lambda cell: 120.0 if cell.a > 8.9 else 50.0)
    ending, run = calibrate(tmp_path, cell, [[10, 2], [3, 2]], measure={"follow_s": 3})
    assert ending.exit_code == 0
    assert rows(run) == ["search ok", *["search limit"] * 2, "search ok", "confirm ok"]
    assert "fault" not in {event.name for event in run.events}


@pytest.mark.parametrize(
    "measure",
    [
        {"dwell_s": 1, "settle_s": 10, "average_s": 5},
        {"dwell_s": 0.05, "settle_s": 0.2, "average_s": 0.2, "settle_timeout_s": 0},
        {"dwell_s": 0, "settle_s": 0, "average_s": 0, "settle_timeout_s": 0},
    ],
    ids=["usual", "fast", "no waits"],
)
@pytest.mark.parametrize(("tau_s", "noise"), [(0.01, 0), (0.01, 1), (3, 0), (3, 1)])
def test_noise_and_lag_well_inside_a_limit_raise_no_alarm(tmp_path, measure, tau_s, noise):
    cell = Cell(slew=5, heat=Lag(lambda cell: 40 + 3 * cell.a + cell.b, tau_s, noise))
    points = [[cell.random.uniform(0, 10), cell.random.uniform(0, 10)] for _ in range(10)]
    ending, run = calibrate(tmp_path, cell, points, measure=measure)
    assert ending.exit_code == 0
    assert {event.level for event in run.events} == {"info"}


def test_the_noise_of_a_filtered_sensor_is_no_trend(tmp_path):
    """Of standard deviation 1, and 6 of those from the limit."""
    noise = Lag(lambda cell: cell.random.gauss(0, 6.3), tau_s=2)
    noise.value = 0.0
    _, run = calibrate(
        tmp_path, Cell(heat=lambda cell: 94 + noise(cell)), [[2, 3]], measure={"settle_s": 200}
    )
    assert rows(run) == ["search ok", "search ok", "confirm ok"]
