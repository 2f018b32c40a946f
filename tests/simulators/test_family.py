"""The family is a fair test of an optimiser, under the engine template's ranges and bounds."""

import math

import numpy as np
import pytest

from benchmarks.engine_family import BOX, CAMPAIGN, breaks_a_limit, survey
from simulators.engine import Engine
from simulators.optimum import true_optimum

SAFE = {name: actuator.safe for name, actuator in CAMPAIGN.actuators.items()}


@pytest.fixture(scope="module")
def surveys():
    return [survey(variant, samples=400) for variant in range(6)]


def test_a_variant_is_the_same_engine_every_time():
    assert Engine(7).steady(SAFE) == Engine(7).steady(SAFE) != Engine(8).steady(SAFE)


def test_the_safe_point_breaks_no_limit_on_any_engine():
    assert [variant for variant in range(300) if breaks_a_limit(Engine(variant).steady(SAFE))] == []


def test_the_optima_differ_by_a_tenth_of_the_range_in_at_least_four_actuators(surveys):
    spreads = [np.ptp([it.optimum.setpoints[name] for it in surveys]) / np.ptp(BOX[name]) for name in BOX]
    assert sum(spread > 0.1 for spread in spreads) >= 4


def test_each_optimum_is_interior_in_at_least_four_actuators(surveys):
    assert min(len(it.interior) for it in surveys) >= 4


def test_a_constraint_binds_on_most_engines(surveys):
    assert sum(bool(it.binding) for it in surveys) > len(surveys) / 2


def test_under_5_percent_of_the_box_is_feasible(surveys):
    assert 0 < max(it.feasible_share for it in surveys) < 0.05


def test_part_of_the_box_breaks_a_limit(surveys):
    assert min(it.harmful_share for it in surveys) > 0


class Bowl:
    def steady(self, setpoints):
        x, y = setpoints["x"], setpoints["y"]
        return {"cost": 1 + x**2 + y**2, "sum": x + y}


def test_the_search_for_the_true_optimum_agrees_with_algebra():
    box = {"x": (-2, 2), "y": (-2, 2)}
    found = true_optimum(Bowl(), "cost", box, {"sum": (1, math.inf)})
    assert found.setpoints == pytest.approx({"x": 0.5, "y": 0.5}, abs=1e-3)
    assert true_optimum(Bowl(), "cost", box, {"sum": (5, math.inf)}) is None
