"""A point waits as long as its engine needs. The true values are the formulas that the cells are given."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from controller.journal.records import Kind, Point, Status
from controller.results.bench_time import bench_time
from controller.rig.settling.history import Course
from controller.rig.settling.lag import Lag
from controller.rig.settling.learning import Learnt
from controller.rig.settling.needs import Needs
from controller.rig.settling.response_fit import ResponseFit
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, rows

AUTO = {"settle_s": "auto", "average_s": "auto"}
POINTS = [[3, 2], [6, 3], [3, 5], [7, 4], [4, 3], [6, 6], [5, 4], [7, 7]]
PERIOD_S = 0.2


class Sensor:
    """Two lags side by side behind a dead time, with white noise."""

    def __init__(self, truth, *, quick_s=1.0, share=0.0, slow_s=150.0, dead_s=0.0, noise=0.1):
        self.truth, self.noise, self.share = truth, noise, share
        self.left = np.exp(-PERIOD_S / np.array([quick_s, slow_s]))
        self.parts = np.full(2, float(truth(2, 2)))
        self.line = deque([truth(2, 2)] * round(dead_s / PERIOD_S))

    def __call__(self, cell):
        final = self.truth(cell.a, cell.b)
        self.parts = final + (self.parts - final) * self.left
        self.line.append(float(self.parts @ [1 - self.share, self.share]))
        return self.line.popleft() + cell.random.gauss(0, self.noise)


def cost(a, b):
    return 40 - 2 * a - b


def heat(a, b):
    return 20 + 8 * a


def engine(cost_sensor=None, **heat_keys):
    return Cell(period_s=PERIOD_S, cost=cost_sensor or Sensor(cost), heat=Sensor(heat, **heat_keys))


def stays_s(run):
    return [sum(it.durations_s.values()) for it in run.points]


def assert_true(points, name, truth, within):
    for point in points:
        assert point.measured[name] == pytest.approx(truth(**point.setpoints), abs=within), point.index


def test_a_quick_engine_gets_patience_at_first_and_then_seconds(tmp_path):
    _, run = calibrate(tmp_path, engine(), POINTS, measure=AUTO)
    assert min(stays_s(run)[:2]) > 15
    assert max(stays_s(run)[4:-1]) < 8
    assert stays_s(run)[-1] > 15
    assert_true(run.points, "cost", cost, 0.2)
    assert run.best().confirmed


@pytest.mark.parametrize(
    ("tables", "least_s"),
    [
        ({"measure": AUTO | {"settle_s": 25}}, 25),
        ({"measure": AUTO | {"average_s": 25}}, 25),
        ({"measure": {"settle_s": 10, "average_s": 15}}, 25),
        ({"measure": AUTO, "channels": {"cost": {"average_s": 40}}}, 40),
        ({"channels": {"cost": {"average_s": 40}}}, 42),
    ],
)
def test_a_time_that_the_user_gives_is_a_minimum(tmp_path, tables, least_s):
    _, run = calibrate(tmp_path, engine(), POINTS[:4], **tables)
    assert min(stays_s(run)) >= least_s - 1e-6
    assert stays_s(run)[-2] < least_s + 8


def test_a_channel_that_lags_is_predicted_and_says_so(tmp_path):
    _, run = calibrate(tmp_path, engine(quick_s=8), POINTS, measure=AUTO)
    point = run.points[-2]
    assert (point.extrapolated[-1], point.status) == ("heat", Status.OK)
    assert point.note == f"predicted: {', '.join(point.extrapolated)}"
    assert stays_s(run)[-2] < 16  # After two time constants, an eighth of the way would be left.
    assert point.measured["heat"] == pytest.approx(heat(7, 7), abs=3 * point.sem["heat"])


@pytest.mark.parametrize("slow_s", [60, 300])
@pytest.mark.parametrize("times", [AUTO, {"settle_s": 30, "average_s": 10}])
def test_a_result_that_would_settle_beyond_a_constraint_is_not_confirmed(tmp_path, slow_s, times):
    cell = engine(share=0.4, slow_s=slow_s)
    tables = {"constraints": {"heat": {"max": 74}}, "policy": {"ranking": [[7, 2], [6, 2]]}}
    _, run = calibrate(tmp_path, cell, [[6, 2], [7, 2]], measure=times, **tables)
    assert (run.best().setpoints["a"], run.best().confirmed) == (6, True)
    assert_true([it for it in run.points if it.kind is Kind.CONFIRM], "heat", heat, 2)


def test_a_slow_part_that_is_not_ruled_out_holds_up_only_a_wary_estimate():
    course, rng = Course(0, 0), np.random.default_rng(0)
    for time_s in np.arange(0, 6, PERIOD_S):
        course.add(time_s, 5 + rng.normal())
    lag = Lag().after(course.response(0, 0))
    assert lag.estimate(is_wary=True).may_move_on
    assert not lag.estimate(is_wary=False).may_move_on


def test_a_slow_channel_that_cannot_show_its_end_in_time_confirms_nothing(tmp_path):
    cell, measure = engine(share=0.5, slow_s=300), AUTO | {"settle_timeout_s": 40}
    tables = {"constraints": {"heat": {"max": 68.3}}, "policy": {"ranking": [[6, 2]]}}
    _, run = calibrate(tmp_path, cell, [[6, 2]], measure=measure, **tables)
    assert run.points[-1].kind is Kind.CONFIRM
    assert not run.best().confirmed


def test_a_slow_rise_toward_a_limit_trips_it_before_it_is_crossed(tmp_path):
    cell, limits = engine(share=0.5, slow_s=100), {"heat": {"max": 75}}
    _, run = calibrate(tmp_path, cell, [[4, 2], [8, 2]], measure=AUTO, limits=limits)
    breach = run.points[2].breach
    assert breach.value < 70
    assert breach.expected == pytest.approx(heat(8, 2), abs=4)


@pytest.mark.parametrize("dead_s", [5, 10, 22])
def test_a_dead_time_that_nobody_declared_gives_no_wrong_value(tmp_path, dead_s):
    _, run = calibrate(tmp_path, engine(Sensor(cost, dead_s=dead_s)), POINTS, measure=AUTO)
    assert_true(run.points, "cost", cost, 0.3)


def test_a_channel_that_comes_seldom_is_not_read_from_a_sample_on_its_way(tmp_path):
    sensor = Sensor(cost, quick_s=4, noise=0)

    def once_in_50_s(cell):
        value = sensor(cell)
        return None if round(cell.now / PERIOD_S) % 250 else value

    _, run = calibrate(tmp_path, engine(once_in_50_s), POINTS[:4], measure=AUTO | {"dwell_s": 11})
    assert_true(run.points, "cost", cost, 0.002)


@pytest.mark.parametrize("phase", [0, 2])
def test_a_slow_swing_is_not_confirmed_as_a_slow_part_that_has_far_to_go(tmp_path, phase):
    sensor = Sensor(cost)
    cell = engine(lambda cell: sensor(cell) + 0.5 * math.sin(phase + cell.now * 6.283 / 60))
    _, run = calibrate(tmp_path, cell, POINTS, measure=AUTO)
    point = run.points[-1]
    assert (point.kind, point.status) == (Kind.CONFIRM, Status.OK)
    assert point.sem["cost"] < 1  # The height of the swing.
    assert point.measured["cost"] == pytest.approx(cost(7, 7), abs=0.5 + 2 * point.sem["cost"])


def steps_s(cell, begin_s, end_s):
    return np.diff([it for it in cell.received_at if begin_s < it < end_s])


def test_a_late_limit_is_waited_for_from_the_step_after_it_was_found(tmp_path):
    cell = engine(dead_s=10)
    _, run = calibrate(tmp_path, cell, [[4, 2], [7, 2]], measure=AUTO)
    assert steps_s(cell, run.points[2].started_s - 0.1, run.points[2].finished_s - 1).min() >= 10
    assert "a limit answers late" in [it.name for it in run.events]


def test_a_late_limit_is_waited_for_from_the_first_step_of_a_resume(tmp_path):
    calibrate(tmp_path, engine(dead_s=10), POINTS, measure=AUTO, budget=4)
    carry_on(tmp_path, cell := engine(dead_s=10), budget=5)
    first = next(at for at, it in zip(cell.received_at, cell.received, strict=True) if it != SAFE)
    assert steps_s(cell, first - 0.1, math.inf)[:3].min() >= 10


def test_a_late_channel_that_is_only_logged_is_left_out_rather_than_wrong(tmp_path):
    cell = engine()
    cell.channels["nox"] = Sensor(heat, dead_s=10)
    bench = {"cell": {"driver": "fake", "reads": ["cost", "heat", "nox"]}}
    _, run = calibrate(tmp_path, cell, POINTS, measure=AUTO, bench=bench)
    assert run.points[-2].note.endswith("not settled, and left out: nox")
    assert "nox" in run.points[-1].measured
    assert_true([it for it in run.points if "nox" in it.measured], "nox", heat, 0.5)


def test_a_plain_loser_ends_sooner_than_a_contender(tmp_path):
    cell = engine(Sensor(cost, noise=0.7))
    _, run = calibrate(tmp_path, cell, [*POINTS[:4], [8, 8], [2, 3], [8, 8.1]], measure=AUTO)
    loser_s, contender_s = stays_s(run)[-3:-1]
    assert loser_s < contender_s


def test_a_resumed_campaign_knows_what_the_first_session_learnt(tmp_path):
    calibrate(tmp_path, engine(), POINTS, measure=AUTO, budget=6)
    _, run = carry_on(tmp_path, engine(), budget=9)
    assert rows(run)[7:10] == ["search ok"] * 3
    assert max(stays_s(run)[7:10]) < 8
    whole, in_two = Learnt().up_to(run.points), Learnt().up_to(run.points[:4]).up_to(run.points)
    assert len({it.lags["heat"].estimate(is_wary=True).value for it in (whole, in_two)}) == 1


@pytest.mark.parametrize(
    ("quick_s", "dead_s", "filter_s"),
    [(0.3, 0, 0), (3, 0, 0), (8, 0, 0), (40, 0, 0), (2, 10, 0), (3, 0, 0.5)],
)
def test_the_stated_errors_match_the_true_ones(quick_s, dead_s, filter_s):
    rng, scores = np.random.default_rng(0), []
    line, course, lag = deque([0.0] * round(dead_s / PERIOD_S)), Course(0.0, 0.0), Lag()
    time = value = noise = final = 0.0
    course.add(time, value)
    kept = math.exp(-PERIOD_S / filter_s) if filter_s else 0.0
    for number in range(30):
        origin, before, final = time, final, rng.normal(0, 30) * bool(number)
        while time < origin + (20 if number < 3 else 7 + lag.dead_s):
            time, value = time + PERIOD_S, final + (value - final) * math.exp(-PERIOD_S / quick_s)
            noise = kept * noise + math.sqrt(1 - kept**2) * rng.normal()
            line.append(value)
            course.add(time, line.popleft() + noise)
        lag = lag.after(course.response(origin, before))
        if number >= 3:
            estimate = lag.estimate(is_wary=False)
            scores.append((estimate.value - final) / estimate.error)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.6
    assert dead_s <= lag.dead_s <= dead_s + 4


@pytest.mark.parametrize("stay_s", [8, 60])
def test_noise_speaks_neither_for_nor_against_a_slow_part(stay_s):
    def evidence(rng):
        course = Course(0, 0)
        for time_s in np.arange(0, stay_s, PERIOD_S):
            course.add(time_s, rng.normal())
        fit = ResponseFit(course.response(0, 0), 0)
        return (fit.squares.yz - fit.echo)[0, 0]

    each = np.array([evidence(np.random.default_rng(seed)) for seed in range(100)])
    assert (np.abs(each.mean(axis=0)) < 0.4 * each.std(axis=0)).all()


def test_a_row_of_a_long_plan_goes_by_the_latest_rows_alone(tmp_path):
    _, run = calibrate(tmp_path, engine(), POINTS[:1])
    latest = [Point(0, Kind.PLAN, SAFE, Status.OK, {"heat": it}) for it in (40, 60) * 50]
    needs = Needs(run.campaign, Point(0, Kind.PLAN, SAFE), [None] * 9000 + latest)
    assert needs.tolerance("heat", 50) == pytest.approx(10 / 20)


def test_the_bench_time_is_shared_out_whole():
    durations_s = {"settling": 4.0, "averaging": 3.0, "instruments": 1.0}
    first = Point(1, Kind.SEARCH, {}, Status.OK, started_s=10, finished_s=20, durations_s=durations_s)
    points = [
        replace(first, index=0, origin="another run", started_s=500, finished_s=510),
        first,
        Point(2, Kind.SEARCH, {}, Status.LIMIT, started_s=25, finished_s=31),
        replace(first, index=3, kind=Kind.CONFIRM, started_s=40, finished_s=51),
        Point(4, Kind.CONFIRM, {}, started_s=51),
    ]
    time = bench_time(points)
    assert time.total_s == 41
    assert time.by_kind == {"search": 16, "confirm": 11, "between points": 14}
    activities = {"moving": 5, "settling": 8, "averaging": 6, "instruments": 2, "other": 6}
    assert time.by_activity == activities | {"between points": 14}
    assert bench_time([]).total_s == 0


def test_a_first_answer_that_only_a_mean_can_show_ends_the_wait_for_a_late_one(tmp_path):
    _, run = calibrate(tmp_path, engine(Sensor(cost, noise=1.0)), POINTS[:3], measure=AUTO)
    assert 15 < stays_s(run)[1] < 25


@pytest.mark.parametrize("noise", [1.5, 2.5])
def test_a_dead_time_that_noise_makes_look_like_a_lag_gives_no_wrong_value(tmp_path, noise):
    _, run = calibrate(tmp_path, engine(Sensor(cost, dead_s=10, noise=noise)), POINTS * 2, measure=AUTO)
    assert_true(run.points, "cost", cost, 1.5 * noise)


def test_the_slow_part_of_a_noisy_channel_is_found_although_it_first_seems_unlikely(tmp_path):
    def nox(a, b):
        return 5 - 0.45 * a

    cell = Cell(
        period_s=PERIOD_S, cost=Sensor(cost), heat=Sensor(nox, quick_s=2, share=0.3, slow_s=200, noise=0.12)
    )
    cell.random.seed(5)
    points = [[2.2, 2], [4, 3], [3, 5], *([4 + it / 2, 3 + it % 2] for it in range(9))]
    _, run = calibrate(tmp_path, cell, points, measure=AUTO, constraints={"heat": {"max": 2}})
    last = run.points[len(points)]
    assert last.measured["heat"] == pytest.approx(nox(**last.setpoints), abs=3 * last.sem["heat"])
