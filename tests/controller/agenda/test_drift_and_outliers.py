import threading
from dataclasses import replace

import numpy as np
import pytest

from controller import launch, results
from controller.campaign import Campaign
from controller.journal.records import Kind, Point, State, Status
from controller.operator import Operator
from controller.plan import make_plan
from controller.results import drift
from controller.results.run import open_run
from controller.results.sources import source_of
from dynotune import templates
from dynotune.desk.replaying import replay
from policies.models.drift import corrected, course
from policies.problem import Observation
from tests.support import fake_bench
from tests.support.cli import wait_until

CAMPAIGN = """
budget = 24
seed = 3
actuators.spark = {{ min = 0, max = 40, safe = 10 }}
actuators.lam = {{ min = 0.8, max = 1.1, safe = 0.9 }}
objectives.fuel = "minimize"
measure = {{ {measure} }}
policy.name = "{policy}"
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
"""
BENCH = """
import random
noise, call = random.Random(1), 0

def evaluate(setpoints):
    global call
    call += 1
    fuel = 230 + 0.05 * (setpoints["spark"] - 24) ** 2 + 300 * (setpoints["lam"] - 1) ** 2
    return {{"fuel": ({reading}) + noise.gauss(0, 0.1)}}
"""


def plan_for(folder, reading, measure="", policy="auto"):
    (folder / "bench.py").write_text(BENCH.format(reading=reading))
    return make_plan(CAMPAIGN.format(measure=measure, policy=policy), folder)


def calibrate(folder, *arguments, **options):
    assert launch.start(plan_for(folder, *arguments, **options), folder / "run").exit_code == 0
    return open_run(folder / "run")


def excess_fuel(setpoints):
    return 0.05 * (setpoints["spark"] - 24) ** 2 + 300 * (setpoints["lam"] - 1) ** 2


def test_a_sound_bench_is_not_doubted_and_shows_no_drift(tmp_path):
    run = calibrate(tmp_path, "fuel", "reference_every = 5")
    assert [it.kind for it in run.points if not it.costs_budget] == [*[Kind.REFERENCE] * 4, Kind.CONFIRM]
    assert drift.tracks(run.campaign, run.points)["fuel"].share == pytest.approx(0, abs=0.001)


def test_drift_is_measured_and_taken_out_of_the_model_but_not_of_the_journal(tmp_path):
    run = calibrate(tmp_path, "fuel * (1 + 0.001 * call)", "reference_every = 4")
    track = drift.tracks(run.campaign, run.points)["fuel"]
    assert track.share == pytest.approx(0.001 * track.indices[-1], abs=0.002)
    assert excess_fuel(run.best().setpoints) < 0.5  # The drift itself adds up to 7.
    for point in run.points:
        raw = (230 + excess_fuel(point.setpoints)) * (1.001 + 0.001 * point.index)
        assert point.measured["fuel"] == pytest.approx(raw, abs=0.5)
    learned = source_of(run).evidence.y[:20, 0] / [230 + excess_fuel(it.setpoints) for it in run.points[:20]]
    assert np.ptp(learned) < 0.004
    assert replay(run.folder).identical


@pytest.mark.parametrize("policy", ["auto", "lhs"])
@pytest.mark.parametrize("call", [3, 14, 24])
def test_a_wild_reading_is_measured_again_flagged_and_not_recommended(tmp_path, call, policy):
    run = calibrate(tmp_path, f"fuel - 40 * (call == {call})", policy=policy)
    wild = run.points[call - 1]
    assert wild.measured["fuel"] == pytest.approx(190 + excess_fuel(wild.setpoints), abs=0.5)
    assert list(results.outliers(run.points)) == [wild.index]
    assert results.outliers(run.points)[wild.index].setpoints == wild.setpoints
    assert run.evaluations == 24
    best = run.best()
    assert best.confirmed
    others = [excess_fuel(it.setpoints) for it in run.points]
    assert excess_fuel(best.setpoints) < min(others) + 0.5
    assert source_of(run).evidence.y.min() > 229
    assert replay(run.folder).identical


def test_rechecks_can_be_switched_off(tmp_path):
    run = calibrate(tmp_path, "fuel - 40 * (call == 14)", "recheck_outliers = false")
    assert len(run.points) == 25


def test_a_true_surprise_is_measured_again_once_and_then_believed(tmp_path):
    spike = "fuel - 40 * (globals().setdefault('at', setpoints) == setpoints if call >= 14 else 0)"
    run = calibrate(tmp_path, spike)
    assert [it.rechecks for it in run.points if it.rechecks is not None] == [13]
    assert not results.outliers(run.points)


def test_one_wild_reference_is_no_drift(tmp_path):
    run = calibrate(tmp_path, "fuel * (1.3 if call == 10 else 1)", "reference_every = 4")
    assert run.points[9].kind is Kind.REFERENCE
    assert not any(drift.BASELINE in it.remarks for it in run.points)
    assert drift.tracks(run.campaign, run.points)["fuel"].share == pytest.approx(0, abs=0.002)


