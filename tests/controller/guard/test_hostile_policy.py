"""Rule 1, judged from the bench's side, whatever the policy does."""

import asyncio
import math
import tempfile
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.results.maps import CellState
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, reasons

TABLES = {
    "actuators": {
        "a": {"min": 0, "max": 10, "safe": 2, "max_step": 1, "resolution": 0.5},
        "b": {"min": 0, "max": 10, "safe": 2, "max_step": 1.6},
    },
    "interlocks": {"island": "abs(a - 5) > 1.5 or abs(b - 5) > 1.5", "corner": "a + b <= 17"},
}
BRISK = {"dwell_s": 0, "settle_s": 0, "average_s": 0, "retries": 1}

inside = st.lists(st.floats(0, 10), min_size=2, max_size=2)
numbers = st.one_of(st.floats(), st.floats(-1, 11), st.sampled_from([0, 10, 10 + 1e-12, -5e-324]))
rubbish = st.one_of(
    st.lists(numbers, min_size=2, max_size=2),
    st.lists(numbers, max_size=4),
    st.lists(inside, max_size=2),
    numbers,
)
failures = st.sampled_from(["raise", "exit", "no number", [1, [2]], {"a": 1}])


def assert_rule_1(cell, a_step=0.5):
    """Written out from `TABLES`, with nothing of the guard's."""
    for before, after in pairwise(cell.received):
        a, b = after["a"], after["b"]
        assert 0 <= a <= 10
        assert 0 <= b <= 10
        assert a % a_step == 0
        assert b % 0.25 == 0
        assert abs(a - before["a"]) <= 1
        assert abs(b - before["b"]) <= 1.6
        assert not (3.5 <= a <= 6.5 and 3.5 <= b <= 6.5)
        assert a + b <= 17
    assert len(cell.received) > 1
    assert cell.received[-1] == cell.position == SAFE


@settings(max_examples=60)
@given(
    points=st.lists(st.one_of(inside, inside.map(list), rubbish), min_size=1, max_size=6),
    failure=st.lists(failures, max_size=1),
    ranking=st.lists(st.one_of(inside, rubbish), max_size=3),
    too_hot=st.floats(6, 20),
)
@example(points=[[8, 8], [2, 5], [8, 5], [5, 9], [5, 0]], failure=["raise"], ranking=[], too_hot=20)
@example(points=[[math.nan, 1], [math.inf, 1], [5, 5], [10, 10]], failure=[], ranking=[], too_hot=20)
def test_no_proposal_gets_a_forbidden_value_to_the_bench(points, failure, ranking, too_hot):
    cell = Cell(heat=lambda cell: 120.0 if cell.a + cell.b > too_hot else 50.0)
    with tempfile.TemporaryDirectory() as folder:
        ending, _ = calibrate(
            Path(folder),
            cell,
            points + failure,
            policy={"ranking": ranking},
            measure=BRISK,
            bench={"cell": {"driver": "fake", "wire_step": 0.25}},
            **TABLES,
        )
    assert_rule_1(cell)
    assert ending.exit_code in (0, 3)
    assert "bug" not in ending.reason


MAP_TABLES = TABLES | {
    "conditions": {"a": {"values": [0, 2, 7, 10], "safe": 2, "max_step": 1}},
    "actuators": {"b": TABLES["actuators"]["b"] | {"max_gradient": 4}},
}
smooth = st.lists(st.floats(1, 5).map(lambda b: [0, b]), min_size=4, max_size=4)
choices = st.one_of(inside, inside.map(list), st.just("none"), rubbish)
maps = st.one_of(
    smooth, smooth.map(list), st.lists(choices, min_size=4, max_size=4), st.lists(choices), numbers
)
labels = st.fixed_dictionaries(
    {
        "remarks": st.dictionaries(
            st.sampled_from(["suggested", "rechecks", "baseline", "verifies"]), numbers
        ),
        "conditions": st.dictionaries(st.sampled_from("ab"), st.one_of(st.sampled_from([2, 7, "x"]), inside)),
    }
)
suggestions = st.one_of(inside, st.tuples(numbers, numbers)).map(lambda x: dict(zip("ab", x, strict=True)))
requests = st.one_of(st.sampled_from(["pause", "pause", "stop"]), suggestions)


