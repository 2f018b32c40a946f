"""The benchmark of varied jobs is only as good as its optima and its judge."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.varied.__main__ import standing
from benchmarks.varied.held_out import HELD_OUT
from benchmarks.varied.job import Bench
from benchmarks.varied.optima import AGREEMENT, setting_at
from benchmarks.varied.running import Score, run_auto
from benchmarks.varied.tuning import TUNING

JOBS = {it.name: it for it in (*TUNING, *HELD_OUT)}


@pytest.mark.parametrize("name", JOBS)
def test_the_optimum_is_attained_and_is_far_from_the_safe_point(name):
    job = JOBS[name]
    attained, at_safe = job.gap(job.safe | job.best), job.gap(job.safe)
    shares = np.random.default_rng(0).random((300, len(job.free)))
    sampled = min(job.gap(setting_at(job, it)) for it in shares)
    assert abs(attained) < AGREEMENT
    assert 0.1 < at_safe < math.inf
    assert sampled > -AGREEMENT


def test_both_halves_have_the_same_traits():
    tuning, held_out = ([it.traits for it in half] for half in (TUNING, HELD_OUT))
    assert tuning == held_out


def test_a_setting_counts_only_if_it_keeps_the_equality_and_the_constraints():
    box = JOBS["gravel-box"]
    assert box.gap({"length": 4, "width": 3, "height": 1}) == pytest.approx(440 / box.optimum - 1)
    assert box.gap({"length": 4, "width": 3, "height": 0.9}) == math.inf
    assert box.gap({"length": 6, "width": 2, "height": 1}) == math.inf


def test_a_failed_call_reads_the_stand_in_and_is_counted():
    job = JOBS["truss"]
    bench = Bench(job, 0)
    assert bench({"diameter": 0.8, "height": 60, "wall": 0.06}) == {"weight": -9999, "stress": -9999}
    bench(job.best)
    score = Score.of(job, bench.calls)
    assert (score.calls_to_target, score.failed) == (2, 1)


def test_fewer_calls_are_ahead_and_then_the_smaller_gap():
    quick, slow, near, far = (
        standing([Score(calls, gap, 50, 0, 0)])
        for calls, gap in ((10, 0.009), (20, 0.001), (math.inf, 0.02), (math.inf, 0.3))
    )
    assert quick < slow < near < far


def test_the_controller_s_calls_and_its_result_are_judged():
    score = run_auto(replace(JOBS["sonotrode"], budget=3), 0)
    assert score.calls > 3
    assert 0 <= score.confirmed_gap <= 0.25
    assert not score.ended_by_within
