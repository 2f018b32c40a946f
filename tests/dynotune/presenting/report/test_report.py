from dataclasses import replace

import pytest

from controller.journal import Journal
from controller.journal.records import Breach, Event, Kind, Point, Status
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.presenting.report import write_report
from dynotune.presenting.views import plots
from tests.support.journals import CAMPAIGN, bowl, measured_points, write_run
from tests.support.reports import text_of

CHOSEN = {"spark": 24.0, "lam": 1.0}
BREACH = Breach("t_exh", 980, 971, 995, {"spark": 3, "lam": 1.1})


def test_a_confirmed_result_shows_its_margin_to_each_bound(tmp_path):
    confirmation = Point(30, Kind.CONFIRM, CHOSEN, Status.OK, {"bsfc": 235.0, "t_exh": 880.0}, {"t_exh": 0.4})
    text = text_of(write_run(tmp_path, [*measured_points(30), confirmation]))
    assert "Recommended calibration, confirmed: bsfc 235 g/kWh" in text
    assert "Settings spark 24 | 0 | | 40 |" in text
    assert "t_exh (°C) | at most 900 | 880 ± 0.4 | 20 |" in text
    assert "t_exh (°C) | at most 980 | 880 ± 0.4 | 100 |" in text
    assert 'target = "deleted.py:evaluate"' in text


def test_with_nothing_feasible_the_nearest_is_shown_with_its_miss(tmp_path):
    points = measured_points(10, lambda spark, lam: {"bsfc": 240, "t_exh": 907 + abs(spark - 10)})
    text = text_of(write_run(tmp_path, points))
    assert "Nothing feasible was found" in text
    assert "907 | missed by 7 |" in text
    assert "Recommended" not in text


def test_limit_events_and_faults_are_listed_with_the_reason_for_stopping(tmp_path):
    trip = Point(0, Kind.SEARCH, CHOSEN, Status.LIMIT, breach=BREACH, finished_s=3725)
    fault = Event(3800, "error", "fault", {"reason": "t_exh is stale", "attempt": 1})
    text = text_of(write_run(tmp_path, [trip, fault], state="stopped", reason="the bench is silent"))
    assert "0 | 1:02:05 | t_exh | 980 °C | 971 °C | 995 °C | spark 3, lam 1.1 |" in text
    assert "1:03:20 | fault | t_exh is stale; attempt: 1 |" in text
    assert "the bench is silent" in text
    assert "No result" in text


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([], "No result"),
        ([Point(0, Kind.SEARCH, {}, Status.REJECTED, note="spark = 99 is outside")], "spark = 99 is outside"),
        ([Point(0, Kind.IMPORTED, CHOSEN, Status.LIMIT)], "Limit events 1"),
        ([Point(0, Kind.IMPORTED, CHOSEN, Status.OK, {"t_exh": 800})], "Nothing feasible"),
        ([Point(0, Kind.IMPORTED, {}, Status.OK, bowl(30, 1))], "not confirmed"),
        ([Point(0, Kind.SEARCH, CHOSEN, Status.UNSETTLED, bowl(30, 1))], "had not settled"),
        (measured_points(1), "a model needs clean measurements at 4 different settings"),
        (measured_points(9, lambda *_: {"bsfc": 0.0, "t_exh": 800.0}), "bsfc (g/kWh) | only noise |"),
        (measured_points(9, lambda spark, _: {"bsfc": 1e300 * spark, "t_exh": 1e-300}), "not confirmed"),
    ],
    ids=[
        "empty",
        "rejected",
        "bare limit",
        "no objective",
        "no setpoints",
        "unsettled",
        "one point",
        "constant",
        "extreme",
    ],
)
def test_any_run_has_a_report(tmp_path, points, expected):
    assert expected in text_of(write_run(tmp_path, points))


def test_a_running_campaign_is_told_from_a_crashed_one(tmp_path):
    write_run(
        tmp_path, [*measured_points(2), Point(2, Kind.SEARCH, CHOSEN)], state="running", reason="of old"
    )
    with Journal(tmp_path):
        running = text_of(tmp_path)
    crashed = text_of(tmp_path)
    assert "Still running" in running
    assert "Crashed" in crashed
    assert "2 | search | interrupted |" in crashed
    assert "of old" not in running + crashed


def test_several_objectives_get_a_front_without_the_dominated(tmp_path):
    readings = iter([(240, 9), (250, 5), (255, 6)])
    points = measured_points(3, lambda *_: dict(zip(["bsfc", "nox"], next(readings), strict=True), t_exh=800))
    campaign = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    front = (
        text_of(write_run(tmp_path, points, campaign)).partition("no other beats")[2].split("Convergence")[0]
    )
    assert "240.00 | 9.0000 |" in front
    assert "250.00 | 5.0000 |" in front
    assert "255.00 | 6.0000 |" not in front


def test_convergence_follows_the_best_feasible_reading_in_the_objectives_direction(tmp_path):
    readings = iter([(1, 800), (9, 950), (3, 800), (2, 800)])
    points = measured_points(4, lambda *_: dict(zip(["bsfc", "t_exh"], next(readings), strict=True)))
    run = open_run(write_run(tmp_path, points, CAMPAIGN.replace("minimize", "maximize")))
    line = plots.convergence(run, "bsfc").keys["Best feasible reading"]
    assert dict(zip(line.x, line.y, strict=True)) == {0: 1, 2: 3, 3: 3}


def test_the_close_up_does_not_hide_a_poor_confirmation(tmp_path):
    confirmation = Point(30, Kind.CONFIRM, CHOSEN, Status.OK, {"bsfc": 400.0, "t_exh": 880.0})
    run = open_run(write_run(tmp_path, [*measured_points(30), confirmation]))
    assert plots.convergence(run, "bsfc", close_up=True).y.high > 400


def test_a_long_run_stays_small_and_says_what_it_leaves_out(tmp_path):
    points = measured_points(3000)
    points[-1] = replace(points[-1], note="the very last")
    text = text_of(write_run(tmp_path, points))
    assert "first and last 250 of 3000 points" in text
    assert "the very last" in text
    assert (tmp_path / "report.html").stat().st_size < 1e6


def test_the_report_goes_where_it_is_asked_but_never_over_the_journal(tmp_path):
    folder = write_run(tmp_path / "run")
    assert write_report(folder) == folder / "report.html"
    assert write_report(folder, tmp_path / "other.html").read_bytes().startswith(b"<!doctype html>")
    with pytest.raises(InputError, match="journal"):
        write_report(folder, folder / "journal.sqlite")