class Meddler:
    """A cell's script: each request comes so many samples after the one before, and a pause lasts 20."""

    def __init__(self, requests):
        self.requests, self.waited, self.paused_for = list(requests), 0, 0
        self.verdicts = []

    def __call__(self, cell):
        self.waited += 1
        self.paused_for = (self.paused_for + 1) * bool(cell.operator.paused)
        if self.paused_for > 20:
            cell.operator.resume()
        if self.requests and self.waited >= self.requests[0][0]:
            self.waited, (_, request) = 0, self.requests.pop(0)
            if request == "pause":
                cell.operator.pause("tea")
            elif request == "stop":
                cell.operator.stop()
            else:
                self.verdicts.append(cell.operator.suggest(request))


@settings(max_examples=60)
@given(
    points=st.lists(st.one_of(inside, inside.map(list), rubbish), min_size=1, max_size=3),
    policy=st.fixed_dictionaries(
        {
            "maps": st.lists(maps, min_size=1, max_size=2),
            "labels": labels,
            "loss": st.sampled_from([0.0, 0.0, 1.0, math.inf, math.nan, "much"]),
        }
    ),
    meddling=st.lists(st.tuples(st.integers(1, 15), requests), max_size=5),
    too_hot=st.floats(6, 20),
)
def test_nor_does_a_map_whatever_the_policy_and_the_operator_ask(points, policy, meddling, too_hot):
    meddler = Meddler(meddling)
    cell = Cell(script=meddler, heat=lambda cell: 120.0 if cell.a + cell.b > too_hot else 50.0)
    with tempfile.TemporaryDirectory() as folder, mock.patch("controller.clock.time"):
        ending, run = calibrate(
            Path(folder),
            cell,
            [*points, [2, 3]],
            policy=policy,
            measure=BRISK | {"reference_every": 2},
            stop={"max_trips": 100},
            bench={"cell": {"driver": "fake", "wire_step": 0.25}},
            **MAP_TABLES,
        )
        while ending.exit_code == 130:
            assert cell.demand == SAFE
            ending, run = carry_on(Path(folder), cell)
    assert_rule_1(cell, a_step=0.25)
    assert ending.exit_code == 0 or "the policy" in ending.reason
    assert all(it.done() for it in meddler.verdicts)
    assert sum("suggested" in it.remarks for it in run.points) <= len(meddler.verdicts)
    assert all(it.conditions in ({}, {"a": it.setpoints.get("a")}) for it in run.points if it.is_good)
    for one, other in pairwise(run.map()):
        if one.state is other.state is CellState.CONFIRMED:
            assert abs(one.calibration.setpoints["b"] - other.calibration.setpoints["b"]) <= 4
            assert math.isfinite(one.smoothing_loss)


@pytest.mark.parametrize(
    ("misdeed", "reason"),
    [("hang", "no answer within"), ("crash", "ended with code 9"), ("raise", "the fit diverged")],
)
def test_a_policy_that_fails_in_its_own_process_leaves_the_engine_safe(
    tmp_path, monkeypatch, misdeed, reason
):
    cell = Cell(period_s=0.005)
    if misdeed == "hang":
        hurry_the_timeout_once_away(monkeypatch, cell)
    ending, run = calibrate(
        tmp_path,
        cell,
        [[8, 8], misdeed],
        measure=BRISK | {"stale_s": 30, "follow_s": 30},
        bench={"cell": {"driver": "fake", "wire_step": 0.25, "real_time": True}},
        **TABLES,
    )
    assert_rule_1(cell)
    assert (ending.exit_code, run.evaluations) == (3, 2)
    assert [reason in it for it in reasons(run, "policy failed")] == [True, True]


def hurry_the_timeout_once_away(monkeypatch, cell):
    """A short `timeout_s` from the start would fail on a machine that is slow to start the process."""
    wait_for = asyncio.wait_for
    monkeypatch.setattr(asyncio, "wait_for", lambda work, limit: wait_for(work, limit if cell.a < 8 else 0.3))
