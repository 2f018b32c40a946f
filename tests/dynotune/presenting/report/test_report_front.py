from dynotune.presenting.report import write_report
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.reports import text_of


def test_a_point_can_be_picked_in_the_chart_or_the_table(tmp_path, tab):  # noqa: F811
    readings = iter([(240, 9), (250, 5), (255, 6), (270, 2)])
    points = measured_points(4, lambda *_: dict(zip(["bsfc", "nox"], next(readings), strict=True), t_exh=812))
    campaign = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    page = tab.page
    page.goto(write_report(write_run(tmp_path, points, campaign)).as_uri())
    shown, rings = page.locator(".choice:visible"), page.locator(".charts a")
    assert shown.count() == 0

    rings.nth(0).click()
    assert shown.locator("dd").all_inner_texts() == ["10", "0.9", "240.00", "9.0000", "812.00"]

    page.get_by_role("link", name="Pick 3").click()
    assert shown.locator("dd").all_inner_texts()[2:4] == ["270.00", "2.0000"]
    assert "Not confirmed" in shown.inner_text()
    strokes = rings.evaluate_all("all => all.map(it => getComputedStyle(it).stroke)")
    assert [stroke != "rgba(0, 0, 0, 0)" for stroke in strokes] == [False, False, True]
    assert tab.errors == []


def test_sab_de_names_the_actuator_that_drives_feasibility_first(tmp_path):
    points = measured_points(
        80, lambda spark, lam: {"bsfc": 240, "t_exh": 800 if abs(lam - 1) < 0.04 else 950}
    )
    text = text_of(write_run(tmp_path, points, CAMPAIGN.replace("uninstalled", "sab-de")))
    cells = text.partition("Highest feasible")[2].split("|")
    assert [cells[0].strip(), cells[4].strip()] == ["lam", "spark"]
    assert int(cells[1].strip(" %")) > 85
    assert 0.96 < float(cells[2]) < float(cells[3]) < 1.04


def test_two_feasible_points_say_nothing_of_what_drives_feasibility(tmp_path):
    text = text_of(write_run(tmp_path, measured_points(2), CAMPAIGN.replace("uninstalled", "sab-de")))
    assert "it takes more feasible points than there are actuators" in text
