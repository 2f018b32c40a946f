import json

import pytest

from controller.campaign import tables
from controller.campaign.loading import facts_to_keep, load_campaign
from controller.guard import Guard
from controller.plan.grid import grid_of
from drivers.files.errors import InputError

LISTED = [{"speed": 3000, "load": 2, "weight": 1}, {"speed": 1000, "load": 8, "weight": 3}]
AXES = {"speed": [1000, 2000, 3000], "load": [2, 8]}


def campaign(folder, cycle, axes=(), kept=None, **more):
    table = tables.parse(
        'budget = 9\nobjectives.fuel = "minimize"\nbench.a.driver = "x"\n'
        "actuators.spark = { min = 0, max = 40, safe = 10 }\n"
        'conditions = { speed = { safe = 1000, unit = "rpm" }, load = { safe = 2 } }'
    )
    for name, values in dict(axes).items():
        table["conditions"][name]["values"] = values
    return load_campaign(table | ({"cycle": cycle} if cycle else {}) | more, folder, kept)


def traced(folder, text, **keys):
    (folder / "trace.csv").write_text(text)
    return campaign(folder, {"trace": "trace.csv", **keys}, AXES)


def test_without_values_the_cells_are_those_listed(tmp_path):
    found = campaign(tmp_path, {"cells": LISTED, "constraints": {"nox": {"max": 9}}})
    assert found.cells == [{"speed": 1000, "load": 8}, {"speed": 3000, "load": 2}]
    assert found.weights == pytest.approx([0.75, 0.25])
    assert (found.channels, found.is_full_grid) == (("fuel", "nox"), False)


def test_with_values_the_whole_grid_is_calibrated_and_the_rest_has_no_weight(tmp_path):
    assert campaign(tmp_path, {"cells": LISTED}, AXES).weights == pytest.approx([0, 0.75, 0, 0, 0.25, 0])


def test_scattered_cells_are_all_joined_by_neighbours(tmp_path):
    cells = [{"speed": speed, "load": load} for speed, load in [(1000, 2), (1500, 3), (2000, 5), (3000, 9)]]
    found = campaign(tmp_path, {"cells": cells})
    assert grid_of(found, Guard(found, {})).neighbours == [[1], [0, 2], [1, 3], [2]]


@pytest.mark.parametrize(
    ("cycle", "axes", "message"),
    [
        (None, {}, "conditions.speed.values: this key is required"),
        ({"constraints": {}}, AXES, "either cells or trace"),
        ({"cells": LISTED, "trace": "a.csv"}, AXES, "either cells or trace"),
        ({"cells": LISTED, "gap_s": 5}, {}, "gap_s applies only to a trace"),
        ({"trace": "a.csv", "columns": {"load": ""}}, AXES, "a trace needs every condition"),
        ({"trace": "a.csv"}, {}, "conditions.speed.values"),
        ({"trace": "a.csv"}, AXES, "cycle.trace: a.csv: cannot read it"),
        ({"cells": [{"speed": 1000}]}, {}, "in cell 1, load is missing"),
        ({"cells": [{"speed": 1000, "load": 2, "wieght": 1}]}, {}, '"wieght" is no condition.*weight'),
        ({"cells": [{"speed": 1100, "load": 2}]}, AXES, "speed = 1100 is not among"),
        ({"cells": [LISTED[0], LISTED[0]]}, {}, "cells 1 and 2 are the same"),
        ({"cells": [LISTED[0], {"speed": 1, "load": 2}]}, {}, "only one has a weight"),
        ({"cells": [LISTED[0] | {"weight": -1}]}, {}, "negative"),
        ({"cells": [LISTED[0] | {"weight": 0}]}, {}, "every weight is 0"),
        ({"cells": LISTED, "constraints": {"spark": {"max": 1}}}, {}, "is set, not measured"),
        ({"cells": LISTED, "constraints": {"nox": {"mx": 1}}}, {}, "cycle.constraints.nox.mx: unknown key"),
    ],
)
def test_a_mistake_is_named(tmp_path, cycle, axes, message):
    with pytest.raises(InputError, match=message):
        campaign(tmp_path, cycle, axes)


def test_a_traces_time_is_shared_out_as_an_ecu_interpolates(tmp_path):
    # The rows last 1, 4 and 1 s, and the last as long as most.
    found = traced(tmp_path, "time,speed,load\n0,1000,2\n1,1250,5\n5,3000,8\n6,3100,-1\n")
    assert [7 * it for it in found.weights] == pytest.approx([1 + 1.5, 1.5, 0.5, 0.5, 1, 1])
    assert any("14 % of the time, load is below 2" in it for it in found.whole.time_shares.notes)


def test_a_trace_may_have_other_headings_and_no_time(tmp_path):
    found = traced(tmp_path, "N_ENG;Load\n1000;2,0\n2000;6,5\n", columns={"speed": "N_ENG"})
    assert found.weights == pytest.approx([0.5, 0, 0.125, 0.375, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,speed,load\n0,1000,2\n2,1000,2\n1,1000,2\n", "time goes back in line 4"),
        ("time,speed,load\n0,1000,2\n0,1000,2\n", "does not advance"),
        ("time,speed,load\n0,0,2\n1,50,2\n2,120,2\n", "speed runs from 0 to 120"),
        ("time,speed,load\n0,1000,2\n1,l000,2\n", "line 3"),
        ("time,speed [rad/s],load\n0,1000,2\n", "is in rad/s"),
        ("time,speed\n0,1000\n", "load"),
    ],
)
def test_a_bad_trace_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"cycle.trace: trace.csv: .*{message}"):
        traced(tmp_path, text)


def test_a_run_needs_its_trace_no_more_unless_the_axes_change(tmp_path):
    first = traced(tmp_path, "speed,load\n1500,2\n")
    kept = json.loads(json.dumps(facts_to_keep(first)))
    (tmp_path / "trace.csv").unlink()
    assert campaign(tmp_path, {"trace": "trace.csv"}, AXES, kept).weights == [0.5, 0, 0.5, 0, 0, 0]
    with pytest.raises(InputError, match="cannot read"):
        campaign(tmp_path, {"trace": "trace.csv"}, AXES | {"load": [2, 9]}, kept)
