"""The operator's page in Chromium, against live simulated campaigns."""

import re
import signal

import pytest
from playwright.sync_api import expect

from controller.results.run import open_run
from dynotune import templates
from tests.support.attended import attended, steps
from tests.support.browser import PATIENCE_MS, browser, tab  # noqa: F401
from tests.support.cli import wait_until
from tests.support.journals import CAMPAIGN, measured_points, write_run

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=missing.png>'
SAFE = {"throttle": 30, "wastegate": 100, "spark": 15, "cam": 10, "soi": 290, "lam": 0.9}

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def campaign(tmp_path):
    text = (templates.FOLDER / "engine.toml").read_text()
    text = (
        text.replace("part-load", SCRIPT).replace("budget = 60", "budget = 5000").replace('"auto"', '"lhs"')
    )
    (tmp_path / "engine.toml").write_text(text)
    command = ("run", tmp_path / "engine.toml", "--out", tmp_path / "run", "--dashboard", 0)
    with attended(tmp_path / "log", *command) as running:
        yield running


def says(page, headline):
    expect(page.locator("#headline")).to_have_text(re.compile(f"^{headline}(, after a limit)?$"))


def moves(page, selector):
    drawn = "(selector) => document.querySelector(selector)?.innerHTML"
    page.locator(selector).first.wait_for()
    before = page.evaluate(drawn, selector)
    wait_until(lambda: page.wait_for_timeout(200) or page.evaluate(drawn, selector) != before)


def suggest(page, **setpoints):
    for name, value in setpoints.items():
        field = page.get_by_label(re.compile(rf"^\s*{name}\b"))
        field.clear()
        field.press_sequentially(str(value))
    page.get_by_role("button", name="Suggest").click()


def test_an_operator_watches_pauses_suggests_resumes_and_stops(tmp_path, campaign, tab):  # noqa: F811
    page, out = tab.page, tmp_path / "run"
    origin, token = campaign.url.split("#token=")

    page.goto(origin)
    says(page, "Running")
    assert page.locator("h1").inner_text() == SCRIPT
    expect(page.locator("#notice")).to_contain_text("Watching only")
    page.get_by_role("button", name="Stop").click(force=True)
    expect(page.get_by_role("alert")).to_contain_text("commands need the token")
    moves(page, "#limits svg")
    moves(page, "#convergence svg")

    page.goto(campaign.url)
    page.get_by_role("button", name="Pause here").click()
    says(page, "Paused")
    assert page.url == origin
    moves(page, "#limits svg")
    held = steps(out)
    suggest(page, spark=3, lam=1.05)
    expect(page.locator("#verdict")).to_contain_text('interlock late_and_lean, "spark >= 6 or lam <= 0.95"')
    for typed, flaw in ("1,500", "could be 1500 or 1.5"), ("1 6", "is not one"), ("1.6,5", "is not one"):
        suggest(page, spark=typed, lam=0.91)
        expect(page.locator("#verdict")).to_contain_text(f"Not taken: spark = {typed} {flaw}")
    suggest(page, spark="16,5", lam="0,910")
    expect(page.locator("#suggestions")).to_contain_text("Waits for its turn")
    for _ in range(3):
        moves(page, "#limits svg")
    assert steps(out) == held

    page.get_by_role("button", name="Pause at the safe point").click()
    says(page, "Paused at the safe point")
    assert steps(out)[-1] == SAFE

    page.reload()
    page.get_by_role("button", name="Resume").click()
    says(page, "Running")

    def suggested():
        page.wait_for_timeout(200)
        return [it for it in open_run(out).points if "suggested" in it.remarks and it.is_result]

    assert wait_until(suggested)[0].setpoints == SAFE | {"spark": 16.5, "lam": 0.91}
    expect(page.locator("#verdict")).to_be_empty()
    expect(page.locator("#suggestions")).not_to_contain_text("Waits")

    page.reload()
    says(page, "Running")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    says(page, "Stopped")
    expect(page.locator("#detail")).to_have_text("At the safe point. The operator asked for a stop.")
    assert campaign.exit_code() == 130
    assert steps(out)[-1] == SAFE
    expect(page.locator("#notice")).to_contain_text("No longer connected")
    says(page, "Stopped")

    assert all(url.startswith(origin) for url in tab.requests)
    assert [it for it in tab.errors if not it.startswith("Failed to load resource")] == []
    assert not any(token.encode() in path.read_bytes() for path in out.iterdir())


def test_a_frozen_controller_a_lost_connection_and_a_crash_are_obvious(campaign, tab):  # noqa: F811
    page = tab.page
    page.goto(campaign.url)
    says(page, "Running")

    page.context.set_offline(True)
    says(page, "Connection lost")
    expect(page.locator(".live").first).to_have_css("opacity", "0.35")
    page.context.set_offline(False)
    says(page, "Running")

    campaign.process.send_signal(signal.SIGSTOP)
    says(page, "Controller not responding")
    campaign.process.kill()
    says(page, "Crashed")


def test_an_old_run_with_hostile_names_shows_them_as_text_and_fits_a_phone(tmp_path, tab):  # noqa: F811
    text = CAMPAIGN.replace("bowl", SCRIPT * 7).replace("lam", f"'{SCRIPT}'").replace("t_exh", f"'{IMAGE}'")
    points = measured_points(12)
    for point in points:
        point.setpoints[SCRIPT], point.measured[IMAGE] = (
            point.setpoints.pop("lam"),
            point.measured.pop("t_exh"),
        )
    write_run(tmp_path / "run", points, text, units={"bsfc": IMAGE}, state="stopped", reason=IMAGE)
    page = tab.page
    page.set_viewport_size({"width": 360, "height": 740})

    with attended(tmp_path / "log", "serve", tmp_path / "run") as server:
        page.goto(server.url)
        says(page, "Stopped by a fault or a limit")
        assert tab.errors == []
        server.process.send_signal(signal.SIGINT)
        assert server.exit_code() == 0

    assert page.locator("body script, img").count() == 0
    assert page.locator("#limits h3").inner_text() == IMAGE
    assert page.locator("#fields input").last.get_attribute("data-name") == SCRIPT
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#suggest").scroll_into_view_if_needed()
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    expect(page.locator("#headline")).to_be_in_viewport(ratio=1)
