"""`list` and `compare`, on run folders whose numbers are written by hand, and on those of releases."""

import contextlib
import json
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.journal import FILE_NAME, Journal
from controller.journal.records import Fact, Kind, Point, Status
from drivers.files.errors import InputError
from dynotune.cli import app
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, write_run
from tests.support.map_journals import LOADS, SPEEDS, UNITS, map_campaign, map_points

STORED = Path(__file__).parents[1] / "formats"
ABOUT = '[about]\nengine = "E123"\nnote = "<script>alert(1)</script>\\n\\u001b[2J"\nday = 2026-01-02\n'


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def compared(*folders):
    return json.loads(said("compare", *folders, "--json"))


def point_run(name, bsfc, sem, spark=20.0, campaign=CAMPAIGN, **facts):
    """A lucky reading in the search, and then its confirmation."""
    setpoints, measured = {"spark": spark, "lam": 1.0}, {"bsfc": bsfc, "t_exh": 800.0}
    points = [
        Point(0, Kind.SEARCH, setpoints, Status.OK, measured | {"bsfc": bsfc - 5}, {"bsfc": 9.0}),
        Point(1, Kind.CONFIRM, setpoints, Status.OK, measured, {"bsfc": sem}),
    ]
    return write_run(Path(name), points, campaign, **facts)


def map_run(name, speeds=SPEEDS, *, less=0.0, advance=0.0, campaign=None, units=UNITS, missing=()):
    """Each bsfc has an error of 0.3."""
    points = [
        replace(
            it,
            setpoints={**it.setpoints, "spark": it.setpoints["spark"] + advance},
            measured={**it.measured, "bsfc": it.measured["bsfc"] - less},
            sem={"bsfc": 0.3},
        )
        for it in map_points(speeds, missing=missing)
    ]
    return write_run(Path(name), points, campaign or map_campaign(speeds), units=units)


def with_cycle(weights):
    cells = (
        f"{{ speed = {at}, load = {LOADS[0]}, weight = {it} }}"
        for at, it in zip(SPEEDS, weights, strict=True)
    )
    return f"{map_campaign()}[cycle]\ncells = [{', '.join(cells)}]\n"


def test_two_points_differ_by_their_confirmations_with_both_errors():
    folders = point_run("a", 240.0, 0.3), point_run("b", 234.0, 0.4, spark=22.5)
    (cell,) = compared(*folders)["cells"]
    difference = {"value": -6, "sem": pytest.approx(0.5), "percent": -2.5, "state": "confirmed"}
    assert cell["channels"]["bsfc"]["differences"] == [None, difference]
    assert cell["channels"]["t_exh"]["differences"][1]["sem"] is None
    assert cell["setpoints"]["spark"]["differences"][1]["value"] == 2.5
    assert "bsfc (g/kWh) 240 ± 0.3 234 ± 0.4 -6 ± 0.5, -2.50 %" in " ".join(said("compare", *folders).split())


@pytest.mark.parametrize(("unit", "is_compared"), [("g/kW/h", True), ("", True), ("kg/kWh", False)])
def test_another_spelling_is_compared_and_another_unit_is_not(unit, is_compared):
    found = compared(point_run("a", 240.0, 0.3), point_run("b", 234.0, 0.4, units={"bsfc": unit}))
    assert bool(found["cells"][0]["channels"]["bsfc"]["differences"][1]) is is_compared
    assert bool(found["cautions"]) is not is_compared


def test_maps_are_compared_in_the_cells_that_both_have_calibrated():
    found = compared(map_run("a"), map_run("b", (2000, 3000, 4000), less=2, missing=[(3000, 8)]))
    differences = {
        tuple(it["conditions"].values()): it["channels"]["bsfc"]["differences"][1] for it in found["cells"]
    }
    assert len(differences) == 8
    assert {at: it["value"] for at, it in differences.items() if it} == {
        (2000, 4): -2,
        (2000, 8): -2,
        (3000, 4): -2,
    }
    mean = found["means"]["bsfc"]
    assert mean["values"][0]["value"] == pytest.approx((316 + 312 + 326) / 3)
    assert mean["differences"][1]["sem"] == pytest.approx(0.3 * (2 / 3) ** 0.5)
    assert "The cells of A and B differ. Only the 4 that both have are compared." in found["cautions"]


def test_cells_whose_conditions_are_in_other_units_are_not_compared():
    found = compared(map_run("a"), map_run("b", units=UNITS | {"load": "%"}))
    assert not any(it["channels"]["bsfc"]["differences"][1] for it in found["cells"])
    assert found["means"]["bsfc"]["differences"] == [None, None]
    assert "is not drawn, since their units differ" in Path("comparison.html").read_text("utf-8")


