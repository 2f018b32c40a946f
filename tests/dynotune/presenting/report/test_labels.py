"""A label before and after, and the difference."""

from xml.etree import ElementTree

import pytest

from drivers.files.dcm import Axis, Parameter
from dynotune.presenting.views.labels import old_new_difference

AXES = [Axis([1000, 2000, 4000], "rpm"), Axis([8, 2], "bar")]
OLD = Parameter("KFZW", AXES, [10, 20, 12, 22, 14, 24], "°")


def test_a_notch_stands_at_its_node_and_a_cell_between_its_nodes():
    new = Parameter("KFZW", AXES, [10, 20, 5, 22, 14, 25], "°")
    before, after, difference = old_new_difference(OLD, new, cells=[(3000, 8)], axis_names=["speed", "load"])
    assert (difference.x.label, difference.y.texts) == ("speed (rpm)", ["2", "8"])
    assert [it.value for it in difference.tiles] == [None, None, None, -7, 1, None]
    assert [it.changed for it in after.tiles] == [False, False, False, True, True, False]
    assert before.span == after.span == (5, 25)
    assert (list(after.spots.x), list(after.spots.y)) == ([2.0], [1.5])
    assert {"−7.00", "+1.00"} <= set(ElementTree.fromstring(difference.svg()).itertext())


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (Parameter("K", [], [3]), Parameter("K", [], [4.5]), [1.5]),
        (
            Parameter("K", [Axis([0, 3])], [0, 0.3]),
            Parameter("K", [Axis([0, 1, 2])], [0, 0.1, 1.2]),
            [None, None, pytest.approx(1)],
        ),
        (OLD, OLD, [None] * 6),
    ],
    ids=["scalar", "curve on another axis", "unchanged"],
)
def test_any_label_has_a_difference(old, new, expected):
    pictures = old_new_difference(old, new, cells=[[1] * len(new.axes)])
    assert [it.value for it in pictures[2].tiles] == expected
    assert all(ElementTree.fromstring(it.svg()) is not None for it in pictures)


def test_a_scalar_and_a_map_have_no_difference():
    assert len(old_new_difference(Parameter("KFZW", [], [3]), OLD)) == 2
