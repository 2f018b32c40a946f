"""Maps, drift and outliers in the report."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.results.drift import BASELINE
from controller.results.run import open_run
from controller.results.summary import summary_of
from dynotune.presenting.charts import Headings, HeatMap, Tile
from dynotune.presenting.report import write_report
from dynotune.presenting.report.sections import drift, sections_of
from dynotune.presenting.views import map_plots, plots
from dynotune.presenting.views.cells import requirements
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.map_journals import map_campaign, with_outlier, with_references, write_map
from tests.support.reports import text_of


def written_at(picture, across, up):
    """The text that stands over one heading and beside another."""
    texts = ElementTree.fromstring(picture.svg()).findall("{*}g/{*}text")
    x, y = (next(it.get(key) for it in texts if it.text == text) for key, text in (("x", across), ("y", up)))
    return next((it.text for it in texts if (it.get("x"), it.get("y")) == (x, y)), None)


def test_a_heat_map_writes_each_value_at_its_own_conditions(tmp_path):
    run = open_run(write_map(tmp_path, missing=[(1000, 8)], losses={(2000, 4): 1.5}))
    cells = run.map()
    spark = map_plots.setting(run, cells, "spark")
    assert [written_at(spark, x, "8") for x in ("1000", "2000", "3000")] == [None, "5.524", "8.857"]
    assert [it.hatched for it in spark.tiles] == [False, True, False, False, False, False]
    assert "Not reached" in spark.svg()
    margins = [map_plots.margin(run, cells, it) for it in requirements(run.campaign)]
    assert [written_at(it, "3000", "4") for it in margins] == ["0.375", "66.0", "146"]
    assert written_at(map_plots.smoothing_loss(run, cells), "2000", "4") == "1.50"


def test_an_unfinished_map_has_brackets_and_no_hatching(tmp_path):
    run = open_run(write_map(tmp_path, missing=[(1000, 8)], confirmed=False))
    bsfc = map_plots.reading(run, run.map(), "bsfc")
    assert [written_at(bsfc, "1000", y) for y in ("4", "8")] == ["(306.0)", None]
    assert list(bsfc.keys) == ["Best so far, not confirmed", "No setting yet"]


@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3))
def test_any_values_give_a_heat_map_whose_labels_stay_text(values):
    x, y = Headings("<b>", ["&"] * len(values)), Headings("", ["1"])
    svg = HeatMap('"', x, y, [Tile(it, hatched=it is None) for it in values], "<i>").svg()
    assert "<b>" in ElementTree.fromstring(svg).itertext()
    assert "nan" not in svg
    assert "inf" not in svg


def test_the_report_of_a_map_has_only_sections_that_hold_across_cells(tmp_path):
    text = text_of(write_map(tmp_path, missing=[(1000, 4), (1000, 8)], losses={(2000, 4): 1.5}))
    titles = [it.title for it in sections_of(open_run(tmp_path))]
    assert titles[:3] == ["Map", "Margins", "Smoothing"]
    assert not {"Result", "Convergence", "Robustness"} & set(titles)
    assert "Incomplete map: 4 of 6 cells confirmed, 2 not reached" in text
    assert "1000 | 4, 8 | no feasible setting was found |" in text
    assert "bmep (bar) | constraint, within 0.5 of load | 0.375 |" in text
    assert "at most by 1.5 g/kWh, at speed = 2000, load = 4" in text
    assert "0 | search | ok | – | 1000 | – |" in text


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "Complete map: 6 of 6 cells confirmed"),
        ({"confirmed": False}, "Map so far: 0 of 6 cells confirmed, 6 provisional"),
        ({"speeds": [1000], "loads": [4], "missing": [(1000, 4)]}, "Nothing feasible was found"),
        ({"loads": None, "missing": [(2000,)]}, "3000 | 10.000 | 1.0000 | 330.00 | 830.00 | confirmed |"),
    ],
    ids=["complete", "unfinished", "nothing feasible", "curve"],
)
def test_any_map_has_a_report(tmp_path, options, expected):
    assert expected in text_of(write_map(tmp_path, **options))


def test_a_map_without_a_point_has_a_report(tmp_path):
    assert "No cell has a calibration yet" in text_of(
        write_run(tmp_path, [], map_campaign(), state="stopped")
    )


@pytest.mark.parametrize(("columns", "rows"), [(1, 4), (32, 32)])
def test_the_numbers_stay_legible_on_a_phone_and_on_the_page_in_print(tmp_path, tab, columns, rows):  # noqa: F811
    folder = write_map(tmp_path, range(1000, 1000 + 100 * columns, 100), range(rows), missing=[(1000, 1)])
    page = tab.page
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(write_report(folder).as_uri())
    measure = """svg => {
        const boxes = [...svg.querySelectorAll("g text")].map(it => it.getBoundingClientRect());
        const crowded = boxes.some((a, i) => boxes.slice(i + 1).some(
            b => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom));
        const size = svg.querySelector("g").getAttribute("font-size") * svg.getScreenCTM().a;
        return {crowded, size, right: svg.getBoundingClientRect().right};
    }"""
    spark = page.get_by_role("img", name="spark (°CA)")

    on_phone = spark.evaluate(measure)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.set_viewport_size({"width": 1009, "height": 680})  # A4 on its side, less the margins.
    page.emulate_media(media="print")
    in_print = spark.evaluate(measure)

    assert (on_phone["crowded"], in_print["crowded"], tab.errors) == (False, False, [])
    assert min(on_phone["size"], in_print["size"]) >= 8.9
    assert in_print["right"] <= 1009


def test_drift_shows_the_readings_their_course_and_a_pause(tmp_path):
    points = with_references(measured_points(3), 0.02)
    points = [replace(it, sem={"bsfc": 0.01}) for it in points]
    points[-1] = replace(points[-1], remarks={BASELINE: "bsfc"})
    text = text_of(write_run(tmp_path, points))
    assert "Drift: bsfc +2.00 %" in text
    assert "bsfc (g/kWh) | 258.60 | 263.77 | +2.00 % |" in text
    assert "paused for the drift of bsfc" in text
    marks = drift.section(open_run(tmp_path)).blocks[-1].charts[0].keys
    assert list(marks["Measured again"].y) == pytest.approx([258.6, 261.186, 263.772])
    assert list(marks["First after a pause"].x) == [4]


def test_an_outlier_neither_stretches_nor_wins_the_convergence_plot(tmp_path):
    points = measured_points(5, lambda spark, _: {"bsfc": 300 - spark, "t_exh": 800})
    text = text_of(write_run(tmp_path, with_outlier(points, 0, 99.0)))
    chart = plots.convergence(open_run(tmp_path), "bsfc")
    assert min(chart.keys["Best feasible reading"].y) == min(it.measured["bsfc"] for it in points)
    assert 250 < chart.y.low < chart.keys["Outlier (at the edge, if beyond it)"].y[0]
    assert "Measured again" not in chart.keys
    assert "99.00 | 800.00 | Outlier: bsfc read 99, and 290 at point 5 |" in text
    assert "bsfc (g/kWh) | minimize | 290 |" in text


def test_an_outlier_does_not_stretch_a_trade_off(tmp_path):
    points = measured_points(5, lambda spark, _: {"bsfc": 300 - spark, "nox": spark, "t_exh": 800})
    campaign = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    run = open_run(write_run(tmp_path, with_outlier(points, 1, 99.0), campaign))
    assert plots.trade_off(run, summary_of(run), "bsfc", "nox").x.low > 250
