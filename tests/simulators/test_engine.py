"""The engine behaves as the textbooks say that a spark-ignition engine does."""

import itertools
import math

import numpy as np
import pytest

from simulators.engine import Engine
from simulators.engine.air import breathe

PART_LOAD = {"throttle": 40, "spark": 22, "lam": 1.0}
BOOSTED = {"throttle": 100, "wastegate": 15, "spark": 20, "lam": 0.95}


@pytest.fixture(params=[0, 1, 2, 3], ids="variant {}".format)
def engine(request):
    return Engine(request.param)


def sweep(engine, base, name, values):
    outputs = [engine.steady(base | {name: float(value)}) for value in values]
    return {channel: np.array([it[channel] for it in outputs]) for channel in engine.outputs}


def rises(values):
    return (np.diff(values) > 0).all()


def falls(values):
    return rises(-values)


@pytest.mark.parametrize("speed", [2000, 3500, 5000])
def test_torque_is_best_with_half_the_fuel_burned_near_8_degrees(engine, speed):
    curve = sweep(engine, PART_LOAD | {"speed": speed}, "spark", np.arange(5, 50, 0.5))
    assert curve["ca50"][curve["bmep"].argmax()] == pytest.approx(8, abs=3)


def test_retard_heats_the_exhaust_and_lowers_the_peak_pressure(engine):
    curve = sweep(engine, PART_LOAD, "spark", [20, 15, 10, 5, 0])
    assert rises(curve["t_exh"])
    assert rises(curve["ca50"])
    assert falls(curve["p_max"])


def test_enrichment_cools_the_exhaust_and_costs_fuel(engine):
    curve = sweep(engine, BOOSTED, "lam", [0.92, 0.88, 0.84, 0.8])
    assert falls(curve["t_exh"])
    assert rises(curve["bsfc"])


def test_torque_peaks_rich_and_economy_lean(engine):
    lams = np.arange(0.75, 1.25, 0.01)
    curve = sweep(engine, PART_LOAD | {"spark": 26}, "lam", lams)
    assert 0.85 < lams[curve["bmep"].argmax()] < 1 < lams[curve["bsfc"].argmin()] < 1.2


def test_closing_the_wastegate_boosts_the_load_beyond_an_unblown_engine(engine):
    curve = sweep(engine, BOOSTED, "wastegate", [100, 60, 30, 15, 5])
    assert rises(curve["bmep"])
    assert rises(curve["p_max"])
    assert curve["bmep"][0] < 12 < 15 < curve["bmep"][-1]


def test_knock_grows_with_advance_with_boost_and_at_low_speed(engine):
    assert rises(sweep(engine, BOOSTED, "spark", [5, 15, 25])["knock"])
    assert rises(sweep(engine, BOOSTED, "wastegate", [60, 30, 10])["knock"])
    assert rises(sweep(engine, {"throttle": 100}, "speed", [4000, 2500, 1500])["knock"])


def test_throttling_costs_pumping_work_and_fuel(engine):
    throttles = [100, 50, 30, 20]
    breaths = [breathe(engine.design, 3500, it, 100, 10, 1.0, 1150) for it in throttles]
    assert rises(np.array([it.exhaust_pa - it.manifold_pa for it in breaths]))
    assert rises(sweep(engine, PART_LOAD, "throttle", throttles)["bsfc"])


def test_nox_peaks_near_stoichiometric_and_grows_with_advance(engine):
    lams = np.arange(0.8, 1.25, 0.01)
    assert 0.97 < lams[sweep(engine, PART_LOAD, "lam", lams)["nox"].argmax()] < 1.12
    assert rises(sweep(engine, PART_LOAD, "spark", [5, 15, 25, 35])["nox"])


def test_valve_overlap_dilutes_the_charge_which_slows_the_flame_and_cuts_nox(engine):
    curve = sweep(engine, PART_LOAD, "cam", [25, 35, 45])
    assert rises(curve["ca50"])
    assert falls(curve["nox"])


def test_a_lean_charge_burns_unsteadily(engine):
    assert rises(sweep(engine, PART_LOAD, "lam", [1.0, 1.1, 1.2, 1.3])["cov"])


def test_injection_wastes_fuel_when_too_early_or_too_late(engine):
    late, timely, early = sweep(engine, PART_LOAD, "soi", [220, 305, 360])["bsfc"]
    assert timely < min(late, early)


def test_brake_efficiency_under_boost_is_that_of_a_gasoline_engine(engine):
    efficiency = 3600 / (engine.steady(BOOSTED | {"lam": 1.0})["bsfc"] * 43)
    assert 0.29 < efficiency < 0.38


def test_outputs_are_finite_at_every_corner_and_all_over_the_range(engine):
    lower, upper = np.array([(it.min, it.max) for it in engine.inputs.values()]).T
    corners = list(itertools.product(*zip(lower, upper, strict=True)))
    inside = np.random.default_rng(0).uniform(lower, upper, (400, lower.size))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for point in np.vstack([corners, inside]).tolist():
            outputs = engine.steady(dict(zip(engine.inputs, point, strict=True)))
            assert outputs.keys() == engine.outputs.keys()
            assert all(map(math.isfinite, outputs.values())), point
