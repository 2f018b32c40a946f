from dataclasses import replace

import numpy as np
import pytest

from policies.robust.criteria import worst_offset
from policies.robust.members import least_crowded
from policies.robust.nested import nested_search
from policies.robust.variant import BoxProblem, Strategy, Variant

POINT, ENVELOPE = Variant(False, 30, 20, 10, 20), Variant(True, 8, 20, 20, 20)
both = pytest.mark.parametrize("variant", [POINT, ENVELOPE], ids=["point", "envelope"])


def search(variant, weights=(1.0,)):
    """On a V around 0.5, where a box's worst cost is its distance from there plus its half-width."""
    seen = []

    def cost(u):
        seen.append(u)
        return np.abs(u - 0.5).sum(axis=1)

    *_, (front, evaluations) = nested_search(
        BoxProblem(cost, np.array(weights)), variant, np.random.default_rng(0)
    )
    return front, evaluations, np.vstack(seen)


@both
@pytest.mark.parametrize("saving", [*({it} for it in Strategy), set(Strategy), "preselect"], ids=str)
def test_every_switch_saves_evaluations_and_still_finds_the_front(variant, saving):
    changes = {"preselect": True} if saving == "preselect" else {"strategies": frozenset(saving)}
    front, evaluations, seen = search(replace(variant, **changes))
    searches = variant.population * (1 + 2 * variant.generations)
    assert evaluations == len(seen) < searches * variant.lower_population * (1 + variant.lower_generations)
    assert -1e-12 <= seen.min() <= seen.max() <= 1 + 1e-12
    assert np.median(np.abs(front.worst - front.tolerances)) < 0.02
    assert front.tolerances.max() > 0.45


@both
def test_without_strategies_every_child_and_every_survivor_is_searched_in_full(variant):
    expected = {False: 30 * 41 * 10 * 21, True: 8 * 41 * 20 * 21}
    assert search(variant)[1] == expected[variant.envelope]


@both
def test_a_weight_scales_its_axis_and_a_weight_of_zero_holds_it_still(variant):
    front, _, _ = search(replace(variant, strategies=frozenset({Strategy.NEIGHBOURS})), (0.5, 0.0))
    exact = np.abs(front.x - 0.5).sum(axis=1) + 0.5 * front.tolerances
    assert front.worst == pytest.approx(exact, abs=1e-3)


def test_a_smaller_population_still_finds_the_worst_corner_of_a_narrow_box():
    front, _, _ = search(replace(POINT, strategies=frozenset({Strategy.SMALLER_POPULATION})), (1.0, 1.0))
    assert front.worst == pytest.approx(np.abs(front.x - 0.5).sum(axis=1) + 2 * front.tolerances)


def test_pruning_keeps_the_ends_and_thins_the_crowd():
    along = np.array([0, 0.01, 0.02, 0.5, 0.98, 1])
    assert least_crowded(along, along, 3).tolist() == [0, 3, 5]


def test_the_worst_point_of_a_box_is_found_inside_it_and_among_too_many_corners():
    slopes = np.array([1.0, -1.0] * 6)
    offset, level = worst_offset(
        lambda u: u[:, 1:] @ slopes - 50 * (u[:, 0] - 0.05) ** 2, *np.outer([0, 0.1], np.ones(13))
    )
    assert offset.tolist() == [0.5, *slopes]
    assert level == pytest.approx(1.2)