def test_totals_are_compared_only_over_the_same_whole_cycle():
    found = compared(
        map_run("a", campaign=with_cycle((2, 1, 1))),
        map_run("same", campaign=with_cycle((4, 2, 2)), less=3),
        map_run("other", campaign=with_cycle((1, 1, 2))),
        map_run("part", campaign=with_cycle((2, 1, 1)), missing=[(3000, 4)]),
    )
    total = found["cycles"]["cycle"]["bsfc"]
    _, same, other, part = total["differences"]
    assert total["values"][0]["value"] == pytest.approx((2 * 306 + 316 + 326) / 4)
    assert (same["value"], same["sem"]) == pytest.approx((-3, 0.3 * (2 * 0.375) ** 0.5))
    assert (other, part) == (None, None)
    assert sum("are not compared" in it for it in found["cautions"]) == 2


def test_the_page_draws_a_map_s_difference_whatever_the_order_of_its_axes(tab):  # noqa: F811
    speed, load = (it for it in map_campaign().splitlines() if it.startswith(("speed", "load")))
    swapped = map_campaign().replace(f"{speed}\n{load}", f"{load}\n{speed}") + ABOUT
    said("compare", map_run("a"), map_run("b", advance=1.25, campaign=swapped), "--out", "pages/ab.html")
    tab.page.goto(Path("pages/ab.html").resolve().as_uri())
    picture = tab.page.locator("svg", has_text="spark (°CA): B − A")
    assert picture.text_content().count("1.25") == 6
    assert "<script>alert(1)</script>" in tab.page.inner_text("main")
    assert (tab.errors, len(tab.requests)) == ([], 1)


def test_what_nobody_measured_or_confirmed_says_so():
    shutil.copytree(STORED / "version_2_desk", "desk")
    found = compared("desk/chosen", "desk/predicted")
    assert found["runs"][1]["source"] == "predicted"
    assert {
        it["state"] for each in found["cells"][0]["channels"].values() if (it := each["differences"][1])
    } == {"predicted"}
    reading = Point(0, Kind.IMPORTED, {"spark": 20, "lam": 1}, Status.OK, {"bsfc": 230, "t_exh": 800})
    log = write_run(Path("log"), [reading], imported={"file": "log.csv"})
    text = said("compare", point_run("a", 240.0, 0.3), log, write_run(Path("empty"), state="stopped"))
    assert "-10, -4.17 % (provisional)" in text
    assert "B is an imported log" in text
    assert "C has not finished (stopped)" in text


def test_every_stored_run_can_be_listed_and_be_the_first_of_a_comparison():
    shutil.copytree(STORED, "stored")
    runs = json.loads(said("list", "stored", "--json"))
    folders = [it["folder"] for it in runs if it["state"] != "unreadable"]
    assert len(folders) == len(list(STORED.rglob(FILE_NAME))) > 5
    for folder in folders:
        assert "B - A" in said("compare", folder, folder, folders[0], folders[1])


def test_one_run_or_a_missing_one_is_refused():
    with pytest.raises(InputError, match="at least two"):
        said("compare", point_run("a", 240.0, 0.3))
    with pytest.raises(InputError, match="nowhere holds no run"):
        said("compare", "a", "nowhere")
    with pytest.raises(InputError, match="nowhere is no folder"):
        said("list", "nowhere")
    assert not Path("comparison.html").exists()


def test_the_list_has_one_line_for_each_run_and_goes_on_past_damaged_and_live_ones():
    point_run("runs/2026/E123/good", 240.0, 0.3, campaign=CAMPAIGN + ABOUT)
    map_run("runs/map", missing=[(3000, 8)])
    (point_run("runs/cut", 240.0, 0.3) / FILE_NAME).write_bytes(b"SQLite format 3\0")
    with (
        contextlib.closing(sqlite3.connect(point_run("runs/emptied", 240.0, 0.3) / FILE_NAME)) as journal,
        journal,
    ):
        journal.execute("DELETE FROM facts")
    with contextlib.suppress(OSError):  # Windows may not allow links.
        Path("runs/2026/circle").symlink_to(Path("runs").resolve())
    with Journal(point_run("runs/live", 240.0, 0.3, state="running")) as live:
        text = said("list", "runs")
        live.write([Fact("state", "finished")])
    lines = [" ".join(it.replace("\\", "/").split()) for it in text.splitlines()]
    assert [it.split()[:2] for it in lines[1:3]] == [
        ["runs/cut", "unreadable"],
        ["runs/emptied", "unreadable"],
    ]
    assert [lines[0], *lines[3:]] == [
        "runs/2026/E123/good finished met bsfc 240 ± 0.3 g/kWh (confirmed) "
        "engine = E123, note = <script>alert(1)</script> ?[2J, day = 2026-01-02",
        "runs/live running - bsfc 240 ± 0.3 g/kWh (confirmed)",
        "runs/map finished NOT MET 5 of 6 cells confirmed, 1 not reached",
    ]
    runs = json.loads(said("list", "runs", "--json"))
    assert [it["met"] for it in runs] == [True, None, None, True, False]
    assert runs[0]["about"]["engine"] == "E123"
