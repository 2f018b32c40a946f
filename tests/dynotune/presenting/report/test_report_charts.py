import math
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynotune.presenting.charts import Axis, Band, Chart, Dots, Line, Rule
from dynotune.presenting.charts.scales import Scale


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (Axis("", -3, 103), ["0", "20", "40", "60", "80", "100"]),
        (Axis("", 0.78, 1.11), ["0.8", "0.9", "1.0", "1.1"]),
        (Axis("", -1, 1, whole=True), ["−1", "0", "1"]),
        (Axis("", 0.9e7, 3.1e7), ["1e+07", "1.5e+07", "2e+07", "2.5e+07", "3e+07"]),
    ],
)
def test_ticks_are_round_numbers(axis, labels):
    assert list(axis.ticks().values()) == labels


@given(st.lists(st.floats(), max_size=4))
def test_any_values_give_a_drawable_chart_with_distinct_ticks(values):
    axis = Axis.around("", values)
    labels = list(axis.ticks().values())
    assert 2 <= len(set(labels)) == len(labels) <= 7
    svg = Chart(
        "", axis, axis, [Line(values, values), Dots(values, values), Band(values, values, values)]
    ).svg()
    assert "nan" not in svg
    assert "inf" not in svg


def test_a_line_breaks_at_a_missing_value():
    axis = Axis("", 0, 10)
    line = Line([0, 1, 2, 3, 4], [0, 5, math.nan, 5, 10]).draw(Scale(axis, 0, 100), Scale(axis, 100, 0))
    assert ElementTree.fromstring(line).get("d") == "M0.0 100.0h0L10.0 50.0M30.0 50.0h0L40.0 0.0"


def test_a_chart_is_an_svg_file_whose_labels_stay_text():
    chart = Chart('"a" & b', Axis("<b>\0", 0, 1), Axis("y", 0, 1), [Rule(0.5, "p < 90")])
    root = ElementTree.fromstring(chart.svg())
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert root.get("aria-label") == '"a" & b'
    assert {"<b> ", "p < 90"} <= set(root.itertext())
