"""Formulas on a bench: `cost` and `heat` come from two devices."""

import math

import pytest

from drivers.files.errors import InputError
from tests.support.fake_bench import Cell, calibrate, reasons, rows

TWO_BENCHES = {
    "cell": {"driver": "fake", "reads": ["cost"]},
    "meter": {"driver": "fake", "name": "meter", "writes": [], "reads": ["heat"]},
}


def with_formulas(folder, cell, points, formulas, **tables):
    channels = {name: {"formula": text} for name, text in formulas.items()}
    return calibrate(folder, cell, points, **{"channels": channels, "bench": TWO_BENCHES} | tables)


def test_a_points_value_is_the_formula_of_the_means_with_their_errors_carried_through(tmp_path):
    cell = Cell(cost=lambda it: it.random.gauss(4, 1), heat=lambda it: it.random.gauss(50, 2))
    formulas = {"ratio": "heat / power", "power": "cost * a"}
    _, run = with_formulas(tmp_path, cell, [[3, 2]], formulas, objectives={"ratio": "minimize"})
    mean, sem = run.points[1].measured, run.points[1].sem
    assert mean["ratio"] == pytest.approx(mean["heat"] / (3 * mean["cost"]), rel=1e-12)
    shares = [sem[it] / mean[it] for it in ("heat", "cost")]
    assert sem["ratio"] == pytest.approx(mean["ratio"] * math.hypot(*shares), rel=1e-3)


def test_a_limit_on_a_formula_trips_on_one_sample_of_one_input(tmp_path):
    def heat(cell):
        return 70 if cell.a == 4 and 1.45 < cell.now - cell.received_at[-1] < 1.55 else 50

    limits = {"stress": {"max": 60}}
    _, run = with_formulas(tmp_path, Cell(heat=heat), [[4, 2]], {"stress": "heat + b"}, limits=limits)
    assert (rows(run)[1], run.points[1].breach.value) == ("search limit", 72)


def test_a_limit_on_a_formula_is_as_stale_as_its_oldest_input(tmp_path):
    cell = Cell(heat=lambda cell: None if cell.a == 4 else 50)
    with_limit = {"limits": {"stress": {"max": 900}}}
    _, run = with_formulas(tmp_path, cell, [[6, 2]], {"stress": "heat * cost"}, **with_limit)
    assert "heat is stale" in reasons(run, "fault")[0]
    assert max(cell.path()) <= 5


def test_zero_over_zero_is_an_invalid_sample(tmp_path):
    cell = Cell(cost=lambda cell: 4 - cell.a, heat=lambda cell: 4 - cell.a)
    _, run = with_formulas(tmp_path, cell, [[6, 2]], {"ratio": "heat / cost"}, limits={"ratio": {"max": 9}})
    assert "ratio is invalid" in reasons(run, "fault")[0]
    assert max(cell.path()) == 4


def test_a_formula_that_stands_still_is_not_frozen(tmp_path):
    cell = Cell(heat=lambda it: it.random.gauss(60 - 5 * it.a, 1))
    formulas, limits = {"excess": "max(heat, 45)"}, {"excess": {"max": 90}}
    _, run = with_formulas(tmp_path, cell, [[6, 2]], formulas, limits=limits)
    assert (rows(run)[1], run.points[1].measured["excess"]) == ("search ok", 45)


def test_a_limit_may_join_a_stream_and_a_call_but_no_call_from_before_the_step(tmp_path):
    (tmp_path / "meter.py").write_text("def read(setpoints):\n    return {'flow': setpoints['a']}")
    bench = {"cell": {"driver": "fake"}, "meter": {"driver": "python", "target": "meter.py:read"}}
    limits = {"mismatch": {"max": 0.5}}
    cell = Cell(heat=lambda cell: cell.demand["a"] + 2 * (cell.demand["a"] > 5), period_s=0.01)
    measure = {
        "dwell_s": 0.02,
        "settle_s": 0,
        "average_s": 0.03,
        "lookahead_s": 0,
        "stale_s": 20,
        "confirm": 0,
    }
    formulas = {"mismatch": "heat - flow"}
    _, run = with_formulas(
        tmp_path, cell, [[5, 2], [6, 2]], formulas, bench=bench, limits=limits, measure=measure
    )
    assert rows(run)[:3] == ["search ok", "search ok", "search limit"]


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"x": "y + 1", "y": "2 * x"}, "channels.[xy].formula: it depends on itself: . uses . uses ."),
        ({"x": "haet * 2"}, 'channels.x.formula: no bench reads "haet"; did you mean "heat"'),
        ({"x": "__import__('os')"}, "channels.x.formula: it may hold only names and numbers"),
        ({"a": "heat"}, '"a" is set, not measured'),
    ],
)
def test_a_formula_that_cannot_work_is_refused(tmp_path, formulas, message):
    with pytest.raises(InputError, match=message):
        with_formulas(tmp_path, Cell(), [], formulas)
