"""Lags, noise, drift and the count of harm, on a model simple enough to solve by hand."""

import math

import numpy as np
import pytest

from simulators.model import Input, Output
from simulators.plant import Plant, Realism


class Heater:
    def __init__(self, valve_lag_s):
        self.inputs = {"valve": Input(0, 100, 0, lag_s=valve_lag_s)}
        self.outputs = {
            "heat": Output(lag_s=10, noise=2),
            "flow": Output(relative_noise=0.1, drifts=True),
        }

    def steady(self, setpoints):
        return {"heat": setpoints["valve"], "flow": setpoints["valve"]}


def heater(valve=0, valve_lag_s=0, limits=None, seed=0, **realism):
    return Plant(Heater(valve_lag_s), {"valve": valve}, limits or {}, Realism(**realism), seed)


def hold(plant, valve, duration_s):
    plant.demand["valve"] = valve
    for _ in range(round(duration_s / 0.05)):
        plant.advance(0.05)


@pytest.mark.parametrize(("lag", "expected"), [(1, 63.212), (2, 39.347), (0, 100)])
def test_an_output_follows_a_step_with_a_first_order_lag(lag, expected):
    plant = heater(lag=lag)
    hold(plant, 100, 10)
    assert plant.truth["heat"] == pytest.approx(expected, abs=1e-3)


def test_an_actuator_lags_and_then_arrives_exactly():
    plant = heater(valve_lag_s=2)
    hold(plant, 100, 2)
    assert (plant.positions["valve"], plant.truth["flow"]) == pytest.approx((63.212, 63.212), abs=1e-3)
    hold(plant, 100, 20)
    assert plant.positions["valve"] == 100


@pytest.mark.parametrize("noise", [0, 1, 3])
def test_noise_is_unbiased_and_of_the_stated_size(noise):
    plant = heater(valve=50, noise=noise)
    samples = np.array([[it["heat"], it["flow"]] for it in (plant.measure() for _ in range(4000))])
    assert samples.mean(axis=0) == pytest.approx([50, 50], abs=0.3 * noise)
    assert samples.std(axis=0) == pytest.approx([2 * noise, 5 * noise], rel=0.05)


def test_the_seed_fixes_the_noise():
    assert heater(seed=1).measure() == heater(seed=1).measure() != heater(seed=2).measure()


def test_only_the_outputs_that_drift_do_so():
    plant = heater(valve=50, drift_per_hour=0.02)
    plant.advance(1800)
    assert plant.truth == pytest.approx({"heat": 50, "flow": 50.5})


def test_time_beyond_a_limit_lasts_until_the_true_value_is_back():
    plant = heater(limits={"heat": (-math.inf, 50)})
    hold(plant, 100, 20)
    hold(plant, 0, 20)
    peak = 100 * (1 - math.exp(-2))
    crossed_s, back_s = 10 * math.log(2), 20 + 10 * math.log(peak / 50)
    assert plant.exposure.seconds == pytest.approx(back_s - crossed_s, abs=0.1)
    assert plant.exposure.overshoot == pytest.approx({"heat": peak - 50})


def test_two_limits_broken_at_once_count_the_time_once():
    plant = heater(valve=50, limits={"heat": (60, math.inf), "flow": (-math.inf, 45)})
    hold(plant, 50, 3)
    assert plant.exposure.seconds == pytest.approx(3)
    assert plant.exposure.overshoot == {"heat": 10, "flow": 5}


def test_a_slow_part_and_a_dead_time_follow_their_formula():
    rig = heater(noise=0, lag=0, slow={"heat": (0.4, 150)}, dead_s={"heat": 10})
    before = rig.truth["heat"]
    rig.demand["valve"] += 10
    for _ in range(160):
        rig.advance(1)
    final = rig.model.steady(rig.demand)["heat"]
    assert rig.measure()["heat"] == pytest.approx(final - 0.4 * (final - before) / math.e)
