"""The knocking engine and the diesel show the trends of the textbooks."""

import numpy as np
import pytest

from benchmarks.engines import campaign_of, engine_of, stepping_text
from controller.plan import make_plan
from simulators.diesel import Diesel
from simulators.engine import Engine, KnockingEngine
from simulators.optimum import true_optimum

FULL_LOAD = {"throttle": 100, "wastegate": 20, "lam": 1.0}


def knock_border(engine, **setpoints):
    sparks = np.arange(0, 45.0)
    knocks = (it for it in sparks if engine.steady(setpoints | {"spark": it})["knock_peak"] > 1)
    return next(knocks, sparks[-1])


def test_knock_lies_flat_and_then_passes_its_limit_within_six_degrees():
    engine = KnockingEngine()
    border = knock_border(engine, **FULL_LOAD)
    early, late, past = (
        engine.steady(FULL_LOAD | {"spark": border + it})["knock_peak"] for it in (-12, -6, 6)
    )
    assert late - early < 0.05
    assert past > 4


def test_the_knock_border_moves_by_20_degrees_over_speed_and_load():
    engine = KnockingEngine()
    loaded = knock_border(engine, speed=2500, throttle=100, wastegate=7)
    assert knock_border(engine, speed=4500, throttle=35) - loaded >= 20


def test_misfire_sets_in_with_a_lean_late_flame():
    engine = KnockingEngine()
    assert engine.steady({"lam": 1.0})["misfire"] < 0.2
    assert engine.steady({"lam": 1.3, "spark": 0})["misfire"] > 5


def test_the_smooth_engine_has_no_such_channels():
    assert KnockingEngine().outputs.keys() - Engine().outputs.keys() == {"knock_peak", "misfire"}


@pytest.mark.parametrize(
    ("change", "rises", "falls"),
    [
        ({"egr": 50}, ["smoke"], ["nox", "lam"]),
        ({"soi": 10}, ["nox", "p_max"], ["ca50"]),
        ({"rail": 1500}, ["nox", "noise"], ["smoke"]),
        ({"injections": 1}, ["noise"], ["smoke"]),
        ({"injections": 3}, ["bsfc"], ["smoke"]),
        ({"vanes": 70}, ["lam", "p_max"], ["t_exh"]),
        ({"load": 14}, ["t_exh", "smoke", "power"], ["lam"]),
    ],
)
def test_the_diesel_trades_as_diesels_do(change, rises, falls):
    before, after = Diesel().steady({}), Diesel().steady(change)
    assert [name for name in rises if after[name] <= before[name]] == []
    assert [name for name in falls if after[name] >= before[name]] == []


def test_the_diesel_is_finite_in_every_corner():
    engine, rng = Diesel(3), np.random.default_rng(0)
    for _ in range(300):
        corner = {name: rng.choice([it.min, it.max]) for name, it in engine.inputs.items()}
        assert np.isfinite(list(engine.steady(corner).values())).all(), corner


@pytest.mark.parametrize("job", ["knocking", "diesel", "knocking-map", "diesel-map"])
def test_a_job_loads_and_its_safe_point_breaks_no_limit(job, tmp_path):
    guard = make_plan(stepping_text(0, job=job), tmp_path).guard
    for variant in range(30):
        outputs = engine_of(variant, job).steady(guard.named(guard.safe))
        assert all(limit.margin(outputs[name]) > 0 for name, limit in campaign_of(job).limits.items())


def test_the_true_optimum_tries_each_value_of_a_stepped_input():
    class Ridge:
        def steady(self, setpoints):
            return {"gain": 9 - (setpoints["x"] - setpoints["n"]) ** 2 - (setpoints["n"] - 2.4) ** 2}

    found = true_optimum(Ridge(), "gain", {"x": (1, 3)}, {}, stepped={"n": [1, 2, 3]}, sign=-1)
    assert found.setpoints == pytest.approx({"x": 2, "n": 2}, abs=1e-3)
