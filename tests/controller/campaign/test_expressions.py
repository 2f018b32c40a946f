import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from controller.campaign.expressions import Interlock
from drivers.files.errors import InputError


def filled(templates, parts):
    return st.builds(str.format, st.sampled_from(templates), parts, parts, parts)


numbers = st.recursive(
    st.sampled_from(["a", "b", "0.0", "2.0", "0.5"]),
    lambda parts: filled(
        ["{} + {}", "({} - {})", "{} * {}", "{} / {}", "-{}", "abs({})", "min({}, {})", "max({}, {}, {})"],
        parts,
    ),
    max_leaves=6,
)
conditions = st.recursive(
    filled(["{} < {}", "{} <= {}", "{} > {}", "{} >= {}", "{} == {}", "{} != {}", "{} < {} <= {}"], numbers),
    lambda parts: filled(["{} and {}", "({} or {})", "{} or {} and {}", "not {}"], parts),
    max_leaves=4,
)
POINTS = [(a, b) for a in (-1.5, 0.5, 2.0) for b in (-2.0, 0.5, 3.0)]


@given(conditions)
def test_an_interlock_agrees_with_python(text):
    try:
        expected = [eval(text, {"a": a, "b": b}) for a, b in POINTS]
    except ZeroDivisionError:
        reject()
    a, b = np.array(POINTS).T
    found = Interlock("rule", text, ["a", "b"]).holds({"a": a, "b": b})
    assert np.broadcast_to(found, len(POINTS)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "holds"),
    [("a / a < 1", False), ("not a / a < 1", False), ("a / a != 1", False), ("a == 0 or a / a < 1", True)],
)
def test_arithmetic_that_breaks_down_permits_nothing(text, holds):
    assert Interlock("rule", text, ["a"]).holds({"a": np.float64(0)}) == holds


@pytest.mark.parametrize(
    "text",
    ["a", "a = 1", "a.real > 0", "open('x') > 0", "'a' < 'b'", "c > 0", "-" * 900 + "a > 0", "a" * 2000],
)
def test_anything_but_a_comparison_of_actuators_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"^interlocks\.rule: "):
        Interlock("rule", text, ["a"])