def test_drift_beyond_the_threshold_pauses_at_the_safe_point_until_the_operator_answers(tmp_path):
    plan, operator = (
        plan_for(tmp_path, "fuel * (1.08 if call > 12 else 1)", "reference_every = 4"),
        Operator(),
    )
    thread = threading.Thread(target=launch.start, args=(plan, tmp_path / "run", operator))
    thread.start()
    try:
        wait_until(lambda: operator.paused or not thread.is_alive())
        assert "fuel has drifted by +8.0 %" in operator.paused
        held = wait_until(lambda: (run := open_run(tmp_path / "run")).state is State.PAUSED and run.points)
        assert [it.setpoints for it in held[-2:]] == [{"spark": 10, "lam": 0.9}] * 2
        assert sum(it.costs_budget for it in held) == 12
        operator.resume()
        wait_until(lambda: operator.paused or not thread.is_alive())
    finally:
        operator.stop()
        thread.join()
    run = open_run(tmp_path / "run")
    assert (run.state, drift.BASELINE in run.points[len(held)].remarks) == (State.FINISHED, True)


def test_a_simulation_that_drifts_too_far_stops_and_can_be_resumed(tmp_path):
    text = templates.read("engine").replace("budget = 60", "budget = 9") + "drift_per_hour = 2.0\n"
    plan = make_plan(text.replace("[measure]", "[measure]\nreference_every = 7"), tmp_path)
    ending = launch.start(plan, tmp_path / "run")
    assert (ending.exit_code, "bsfc has drifted" in ending.reason) == (3, True)
    assert launch.resume(launch.plan_to_resume(open_run(tmp_path / "run")), tmp_path / "run").exit_code == 0


def references(heats):
    """A campaign whose heat is limited to 100, and its points at the safe point."""
    points = [
        Point(
            index,
            Kind.REFERENCE if index else Kind.SEARCH,
            fake_bench.SAFE,
            Status.OK,
            {"cost": 9, "heat": it},
        )
        for index, it in enumerate(heats)
    ]
    return Campaign.model_validate(fake_bench.CAMPAIGN | {"budget": 9}), points


def would_pause(campaign, points):
    return bool((excess := drift.excess(campaign, points)) and excess.is_borne_out)


def test_a_noisy_channel_hardly_ever_pauses_a_campaign():
    nights = map(references, np.random.default_rng(0).normal(0, 20, (40, 12)))
    assert sum(any(would_pause(campaign, it[:n]) for n in range(3, 13)) for campaign, it in nights) <= 1


def test_a_channel_near_0_drifts_by_a_share_of_its_limit():
    assert not would_pause(*references([0.01, 0.01, 0.01, 0.03, 0.03]))
    assert would_pause(*references([0.01, 0.01, 0.01, 3, 3]))


def test_a_baseline_that_does_not_settle_does_not_ask_the_operator_again():
    campaign, points = references([50, 50, 50, 60, 60, 60])
    assert would_pause(campaign, points)
    points[-1] = replace(points[-1], status=Status.UNSETTLED, remarks={drift.BASELINE: "heat"})
    assert not would_pause(campaign, points)


def test_drift_found_in_an_operators_pause_becomes_its_reason(tmp_path, monkeypatch):
    plan, operator = plan_for(tmp_path, "fuel + 20 * (call > 8)", "reference_every = 4", "lhs"), Operator()
    plain, heard = drift.excess, []

    def excess(*arguments):
        if (found := plain(*arguments)) and found.is_borne_out:
            operator.pause("tea")
        return found

    async def answer(pause, meanwhile=None):
        heard.extend(filter(None, [operator.paused]))
        operator.resume()

    monkeypatch.setattr(drift, "excess", excess)
    monkeypatch.setattr("controller.rig.moving.pause.Pause.wait", answer)
    launch.start(plan, tmp_path / "run", operator)
    assert [it[:16] for it in heard] == ["fuel has drifted"]


def test_readings_after_the_last_reference_do_not_change_the_correction():
    told = [
        Observation(
            np.array([row % 2]), np.array([(100 + row) * (1 + row % 2)]) * 1.0, repeat=row % 2 == 0 < row
        )
        for row in range(9)
    ]
    longer = corrected([*told, Observation(np.array([2]), np.array([-1.0]))])
    assert [it.y[0] for it in longer] == [*(it.y[0] for it in corrected(told)), -1]


def test_noise_is_seldom_taken_for_drift():
    rng, places = np.random.default_rng(0), np.arange(8.0)
    moved = [np.ptp(course(places, rng.normal(size=8), np.ones(8))) > 0 for _ in range(200)]
    assert sum(moved) <= 10


@pytest.mark.parametrize("truth", [lambda t: 3 * t, lambda t: 2 * (t > 0.6), lambda t: 3 * np.exp(-5 * t)])
@pytest.mark.parametrize("count", [20, 400])
def test_a_ramp_a_step_and_a_warm_up_are_followed(truth, count):
    time = np.linspace(0, 1, count)
    readings = truth(time) + np.random.default_rng(0).normal(0, 0.1, count)
    assert np.median(np.abs(course(time, readings, np.full(count, 0.1)) - truth(time))) < 0.1


def test_a_channel_that_keeps_its_sign_drifts_in_gain_and_another_in_offset():
    def seen(x, truth, row):
        return Observation(
            np.array([x]), np.array([truth[0] * (1 + row / 100), truth[1] + row]), repeat=x == 0 < row
        )

    truths = [(400, 5) if row % 2 == 0 else (200, -20) for row in range(9)]
    told = corrected([seen(row % 2, truth, row) for row, truth in enumerate(truths)])
    assert [it.y for it in told] == [pytest.approx([1.08 * a, b + 8], rel=1e-4) for a, b in truths]
