"""`[base]`: reading it, and what the guard and a policy make of it."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import Refusal
from controller.plan import make_plan
from drivers.files.errors import InputError
from tests.support.base import AS_OFFSET, CAMPAIGN, DCM, plan_with_base

CSV = "speed,load,spark,state\n1000,2,30.5,a\n1000,10,6,b\n3000,2,36,c\n3000,10,16.25,d\n"
FROM_CSV = re.sub("cam = .*\n", "", CAMPAIGN).replace("base.dcm", "base.csv").replace("KFZW", "spark")


def test_the_base_is_the_safe_value_at_each_speed_and_load(tmp_path):
    guard = plan_with_base(tmp_path).guard
    assert guard.named(guard.safe) == {"speed": 1000, "load": 2, "spark": 30, "cam": 0}
    assert guard.safe_at(np.array([1500, 4, 0, 0])).tolist() == [1500, 4, (30 + 34 + 18 + 26) / 4, 10]


@pytest.mark.parametrize(
    ("keys", "spark"),
    [
        ('base = "KFZW", axes = ["speed", 8]', 22),
        ('base = "KFZW", axes = [2000, "load"]', 15.5),
        ('base = "KLNW", axes = ["speed"], label = "Z"', 15),
    ],
)
def test_axes_name_a_condition_or_hold_a_number(tmp_path, keys, spark):
    campaign = plan_with_base(tmp_path, CAMPAIGN.replace('base = "KFZW"', keys)).campaign
    assert campaign.actuators["spark"].safe_at({"speed": 3000, "load": 9}) == spark


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"base.dcm"', '"gone.dcm"', "base.file: gone.dcm: cannot read it"),
        ('[base]\nfile = "base.dcm"', "", "actuators.spark.base: name its file"),
        ('"KFZW"', '"kfzw2"', 'actuators.spark.base: base.dcm: there is no "kfzw2"; did you mean "KFZW"?'),
        ('"KFZW"', '"KFZW", safe = 3', "remove safe"),
        ('base = "KFZW"', "safe = 3", "around applies only with a base"),
        ('base = "KFZW", around = [-6, 8], ', "", "actuators.spark.safe: this key is required"),
        ("[-6, 8]", "[2, 8]", "must include it"),
        ("max = 45", "max = 28", "KFZW is 30 for speed = 1000, load = 2, outside min = 0 to max = 28"),
        (
            '"KFZW"',
            '"KFZW", axes = ["load", "speed"]',
            "X axis of KFZW is in 1/min, but the campaign has bar",
        ),
        ('"KLNW"', '"KLNW", axes = ["load"]', "runs from 1000 to 4000, and load from 4 to 9"),
        ('"KFZW"', '"KFZW", axes = ["speed"]', "KFZW is a map, and takes 2 input(s), not 1"),
        ('"KFZW"', '"KFZW", axes = ["sped", "load"]', 'did you mean "speed"'),
        ('"KFZW"', '"KFZW", unit = "bar"', "actuators.spark.unit: KFZW is in °KW, but the campaign has bar"),
        (
            "[limits]",
            '[interlocks]\nlate = "spark + load < 35"\n[limits]',
            "load = 4, spark = 32, cam = 15, it",
        ),
    ],
)
def test_a_base_that_cannot_be_right_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan_with_base(tmp_path, CAMPAIGN.replace(old, new))


def test_a_breakpoint_with_two_values_is_refused(tmp_path):
    with pytest.raises(InputError, match="different values at the same breakpoint"):
        plan_with_base(tmp_path, dcm=DCM.replace("1000 2000 4000", "1000 2000 2000"))


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode(),
        CSV.replace(",", ";").replace(".", ",").replace("000", ".000").encode(),
        ("Kennfeld für Motor 2\r\n\r\n" + CSV.replace(",", ";").replace(".", ",") + ";;;\n").encode("cp1252"),
        CSV.replace("speed,load", "Speed [1/min],LOAD (bar)").replace(",", "\t").encode("utf-16"),
        "\n".join([CSV.split()[0], *CSV.split()[:0:-1]]).encode("utf-8-sig"),
    ],
    ids=["ours", "thousands", "German", "units and tabs", "backwards"],
)
def test_a_map_as_csv_is_a_base_however_it_was_saved(tmp_path, content):
    plan_with_base(tmp_path)
    (tmp_path / "base.csv").write_bytes(content)
    spark = make_plan(FROM_CSV, tmp_path).campaign.actuators["spark"]
    assert spark.parameter.axes[0].values == (1000, 3000)
    assert spark.parameter.nodes.tolist() == [[30.5, 6], [36, 16.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace(",6,", ",,"), "line 3: spark is empty or not a number"),
        (CSV.replace("1000,10,6,b\n", ""), "no row for speed = 1000, load = 10"),
        (CSV + "1000,2,31,e", "line 6 gives a second spark for speed = 1000, load = 2"),
        (CSV.replace("30.5", "30,5"), "(line 2): more cells than the header"),
        (CSV.replace("36", "n/a"), "line 4: spark is empty or not a number"),
        (CSV.replace("spark", "sparks"), 'no column "spark"'),
    ],
    ids=lambda it: "" if "\n" in it else it,
)
def test_a_flaw_in_a_csv_is_named(tmp_path, text, message):
    (tmp_path / "base.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        make_plan(FROM_CSV, tmp_path)


def test_a_proposal_must_lie_around_the_base_but_a_way_need_not(tmp_path):
    guard = plan_with_base(tmp_path).guard
    far = np.array([3000.0, 9, 28, 15])
    with pytest.raises(Refusal, match="spark = 28 is outside 13 to 27, its range around the base"):
        guard.admit(far)
    assert guard.clear_step(far, far)["spark"] == 28


def test_the_unit_cube_is_the_range_around_the_base_in_every_cell(tmp_path):
    problem = plan_with_base(tmp_path).policy.problem
    last = problem.at(problem.grid.cells[-1])
    assert last.from_unit(np.array([[0.0] * 4, [1.0] * 4])).tolist() == [[3000, 9, 13, 5], [3000, 9, 27, 25]]
    assert problem.to_unit(np.array([1500, 4, 28, 10]))[2:].tolist() == [0.5, 0.5]


@pytest.fixture(scope="module")
def stepped(tmp_path_factory):
    text = AS_OFFSET.replace("max_step = 3", "max_step = 3, resolution = 0.75").replace(
        "max = 45", "max = 37"
    )
    return plan_with_base(tmp_path_factory.mktemp("base"), text.replace("send =", "resolution = 3, send ="))


@settings(max_examples=60)
@given(st.lists(st.sampled_from([0.0, 1.0]) | st.floats(0, 1), min_size=4, max_size=4))
def test_rounding_stays_around_the_base_and_on_the_steps_of_what_is_sent(stepped, u):
    guard, x = stepped.guard, stepped.policy.problem.from_unit(np.array(u))
    assert guard.admit(x).tolist() == x.tolist()
    sent = guard.to_wire(x)
    assert sent["spark"] % 0.75 == 0
    assert sent["cam"] in (-9, -6, -3, 0, 3, 6, 9)
    assert x[3] == pytest.approx(sent["cam"] + np.interp(x[0], [1000, 2000, 4000], [0, 20, 10]))
    assert guard.from_wire(sent, guard.safe) == pytest.approx(x)
