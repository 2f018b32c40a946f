"""What the page says of the search: the goals, the time left, the cell in hand and the suggestions."""

from dataclasses import replace

import pytest

from controller.journal.records import CROSSED, SUGGESTED, Event, Kind, Point, Status
from tests.support.journals import confirmed_points, measured_points, write_run
from tests.support.map_journals import UNITS, map_campaign, map_points, write_map
from tests.support.page import live, series, shown, unhurried  # noqa: F401

SETTING = {"spark": 20.0, "lam": 1.0}


def test_the_objective_and_the_constraints_are_live(tmp_path):
    first = Point(0, Kind.SEARCH, SETTING, Status.OK, {"bsfc": 241.5, "t_exh": 800})
    with live(tmp_path, [first, series("bsfc", [244.1, 244.5]), series("t_exh", [880, 912], period_s=3)]):
        goals = shown(tmp_path)[1]["goals"]
    assert "bsfc minimize 244.3 g/kWh Best: 241.5" in goals
    assert "t_exh at most 900 912.0 °C Missed, by 12.0" in goals


def test_the_time_left_goes_by_the_pace_without_a_long_pause(tmp_path):
    points = [replace(it, finished_s=180.0 * it.index + 5000 * (it.index > 4)) for it in measured_points(10)]
    with live(tmp_path, [*points, Point(10, Kind.REFERENCE, SETTING)]):
        progress = shown(tmp_path)[1]["progress"]
    # 20 search points and one confirmation, at 3 min each.
    assert "10 of 30 search points done about 1 h 3 min of bench time left" in progress
    assert progress.endswith("a reference point, which costs no budget")


def test_a_map_shows_the_cell_in_hand_and_mixes_no_cells(tmp_path):
    points = map_points(confirmed=False)
    current = replace(points[3], index=len(points), status=None, measured={})
    with live(
        tmp_path / "live", [*points, current, series("bmep", [4.2])], campaign=map_campaign(), units=UNITS
    ):
        parts = shown(tmp_path / "live")[1]
    assert "Cell: speed 2000 1/min, load 4 bar" in parts["progress"]
    assert "3.5 to 4.5 4.200 bar Met, by 0.300" in parts["goals"]
    assert "Best so far bsfc 316 g/kWh" in parts["convergence"]
    assert shown(write_map(tmp_path / "ended"))[1]["convergence"] == ""


def test_a_suggestion_is_followed_until_it_is_measured_or_dropped(tmp_path):
    accepted = Event(5, "info", "suggestion accepted", {"setpoints": SETTING})
    point = Point(0, Kind.SEARCH, SETTING, started_s=6, remarks={SUGGESTED: "by the operator"})
    result = replace(point, status=Status.OK, measured={"bsfc": 240, "t_exh": 950})
    said = []
    with live(tmp_path) as (journal, _):
        for record in (
            accepted,
            point,
            result,
            replace(accepted, time_s=7),
            Event(8, "info", "starting", {}),
        ):
            journal.write([record])
            said.append(shown(tmp_path)[1]["suggestions"].partition(". spark")[0])
    measured = "Point 0: bsfc 240 g/kWh, not feasible"
    assert said == ["Waits for its turn", "Being measured", measured, "Waits for its turn", "Dropped"]


TAKEOVER = Event(1, "error", "letting go", {"reason": "spark was moved"})
CROSSING = Event(1, "warning", CROSSED, {"channel": "t_exh", "value": 991.0, "bound": 980.0})


@pytest.mark.parametrize(
    ("events", "facts", "headline", "detail"),
    [
        ([], {"waiting": "t_oil >= 80"}, "Waiting until ready", "until t_oil >= 80"),
        ([TAKEOVER], {}, "Letting go to the cell", "Spark was moved"),
        ([TAKEOVER, Event(2, "info", "starting", {})], {}, "Running", ""),
        ([CROSSING], {}, "Running, after a limit", "t_exh reached 991"),
    ],
)
def test_the_banner_tells_who_has_the_engine_and_what_it_waits_for(tmp_path, events, facts, headline, detail):
    with live(tmp_path, events, **facts):
        banner, _ = shown(tmp_path)
    assert banner.headline == headline
    assert detail in banner.detail


def test_no_ending_hides_a_takeover_or_a_limit_crossed_on_the_way_home(tmp_path):
    banner, _ = shown(write_run(tmp_path / "a", [TAKEOVER], state="stopped", let_go=["dyno"]))
    assert (banner.headline, banner.tone) == ("Let go to the cell", "bad")
    banner, _ = shown(write_run(tmp_path / "b", [*confirmed_points(3), CROSSING]))
    assert (banner.headline, banner.tone) == ("Finished, after a limit", "caution")
