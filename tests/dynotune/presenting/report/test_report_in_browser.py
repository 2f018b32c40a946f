from dataclasses import replace

from controller.journal.records import Event
from dynotune.presenting.report import write_report
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, measured_points, write_run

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
