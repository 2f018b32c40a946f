"""Rounding and routes, for any resolution and wire grid together."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, example, given, reject, settings
from hypothesis import strategies as st

from controller.campaign import Campaign
from controller.errors import Refusal
from controller.guard import Guard, routes
from drivers.bench import Grid
from drivers.files.errors import InputError

spacings = st.sampled_from([0.01, 0.1, 0.25, 0.3, 1 / 3, 0.375, 0.5, 0.75, 1.0])
wires = st.builds(Grid, st.sampled_from([0.0, -40.0, 0.05, 0.125, 0.25, 0.5]), spacings)
places = st.floats(-3, 7)


def make_guard(actuator, wire=None, **interlocks):
    actuator = {"min": -3, "max": 7, "safe": 0} | actuator
    campaign = Campaign(
        budget=1,
        actuators={"a": actuator, "b": actuator},
        objectives={"cost": "minimize"},
        interlocks=interlocks,
        bench={"none": {}},
    )
    return Guard(campaign, {"a": wire} if wire else {})


def off_grid(value, origin, step):
    return abs(value - origin - round((value - origin) / step) * step)


@settings(max_examples=400)
@given(st.none() | spacings, st.none() | wires, st.floats(0.1, 3), places, places, st.booleans())
@example(0.5, Grid(0.25, 0.5), 0.5, -3, 7, True)
@example(0.3, Grid(0.05, 0.1), 0.6, -3, 7, True)
def test_any_two_values_are_joined_by_steps_that_the_guard_clears(
    resolution, wire, max_step, start, end, sent
):
    assume(max_step >= (resolution or 0))
    try:
        guard = make_guard({"max_step": max_step, "resolution": resolution}, wire)
    except InputError:
        assert max_step < (resolution or 0) + wire.step
        reject()
    here = guard.admit(np.array([start, 0.0])) if sent else np.array([start, 0.0])  # Or else a readback.
    assume(abs(guard.snap(here) - here)[0] <= max_step)
    target = guard.admit(np.array([end, 0.0]))
    assert abs(target[0] - end) <= (resolution or 0) + (wire.step if wire else 0)

    route = routes.route(guard, here, target)
    assert route[-1].tolist() == target.tolist()
    for before, after in pairwise([here, *route]):
        value = guard.clear_step(before, after)["a"]
        assert value == after[0]
        assert -3 <= value <= 7
        assert abs(value - before[0]) <= max_step + 1e-8
        if wire:
            assert off_grid(value, wire.origin, wire.step) < 1e-8
        if resolution:
            assert off_grid(value, 0, resolution) <= (wire.step / 2 if wire else 0) + 1e-8


@settings(max_examples=60)
@given(st.lists(st.tuples(places, places), max_size=5))
def test_wherever_routes_lead_round_interlocks_there_is_a_way_home(targets):
    guard = make_guard(
        {"max_step": 0.5}, wall="a < 1 or a > 2 or b > 5", ledge="a < 3 or b < 3 or b > 4 or a > 6"
    )
    trail = [guard.safe]
    for target in [(0, 6), (7, 6), *targets]:
        try:
            trail += list(routes.route(guard, trail[-1], guard.admit(np.array(target, dtype=float))))
        except Refusal:
            continue
    trail += list(routes.route_home(guard, trail[-1], trail))
    assert trail[-1].tolist() == [0, 0]
    for before, (a, b) in pairwise(trail):
        assert max(abs(a - before[0]), abs(b - before[1])) <= 0.5 + 1e-8
        assert not (1 <= a <= 2 and b <= 5)
        assert not (3 <= a <= 6 and 3 <= b <= 4)


def test_an_interlock_is_judged_after_rounding():
    guard = make_guard({"resolution": 0.5}, low="a < 1")
    with pytest.raises(Refusal, match="interlock low"):
        guard.admit(np.array([0.8, 0.0]))


def test_a_step_longer_than_max_step_is_not_cleared():
    with pytest.raises(Refusal, match="more than max_step"):
        make_guard({"max_step": 1}).clear_step(np.zeros(2), np.array([0.0, 1.001]))


@pytest.mark.parametrize(("start", "target"), [([4, 0], [0, 4]), ([0, 4], [4, 0]), ([3.5, 0], [0.5, 3])])
def test_a_route_along_an_interlock_keeps_it_whichever_actuator_moves_first(start, target):
    guard = make_guard({"max_step": 1}, total="a + b <= 4")
    route = routes.route(guard, np.array(start, dtype=float), np.array(target, dtype=float))
    assert route[-1].tolist() == target
    for before, after in pairwise([start, *route]):
        assert np.maximum(before, after).sum() <= 4


def test_actuators_that_an_interlock_ties_together_still_move():
    guard = make_guard({"max_step": 1}, tied="abs(a - b) <= 0.1")
    assert routes.route(guard, np.zeros(2), np.full(2, 3.0)).tolist() == [[1, 1], [2, 2], [3, 3]]
