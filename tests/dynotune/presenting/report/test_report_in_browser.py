"""What an engineer reads in the report, in Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Breach, Event, Kind, Point, Status
from controller.plan import make_plan
from drivers.files.dcm import DcmFile
from dynotune.presenting.exports import as_dcm
from dynotune.presenting.report import write_report
from tests.support import base
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, bowl, measured_points, write_run
from tests.support.map_journals import numbered, write_cycle
from tests.support.reports import Explorer

RED = "rgb(179, 38, 30)"
A4_PX = 680
SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=missing.png>'


def test_the_page_is_offline_fits_a_phone_and_shows_hostile_names_as_text(tmp_path, tab):  # noqa: F811
    campaign = CAMPAIGN.replace("bowl", SCRIPT).replace("spark", f"'{SCRIPT}'").replace("bsfc", f"'{IMAGE}'")
    points = [
        replace(
            point,
            setpoints={SCRIPT: point.setpoints["spark"], "lam": point.setpoints["lam"]},
            measured={IMAGE: point.measured["bsfc"], "t_exh": point.measured["t_exh"]},
            note=IMAGE,
        )
        for point in measured_points(12)
    ]
    fault = Event(1, "error", "fault", {"reason": SCRIPT})
    write_run(tmp_path, [*points, fault], campaign, units={"t_exh": IMAGE}, state="stopped", reason=SCRIPT)
    address, page = write_report(tmp_path).as_uri(), tab.page
    page.set_viewport_size({"width": 390, "height": 800})

    page.goto(address)

    assert tab.requests == [address]
    assert tab.errors == []
    assert page.locator("img, main script:not([type$=json])").count() == 0
    assert page.locator("h1").inner_text() == SCRIPT
    page.get_by_label(f"Effect of {SCRIPT} on {IMAGE}").wait_for()
    assert SCRIPT in page.locator(".slider").first.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def opened(tab, folder):  # noqa: F811
    tab.page.goto(write_report(folder).as_uri())
    return tab.page


def recalibrated(folder, campaign):
    with ThreadPoolExecutor() as pool:  # The browser holds this thread's event loop.
        return pool.submit(base.recalibrate, folder, campaign).result()[0]


@pytest.fixture(scope="module")
def recalibration(tmp_path_factory):
    """The best spark is 3° past the base, and `around` ends at 1°."""
    campaign = base.CAMPAIGN.replace("[-6, 8]", "[-6, 1]").replace("budget = 16", "budget = 24")
    return recalibrated(tmp_path_factory.mktemp("base"), campaign)


def test_each_label_is_drawn_old_and_new_as_it_is_exported(recalibration, tab):  # noqa: F811
    page = opened(tab, recalibration.folder)
    for name, cells in ("KFZW", 4), ("KLNW", 2):
        old, new = (DcmFile(it).parameter(name) for it in (base.DCM, as_dcm(recalibration).text))
        change = (new.nodes - old.nodes).ravel()
        pictures = page.get_by_role("img", name=name).all()
        for picture, expected in zip(pictures, (old.nodes, new.nodes, change[change != 0]), strict=True):
            texts = picture.locator("g > text[fill]").all_text_contents()
            assert [float(it.replace("−", "-")) for it in texts] == pytest.approx(expected.ravel(), abs=0.01)
        assert pictures[1].locator("g > text[font-weight]").count() == np.count_nonzero(change) > 0
        assert pictures[1].locator("circle").count() == cells
    assert "5000" in page.get_by_role("img", name="KFZW").first.text_content()


def test_a_result_at_the_end_of_its_around_is_drawn_there_with_a_caution(recalibration, tmp_path, tab):  # noqa: F811
    cautions = opened(tab, recalibration.folder).locator(".cautions").first.inner_text()
    assert "spark is at the upper end of around (base +1)" in cautions

    (tmp_path / "base.dcm").write_text(base.DCM, "cp1252")
    (tmp_path / "bench.py").write_text("def evaluate(sent):\n    return {'fuel': 500 - sent['rail']}")
    campaign = """
        budget = 8
        base.file = "base.dcm"
        actuators.rail = { base = "RAIL", around = [-5, 10], min = 0, max = 260 }
        objectives.fuel = "minimize"
        bench.engine = { driver = "python", target = "bench.py:evaluate" }
    """
    with ThreadPoolExecutor() as pool:
        pool.submit(launch.start, make_plan(campaign, tmp_path), tmp_path / "run").result()
    page = opened(tab, tmp_path / "run")
    assert "rail is at the upper end of around (base +10)" in page.locator(".cautions").inner_text()
    assert page.locator(".settings .end").all_inner_texts() == ["115", "130"]
    track, setting = (page.locator(f".settings .range {it}").bounding_box() for it in ("div", "b"))
    assert setting["x"] + setting["width"] / 2 == pytest.approx(track["x"] + track["width"], abs=2)


def test_a_tight_cap_is_the_tightest_margin_and_a_missed_one_comes_first_in_red(tmp_path, tab):  # noqa: F811
    page = opened(tab, write_cycle(tmp_path / "tight", cap=30.5))
    margin = page.get_by_role("link", name="Tightest margin").inner_text()
    assert " ".join(margin.split()).endswith("0.5 ppm the cycle's mean of nox is 30; cap: at most 30.5")

    page = opened(tab, write_cycle(tmp_path / "missed", cap=28))
    verdict, figure = (page.locator(f"#answer {it} strong").first for it in (".verdict", ".key-figures"))
    assert (verdict.inner_text(), figure.inner_text()) == ("The cycle misses its cap on nox", "30\xa0ppm")
    assert [it.evaluate("it => getComputedStyle(it).color") for it in (verdict, figure)] == [RED, RED]


def test_a_point_of_the_front_has_the_number_that_confirm_takes_and_the_result_is_marked(tmp_path, tab):  # noqa: F811
    readings = iter([(270, 2), (255, 6), (240, 9), (250, 5)])
    points = measured_points(4, lambda *_: dict(zip(["bsfc", "nox"], next(readings), strict=True), t_exh=812))
    points = numbered([*points, replace(points[3], kind=Kind.CONFIRM)])
    campaign = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    page = opened(tab, write_run(tmp_path, points, campaign))
    shown, rings = page.locator(".choice:visible"), page.locator(".charts a")
    assert page.locator("#front td a").all_inner_texts() == ["Point 2", "Point 3", "Point 0"]
    assert page.locator("#front tr", has_text="the result").locator("a").inner_text() == "Point 3"
    assert "confirmed: point 3," in page.locator("#answer").inner_text()
    assert shown.count() == 0

    rings.nth(0).click()
    assert shown.locator("dd").all_inner_texts()[2:] == ["240.00", "9.0000", "812.00"]
    page.get_by_role("link", name="Point 0").press("Enter")
    page.locator(".choice:visible", has_text="Point 0").wait_for()
    assert shown.locator("dd").all_inner_texts()[:4] == ["10", "0.9", "270.00", "2.0000"]
    assert shown.inner_text().endswith(f"dynotune confirm {tmp_path} --point 0")
    strokes = rings.evaluate_all("all => all.map(it => getComputedStyle(it).stroke)")
    assert [stroke != "rgba(0, 0, 0, 0)" for stroke in strokes] == [False, False, True]
    assert tab.errors == []


@pytest.mark.parametrize(("state", "reassures"), [("finished", True), ("running", False)])
def test_a_crashed_run_is_not_reassuring(tmp_path, tab, state, reassures):  # noqa: F811
    setting = {"spark": 30.0, "lam": 1.0}
    points = [*measured_points(1), Point(1, Kind.CONFIRM, setting, Status.OK, bowl(**setting))]
    answer = opened(tab, write_run(tmp_path, points, state=state)).locator("#answer").inner_text()
    assert ("calls for a warning" in answer, "Crashed" not in answer) == (reassures, reassures)


def test_a_model_that_is_too_poor_vouches_for_nothing(recalibration, tmp_path, tab, monkeypatch):  # noqa: F811
    holds = "By the model, no constraint or limit is clearly broken"
    assert holds in opened(tab, recalibration.folder).locator("main").text_content()
    erratic = base.BENCH.replace(
        "1 + (advance - 5) / 4", '0.5 + 0.3 * np.sin(1e5 * (advance + cam + sent["load"]))'
    )
    monkeypatch.setattr(base, "BENCH", erratic)
    run = recalibrated(tmp_path, base.CAMPAIGN)
    text = opened(tab, run.folder).locator("main").text_content()
    assert "knock is not known between the cells, since its model is too poor to use" in text
    assert holds not in text + as_dcm(run).text
    assert Explorer(tab.page, run.folder).wait().startswith("Not known to be feasible")
    assert not any(
        tab.page.locator(".slider .feasible").evaluate_all("all => all.map(it => it.getAttribute('d'))")
    )


def test_a_best_point_that_a_trip_has_put_in_doubt_is_shown_as_such(tmp_path, tab):  # noqa: F811
    safe, *_ = measured_points(1, lambda *_: {"bsfc": 250, "t_exh": 800})
    breach = Breach("t_exh", 980, 990, 990, safe.setpoints, proven=False)
    trip = Point(1, Kind.REFERENCE, safe.setpoints, Status.LIMIT, breach=breach)
    answer = opened(tab, write_run(tmp_path, [safe, trip], state="stopped")).locator("#answer").inner_text()
    assert "Best so far, but in doubt: bsfc 250" in answer


@pytest.fixture(scope="module")
def wide_log(tmp_path_factory):
    """Six actuators and six channels, with names as long as those of a real cell."""
    actuators, channels = ([f"{it}_lastCycle_{number}" for number in range(6)] for it in ("mabx", "fpga"))
    x = np.random.default_rng(0).random((20, 6))
    points = [
        Point(
            row,
            Kind.IMPORTED,
            dict(zip(actuators, it, strict=True)),
            Status.OK,
            dict(zip(channels, np.cumsum(it).tolist(), strict=True)),
        )
        for row, it in enumerate(x.tolist())
    ]
    lines = ["budget = 20", "[actuators]", *(f"{it} = {{ min = 0, max = 1, safe = 0 }}" for it in actuators)]
    lines += [
        "[objectives]",
        f'{channels[0]} = "minimize"',
        "[constraints]",
        *(f"{it}.max = 9" for it in channels[1:]),
    ]
    folder = write_run(tmp_path_factory.mktemp("log"), points, "\n".join([*lines, "[bench.none]"]))
    write_report(folder)
    return folder


def test_on_a4_no_text_is_below_7_pt_and_every_chart_and_column_is_named(wide_log, tab):  # noqa: F811
    page = Explorer(tab.page, wide_log).page
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_PX, "height": 1000})
    least_px = page.evaluate("""const scale = ({a, b} = {a: 1, b: 0}) => Math.hypot(a, b);
        Math.min(...[...document.querySelectorAll("body *")]
        .filter(it => it.getBoundingClientRect().width && [...it.childNodes].some(node => node.data?.trim()))
        .map(it => parseFloat(getComputedStyle(it).fontSize) * scale(it.getScreenCTM?.())))""")
    assert 0.75 * least_px >= 7
    assert page.evaluate("document.documentElement.scrollWidth") <= A4_PX  # Or the browser shrinks it all.
    headings = page.locator("#points th:visible").all_inner_texts()
    assert len([it for it in headings if "lastCycle" in it]) == 12
    captions = page.locator(".curve").evaluate_all(
        "all => all.map(it => getComputedStyle(it, '::after').content)"
    )
    assert captions == [f'"mabx_lastCycle_{it}"' for it in range(6)] * 6


def test_on_a_phone_the_explorer_shows_its_whole_verdict_and_every_slider(wide_log, tab):  # noqa: F811
    explorer = Explorer(tab.page, wide_log, 390, 800)
    assert re.search(r"Not taken: .* mean\.$", explorer.type(mabx_lastCycle_5="2,500"))
    assert tab.page.locator(".standing").evaluate(
        "it => it.scrollHeight <= it.clientHeight && it.scrollWidth <= it.clientWidth"
    )
    boxes = [it.bounding_box() for it in tab.page.get_by_role("slider").all()]
    assert [0 <= it["x"] < it["x"] + it["width"] <= 390 for it in boxes] == [True] * 6
