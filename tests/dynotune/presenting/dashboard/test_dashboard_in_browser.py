"""The operator's page in Chromium, against live simulated campaigns."""

import contextlib
import math
import re
import shlex
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from controller.journal.records import EARLY_END, SUGGESTED, Event, Fact, Kind, Point, Status
from controller.results.run import open_run
from dynotune import templates
from dynotune.presenting.dashboard.server import Dashboard
from dynotune.presenting.report import write_report
from tests.support.attended import attended, steps
from tests.support.browser import PATIENCE_MS, browser, tab  # noqa: F401
from tests.support.cli import wait_until
from tests.support.fake_bench import Cell, calibrate, rows
from tests.support.firefox import ENTER, firefox  # noqa: F401
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.map_journals import UNITS, map_campaign, map_points, write_cycle
from tests.support.page import live, unhurried  # noqa: F401

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=missing.png>'
RED = "rgb(179, 38, 30)"
SAFE = {"throttle": 30, "wastegate": 100, "spark": 15, "cam": 10, "soi": 290, "lam": 0.9}

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def campaign(tmp_path):
    text = (templates.FOLDER / "engine.toml").read_text()
    text = (
        text.replace("part-load", SCRIPT)
        .replace("budget = 60", "budget = 5000")
        .replace('name = "auto"', 'name = "lhs"')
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
        field = page.get_by_role("textbox", name=re.compile(rf"^\s*{name}\b"))
        field.clear()
        field.press_sequentially(str(value))
    page.get_by_role("button", name="Suggest", exact=True).click()


def await_acceptance(page, count):
    """Whether the screen objects depends on how far the campaign had come."""
    anyway, listed = (
        page.locator("#suggest-anyway:visible"),
        page.locator(f"#suggestions li:nth-child({count})"),
    )
    anyway.or_(listed).wait_for()
    if anyway.count():
        anyway.click()
    listed.wait_for()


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
    suggest(page, **SAFE | {"spark": "16,5", "lam": "0,910"})
    await_acceptance(page, 1)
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

    printed = shlex.split(campaign.wait_for(r"(?<=Go on with: dynotune ).*"))
    for command in printed, ["resume", out]:
        with attended(tmp_path / "log", *command) as resumed:
            says(page, "Running")
            expect(page.locator("#notice")).to_be_empty()
            page.get_by_role("button", name="Stop").press("Enter")
            says(page, "Stopped")
            assert resumed.exit_code() == 130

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


@contextlib.contextmanager
def looking_at(page, folder):
    with Dashboard(folder, "127.0.0.1", 0) as dashboard:
        page.goto(dashboard.url)
        yield


def test_in_a_map_the_best_counts_for_its_cell_and_a_risk_is_told_first(tmp_path, tab):  # noqa: F811
    page, out = tab.page, tmp_path / "run"
    with attended(
        tmp_path / "log", "run", templates.FOLDER / "map.toml", "--out", out, "--dashboard", 0
    ) as running:
        page.goto(running.url)
        page.get_by_role("button", name="Fill in the best").click()
        page.get_by_role("button", name="Pause at the safe point").click()
        says(page, "Paused at the safe point")
        expect(page.locator("#progress")).to_contain_text("At the safe point")
        assert not re.search("Met|Missed", page.locator("#goals").inner_text())
        cell = {it: float(page.locator(f'[data-name="{it}"]').input_value()) for it in ("speed", "load")}
        for count in 1, 2:
            page.get_by_role("button", name="Suggest", exact=True).click()
            await_acceptance(page, count)

        suggest(page, throttle=100, wastegate=0, spark=39, load=14)
        expect(page.locator("#verdict")).to_contain_text("Not taken yet, since")
        assert [it.name for it in open_run(out).events].count("suggestion accepted") == 2
        page.get_by_role("button", name="Suggest it anyway").press("Enter")
        expect(page.locator("#suggestions li")).to_have_count(3)

        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#suggestions li").first).to_contain_text(re.compile(r"Point \d"))
        said = page.locator("#suggestions li").all_inner_texts()[::-1]
    first, second, risky, *_ = (it for it in open_run(out).points if it.is_suggested)
    assert (first.conditions, second.conditions, risky.conditions) == (cell, cell, cell | {"load": 14})
    for point, text in zip((first, second), said, strict=False):
        assert text.startswith(f"Point {point.index}: bsfc {point.measured['bsfc']:.5g}")


def test_a_map_in_progress_has_a_key_and_tells_how_far_each_cell_is(tmp_path, tab):  # noqa: F811
    points, page = map_points(confirmed=False, missing=[(1000, 8)])[:5], tab.page
    with live(tmp_path, points, campaign=map_campaign(), units=UNITS), looking_at(page, tmp_path):
        title = "Map: 3 of 6 cells have a feasible setting, 1 tried without one, 2 not yet visited"
        expect(page.locator("#overview h2")).to_have_text(title)
        for key in (
            "Best so far, not confirmed",
            "No setting yet",
            "Cell in hand",
            "Tried, nothing feasible yet",
        ):
            expect(page.locator("#overview .legend")).to_contain_text(key)


def test_a_cycle_shows_its_totals_and_caps_live_and_at_the_end(tmp_path, tab):  # noqa: F811
    run, page = open_run(write_cycle(tmp_path / "source", cap=28)), tab.page
    nox = page.locator("#cycle article", has_text="nox")
    with contextlib.ExitStack() as stack:
        journal, _ = stack.enter_context(
            live(tmp_path / "run", run.points[:4], campaign=run.facts["campaign"])
        )
        stack.enter_context(looking_at(page, tmp_path / "run"))
        expect(nox).to_have_text("nox weighted mean, at most 28 30 MISSED by 2")
        expect(page.locator("#cycle")).to_contain_text("Provisional")
        journal.write([*run.points[4:], Fact("state", "finished")])
        says(page, "Finished, but the job is not met")
        expect(page.locator("#cycle")).to_contain_text("Measured with the final settings")
        expect(nox.locator(".verdict")).to_have_css("color", RED)


def test_refused_suggestions_leave_the_time_left_and_an_early_end_cuts_it(tmp_path, tab):  # noqa: F811
    points = [replace(it, finished_s=180.0 * it.index) for it in measured_points(6)]
    refused = [
        Point(
            6 + it,
            Kind.SEARCH,
            {},
            Status.REJECTED,
            finished_s=901.0 + it,
            remarks={SUGGESTED: "by the operator"},
        )
        for it in range(4)
    ]
    page, progress = tab.page, tab.page.locator("#progress")
    with (
        live(tmp_path, points, campaign=f"{CAMPAIGN}[stop]\nwithin = 0.01") as (journal, _),
        looking_at(page, tmp_path),
    ):
        expect(progress).to_contain_text("about 1 h 15 min")  # 24 search points and a confirmation.
        journal.write([*refused, Event(905, "warning", "suggestion refused", {})])
        expect(page.locator("#events")).to_contain_text("Suggestion refused")
        assert "about 1 h 15 min" in progress.inner_text()
        journal.write([Fact(EARLY_END, {"reason": "it is near enough", "within": 0.01, "spent": 6})])
        expect(progress).to_contain_text("The search ended after 6 of 30 points about 3 min")


def test_an_emergency_stop_in_a_pause_names_the_hot_exhaust_and_keeps_the_best_point(tmp_path, tab):  # noqa: F811
    def script(cell):
        cell.arrived_s = min(cell.arrived_s, cell.now if cell.a == 4 else math.inf)
        held_s = cell.now - cell.arrived_s
        if held_s > 3.5:  # The reading has begun, and is completed.
            cell.operator.pause("tea")
        if held_s > 6:
            cell.channels["heat"] = lambda _: 235.0
        if held_s > 6.1:
            cell.stuck, cell.position = {"a", "b"}, {"a": 0.0, "b": 0.0}

    cell, page = Cell(script=script, cost=lambda it: it.a), tab.page
    cell.arrived_s, tables = math.inf, {"constraints": {"cost": {"min": 3}}}
    with ThreadPoolExecutor() as pool:  # The browser holds this thread's event loop.
        _, run = pool.submit(calibrate, tmp_path, cell, [[4, 2], [2, 4]], **tables).result()
    assert rows(run) == ["search ok", "search ok", "reference limit"]
    assert run.facts["let_go"]
    page.set_viewport_size({"width": 390, "height": 800})
    with looking_at(page, run.folder):
        detail = page.locator("#detail")
        expect(detail).to_contain_text("heat was last read at 235, 135 beyond its limit.")
        assert run.facts["reason"].rstrip(".").lower() in detail.inner_text().lower()
        assert detail.evaluate("it => it.scrollHeight <= it.clientHeight")
        expect(page.locator("#limits .verdict")).to_have_css("color", RED)
        expect(page.locator("#convergence .best")).to_have_text("Best so far, but in doubt cost 4")


def test_firefox_reads_typed_numbers_alike_on_the_page_and_in_the_explorer(tmp_path, firefox):  # noqa: F811
    with (
        live(
            tmp_path, measured_points(8), campaign=CAMPAIGN.replace("[policy]", "[policy]\nscreen = false")
        ) as (_, operator),
        Dashboard(tmp_path, "127.0.0.1", 0) as dashboard,
    ):
        firefox.open(dashboard.url)
        firefox.type('[data-name="spark"]', f"2,500{ENTER}")
        wait_until(lambda: "could be 2500 or 2.5" in firefox.read("#verdict"))
        firefox.type('[data-name="spark"]', f"16,5{ENTER}")
        setpoints, verdict = wait_until(lambda: operator.suggestions)[0]
        verdict.set_result(None)
        assert setpoints == {"spark": 16.5, "lam": 0.9}

    firefox.open(write_report(tmp_path).as_uri())
    firefox.type('input[aria-label="spark"]', f"2,500{ENTER}")
    wait_until(lambda: "could be 2500 or 2.5" in firefox.read(".standing"))
    firefox.type('input[aria-label="spark"]', f"16,5{ENTER}")
    wait_until(lambda: "spark=16.5 " in firefox.read(".command", "value"))
