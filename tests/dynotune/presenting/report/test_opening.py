"""The report's first screen."""

from dataclasses import replace

import pytest

from controller.journal.records import CROSSED, Breach, Event, Kind, Point, Status
from controller.results.run import open_run
from dynotune.presenting.charts import Dots
from dynotune.presenting.report import write_report
from dynotune.presenting.report.blocks import Figure
from dynotune.presenting.report.opening import Opening
from dynotune.presenting.report.sections import sections_of
from dynotune.presenting.views import map_plots, symbols
from dynotune.presenting.views.cells import requirements
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.map_journals import numbered, with_outlier, with_references, write_map

SAFE, CHOSEN = {"spark": 10.0, "lam": 0.9}, {"spark": 40.0, "lam": 1.0}


def opening_of(folder, *records, campaign=CAMPAIGN, start=(250.0, 850.0), result=(235.0, 899.5), **facts):
    points = [
        Point(index, kind, at, Status.OK, {"bsfc": bsfc, "t_exh": t_exh}, {"t_exh": 0.4})
        for index, (kind, at, (bsfc, t_exh)) in enumerate(
            [(Kind.SEARCH, SAFE, start), (Kind.CONFIRM, CHOSEN, result)]
        )
    ]
    opening = Opening.of(sections_of(open_run(write_run(folder, [*points, *records], campaign, **facts))))
    figures = {it.label: it.value.replace("\xa0", " ") for it, _ in opening.key_figures}
    return opening, figures, " ".join(it.text for it, _ in opening.cautions).replace("\xa0", " ")


def test_it_gives_the_result_the_gain_the_tightest_margin_and_what_to_beware_of(tmp_path):
    _, figures, cautions = opening_of(tmp_path)
    assert figures == {"bsfc": "235 g/kWh", "Gain over the start": "6 % better", "Tightest margin": "0.5 °C"}
    assert "t_exh is only 0.5 °C from its constraint. That is within the noise" in cautions
    assert "spark is at the upper end of its range." in cautions


def test_a_loss_is_called_one_and_a_start_that_was_not_feasible_is_no_yardstick(tmp_path):
    _, figures, _ = opening_of(tmp_path / "a", campaign=CAMPAIGN.replace("minimize", "maximize"))
    assert figures["Gain over the start"] == "6 % worse"
    _, figures, _ = opening_of(tmp_path / "b", start=(400.0, 950.0))
    assert "Gain over the start" not in figures


def test_a_bad_ending_stands_above_the_result_and_trouble_is_listed(tmp_path):
    trip = Point(2, Kind.REFERENCE, SAFE, Status.LIMIT, breach=Breach("t_exh", 980, 985, 985, SAFE))
    fault = Event(9, "error", "fault", {"reason": "t_exh is stale"})
    opening, _, cautions = opening_of(tmp_path, trip, fault, fault, state="unsafe")
    assert opening.verdicts[0].headline == "Safe point not confirmed"
    assert "1 point ended at a limit: t_exh." in cautions
    assert "Fault (2 times): t_exh is stale." in cautions


def test_a_takeover_and_a_limit_crossed_on_the_way_home_are_on_the_first_screen(tmp_path):
    crossing = Event(
        9, "warning", CROSSED, {"channel": "t_exh", "value": 991.0, "bound": 980.0, "setpoints": SAFE}
    )
    opening, _, cautions = opening_of(
        tmp_path, crossing, state="stopped", let_go=["dyno"], reason="throttle was moved"
    )
    assert opening.verdicts[0].headline == "Let go to the cell"
    assert "bench.dyno. Reason: throttle was moved" in opening.verdicts[0].detail
    assert cautions.startswith("t_exh went beyond its limit of 980, to 991 °C.")


def test_only_a_narrow_margin_has_a_colour(tmp_path):
    run = open_run(write_map(tmp_path, speeds=(1000, 8500)))  # t_exh is 814 to 893, against 900 and 980.
    _, constraint, limit = (map_plots.margin(run, run.map(), it) for it in requirements(run.campaign))
    assert [bool(it.flag) for it in constraint.tiles] == [False, False, True, True]
    assert not limit.keys


def test_a_shape_has_one_meaning_in_all_charts(tmp_path):
    known = [it for it in vars(symbols).values() if isinstance(it, symbols.Symbol)]
    assert len({it.shape for it in known}) == len(known)
    points = measured_points(8, lambda spark, lam: {"bsfc": 300 - spark, "nox": spark, "t_exh": 880 * lam})
    front = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    write_run(tmp_path / "front", with_outlier(with_references(points, 0.02), 1, 99.0), front)
    write_map(tmp_path / "curve", loads=None, missing=[(2000,)])
    blocks = [
        it
        for name in ("front", "curve")
        for part in sections_of(open_run(tmp_path / name))
        for it in part.blocks
    ]
    marks = [
        it for block in blocks if isinstance(block, Figure) for chart in block.charts for it in chart.marks
    ]
    drawn = {symbols.Symbol(it.label, it.colour, it.shape) for it in marks if isinstance(it, Dots)}
    assert len(drawn) >= 7
    assert drawn <= set(known)


def test_the_answer_fits_one_screen_and_a_link_unfolds_its_section(tmp_path, tab):  # noqa: F811
    points = measured_points(12)
    points = numbered([*points, replace(points[5], kind=Kind.CONFIRM)])
    page = tab.page
    page.goto(write_report(write_run(tmp_path, points, state="interrupted")).as_uri())
    for width, height in [(1366, 650), (768, 900), (390, 750)]:
        page.set_viewport_size({"width": width, "height": height})
        box = page.locator("#answer").bounding_box()
        assert box["y"] + box["height"] <= height
        assert page.evaluate("document.documentElement.scrollWidth") == pytest.approx(width, abs=1)
    assert not page.get_by_text("Bench time").is_visible()
    page.get_by_role("link", name="It can be resumed").click()
    page.get_by_text("Bench time").wait_for()
