"""An experience file carries each channel's lags to the next engine, which may overrule them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import make_plan
from controller.results.run import open_run
from controller.rig.settling.experience import lags_of, learnt_before
from controller.rig.settling.history import Course
from controller.rig.settling.lag import Lag
from controller.rig.settling.needs import SURE_SIGMAS
from dynotune.presenting.console.learning import learn_from
from policies.experience.file import LAGS, read_experience
from simulators.families import FAMILIES

FORMATS = Path(__file__).parents[2] / "formats"
WITHOUT_LAGS = FORMATS / "version_2_experience" / "family.experience"
WITH_LAGS = FORMATS / "version_2_lags" / "family.experience"
"""From engines whose t_exh is read 10 s late."""
CAMPAIGN = """
seed = 1
budget = {budget}
actuators.spark = {{ min = 0, max = 40, safe = 10, max_step = 3 }}
actuators.lam = {{ min = 0.8, max = 1.1, safe = 0.9, max_step = 0.04 }}
objectives.bsfc = "minimize"
limits.t_exh = {{ max = 1100 }}
policy.experience = '{experience}'
{tables}
[bench.engine]
driver = "simulator"
{bench}
"""


def plan_of(folder, experience, budget=6, bench="", tables=""):
    text = CAMPAIGN.format(budget=budget, experience=experience, bench=bench, tables=tables)
    return make_plan(text, folder)


def calibrated(folder, experience, **keys):
    folder.mkdir(exist_ok=True)
    launch.start(plan_of(folder, experience, **keys), folder / "run")
    return open_run(folder / "run")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    return calibrated(tmp_path_factory.mktemp("first"), WITHOUT_LAGS)


@pytest.fixture(scope="module")
def quick_engines(first_run):
    experience, path = read_experience(WITHOUT_LAGS), first_run.folder.parent / "quick.experience"
    path.write_bytes(
        replace(experience, parts={**experience.parts, LAGS: lags_of([first_run] * 3)}).to_bytes()
    )
    return path


def assert_true(run):
    for point in (it for it in run.points if it.status is Status.OK):
        truth = FAMILIES["engine"](0).steady(point.setpoints)["t_exh"]
        assert point.measured["t_exh"] == pytest.approx(truth, abs=max(4 * point.sem["t_exh"], 2))


def test_a_run_gives_the_lags_of_its_engine(first_run):
    ((dead_s, quick_s, slow),) = lags_of([first_run])["t_exh"]
    assert (dead_s, quick_s) == (0, pytest.approx(FAMILIES["engine"](0).outputs["t_exh"].lag_s, rel=0.15))
    assert slow < 0.5


def test_learn_puts_them_into_the_file(tmp_path, first_run, monkeypatch):
    pytest.importorskip("gpytorch")
    monkeypatch.setattr("policies.learning.experience.learn_mdkl", lambda *_: {})  # It takes long.
    learn_from([first_run.folder], tmp_path / "new.experience")
    assert np.array_equal(
        read_experience(tmp_path / "new.experience").parts[LAGS]["t_exh"], lags_of([first_run])["t_exh"]
    )


def test_with_them_the_first_seconds_of_the_first_move_tell_where_it_ends(tmp_path, quick_engines):
    lag_s, course, rng = FAMILIES["engine"](0).outputs["t_exh"].lag_s, Course(0, 0), np.random.default_rng(0)
    for time_s in np.arange(0, 5, 0.2):
        course.add(time_s, 100 * (1 - np.exp(-time_s / lag_s)) + rng.normal())
    lags = Lag(), learnt_before(plan_of(tmp_path, quick_engines)).lags["t_exh"]
    cold, experienced = (it.after(course.response(0, 0)).estimate(is_wary=False) for it in lags)
    assert abs(experienced.value - 100) < min(abs(cold.value - 100), 2 * experienced.error)


@pytest.mark.parametrize("bench", ["dead_s.t_exh = 10", "lag = 3", "lag = 0.3"])
def test_an_unlike_engine_is_still_measured_truly(tmp_path, quick_engines, bench):
    assert_true(calibrated(tmp_path, quick_engines, bench=bench))


@pytest.mark.parametrize("seed", range(4))
def test_quick_engines_do_not_vouch_for_a_knock_that_may_rise_slowly_to_its_bound(seed):
    def room_after(wait_s, slow_share):
        """In errors. The knock steps from 0.2 to 0.8, and a slow part would take it further."""
        course, rng = Course(0, 0.2), np.random.default_rng(seed)
        for time_s in np.arange(0, wait_s, 0.2):
            slow = 0.6 * slow_share / (1 - slow_share) * (1 - np.exp(-time_s / 250))
            course.add(time_s, 0.8 + slow + rng.normal(0, 0.15))
        lag = Lag.like(np.array([[0, 0.5, 0.03]] * 8)).after(course.response(0, 0.2))
        estimate = lag.estimate(is_wary=True, allowed=(-np.inf, 1))
        return (1 - estimate.value) / estimate.error

    assert max(room_after(wait_s, 0.45) for wait_s in (18, 30, 60, 120)) < SURE_SIGMAS < room_after(150, 0)


@pytest.mark.parametrize("seed", range(8))
def test_a_second_visit_tells_a_slow_knock_from_a_quick_one_that_reads_the_same(seed):
    def room(final, slow_share):
        """In errors, below a bound of 1. Between the two visits, the engine knocks harder."""
        course, rng, heat, time_s = Course(0, 0.2), np.random.default_rng(seed), 0.2, 0.0
        lag, responses = Lag.like(np.array([[0, 0.5, 0.03]] * 8)), []
        for knock, stay_s in ((final, 18), *[(2.2, 8), (2.3, 8)] * 2, (2.2, 8), (final, 18)):
            began_s = time_s
            for time_s in began_s + np.arange(0.2, stay_s, 0.2):
                heat += (knock - heat) * 0.2 / 250
                course.add(time_s, knock + slow_share * (heat - knock) + rng.normal(0, 0.15))
            responses.append(course.response(began_s, course.level_before(began_s)))
            lag = lag.after(responses[-1])
        estimate = lag.estimate(is_wary=True, allowed=(-np.inf, 1), earlier=responses[0])
        return (1 - estimate.value) / estimate.error

    assert room(1.04, 0.43) < 1 < SURE_SIGMAS < room(0.8, 0)


def test_a_limit_that_was_late_is_waited_for_until_this_engine_shows_that_it_is_not(tmp_path):
    run = calibrated(tmp_path, WITH_LAGS, budget=14)
    (warning,) = (it for it in run.events if it.name == "a limit answers late")
    assert (warning.time_s, warning.details["channel"]) == (0, "t_exh")
    assert learnt_before(plan_of(tmp_path, WITH_LAGS)).up_to(run.points).lags["t_exh"].dead_s < 4
    assert_true(run)


@pytest.mark.parametrize(("delay_s", "left_s"), [(0, (10, 14)), (12, (0, 0))])
def test_a_stored_dead_time_counts_as_far_as_the_campaign_does_not_give_it(tmp_path, delay_s, left_s):
    plan = plan_of(tmp_path, WITH_LAGS, tables=f"channels.t_exh.delay_s = {delay_s}")
    dead_s = learnt_before(plan).lags["t_exh"].dead_s
    assert dead_s == np.clip(dead_s, *left_s)
