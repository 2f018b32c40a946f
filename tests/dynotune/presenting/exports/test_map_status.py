"""A map, drift and outliers in the status, the CSV exports and the JSON export."""

import csv
import io
import json
from dataclasses import replace

import pytest

from controller.plan import make_plan
from controller.results.drift import BASELINE
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.robust.curve import terms_of
from dynotune.presenting import exports
from dynotune.presenting.console.campaign_summary import describe_plan
from dynotune.presenting.console.summaries import describe_run
from tests.support.cli import in_process
from tests.support.journals import measured_points, write_run
from tests.support.map_journals import (
    LOADS,
    SPEEDS,
    map_campaign,
    map_points,
    readings_at,
    spark_at,
    with_outlier,
    with_references,
    write_map,
)


@pytest.fixture
def run(tmp_path):
    return open_run(write_map(tmp_path / "run", missing=[(1000, 8)], losses={(2000, 4): 1.5}))


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def words(text):
    return " | ".join(" ".join(line.split()) for line in text.splitlines())


def test_the_status_has_every_cell_and_null_where_there_is_no_calibration(run):
    status = json.loads(exports.status_as_json(run))
    assert [tuple(it["conditions"].values()) for it in status["map"]] == [
        (x, y) for x in SPEEDS for y in LOADS
    ]
    assert status["map"][1:3] == [
        {
            "conditions": {"speed": 1000, "load": 8},
            "setpoints": None,
            "measured": None,
            "state": "unreached",
            "reason": "no feasible setting was found",
            "smoothing_loss": None,
        },
        {
            "conditions": {"speed": 2000, "load": 4},
            "setpoints": {"spark": spark_at(2000, 4), "lam": 1},
            "measured": readings_at(2000, 4),
            "state": "confirmed",
            "reason": "",
            "smoothing_loss": 1.5,
        },
    ]
    assert (status["best"]["conditions"], status["best"]["measured"]["bsfc"]) == (
        {"speed": 1000, "load": 4},
        306,
    )
    assert json.loads(exports.as_json(run))["map"] == status["map"]


def test_a_map_with_nothing_feasible_has_no_best_and_names_what_it_can(tmp_path):
    speeds = range(1000, 1025)
    run = open_run(write_map(tmp_path, speeds, None, missing=list(zip(speeds))))
    status = exports.status_document(run)
    assert (status["best"], status["nearest"], len(status["map"])) == (None, None, 25)
    assert "0 of 25 cells confirmed, 25 not reached" in describe_run(run)
    assert "speed = 1019 no feasible setting was found | and 5 more" in words(describe_run(run))


def test_the_text_has_a_table_for_each_actuator_and_margins_at_each_cells_own_load(run):
    text = words(describe_run(run))
    assert "5 of 6 cells confirmed, 1 not reached" in text
    assert "load (bar) down: | 1000 2000 3000 | 4 2.7619 6.0952 9.4286 | 8 x 5.5238 8.8571" in text
    assert "speed = 1000, load = 8 no feasible setting was found" in text
    assert "bmep constraint, within 0.5 of load 0.375 bar" in text
    assert "t_exh constraint, at most 900 62 °C at speed = 3000, load = 8" in text
    assert "1 of 5 confirmed cells: by 0.3 g/kWh on average over them all, and at most by 1.5 g/kWh" in text


def test_an_unfinished_curve_shows_its_values_as_provisional(tmp_path):
    text = words(describe_run(open_run(write_map(tmp_path, loads=None, missing=[(2000,)], confirmed=False))))
    assert "1000 (3.3333) (1) (310) | 2000 . . . | 3000 (10) (1) (330)" in text
    assert "Smoothing" not in text


def test_a_wide_table_goes_on_below_and_loses_no_column(tmp_path):
    text = describe_run(open_run(write_map(tmp_path, range(1000, 4200, 100), [0])))
    assert "4000 4100 | 0 13.333 13.667" in words(text)
    assert max(map(len, text.splitlines())) < 100


def test_the_plan_tells_a_condition_that_is_sent_from_one_that_is_aimed_at(tmp_path):
    campaign = map_campaign().replace("min = -40", "min = 0").replace("max = 40", "max = 39")
    text = words(describe_plan(make_plan(campaign, tmp_path)))
    assert "30 points for 6 cells" in text
    assert "speed 1000, 2000, 3000 rpm safe 1000 one jump | load 4, 8 bar not sent" in text
    assert "safe 10 one jump at most 8 between cells" in text


def test_the_map_as_csv_leaves_an_unreached_cell_empty(run):
    assert exports.map_as_csv(run).splitlines()[:4] == [
        "speed,load,spark,lam,bsfc,bmep,t_exh,bmep_constraint_margin,t_exh_constraint_margin,"
        "t_exh_limit_margin,smoothing_loss,state,reason",
        f"1000.0,4.0,{spark_at(1000, 4)},1.0,306.0,4.125,814.0,0.375,86.0,166.0,0.0,confirmed,",
        "1000.0,8.0,,,,,,,,,,unreached,no feasible setting was found",
        f"2000.0,4.0,{spark_at(2000, 4)},1.0,316.0,4.125,824.0,0.375,76.0,156.0,1.5,confirmed,",
    ]


def test_what_needs_a_map_or_a_single_point_refuses_the_other(run, tmp_path):
    with pytest.raises(InputError, match=r"is a map.*without \[conditions\]"):
        terms_of(run)
    with pytest.raises(InputError, match=r"is no map.*--format csv"):
        exports.map_as_csv(open_run(write_run(tmp_path / "single")))


def test_the_points_of_a_map_import_again_into_the_same_cells(run, tmp_path):
    text = exports.as_csv(run)
    assert text.startswith("index,kind,status,feasible,speed,load,spark,lam,bsfc,")
    assert [it["load"] for it in rows(text)[:3]] == ["", "4.0", "8.0"]
    (tmp_path / "points.csv").write_text(text, "utf-8")
    (tmp_path / "map.toml").write_text(map_campaign(), "utf-8")
    process = in_process("import", "points.csv", "--campaign", "map.toml", "--out", "again", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    again = open_run(tmp_path / "again")
    assert [it["spark"] for it in rows(exports.map_as_csv(again))] == [
        it["spark"] for it in rows(exports.map_as_csv(run))
    ]
    assert [it["load"] for it in rows(exports.as_csv(again))[1:3]] == ["4.0", "8.0"]


def test_an_outlier_is_flagged_and_keeps_its_raw_value(tmp_path):
    points = with_outlier(map_points(confirmed=False), 2, 99.0)
    run = open_run(write_run(tmp_path, points, map_campaign(), state="interrupted"))
    assert [(it["index"], it["bsfc"]) for it in rows(exports.as_csv(run)) if it["outlier"] == "true"] == [
        ("2", "99.0")
    ]
    document = json.loads(exports.as_json(run))
    (wild,) = [it for it in document["points"] if it["outlier"]]
    assert (wild["conditions"], wild["measured"]["bsfc"]) == ({"speed": 1000, "load": 8}, 99)
    assert document["best"]["measured"]["bsfc"] == 302
    assert "point 2 bsfc read 99, and 302 at point 7" in words(describe_run(run))


def test_the_text_gives_the_drift_and_whether_it_paused_the_campaign(tmp_path):
    def text(name, points):
        return words(describe_run(open_run(write_run(tmp_path / name, points))))

    assert "Drift" not in text("none", measured_points(6))
    slight = text("slight", with_references(measured_points(6), 0.02))
    assert "bsfc +2.00 % | t_exh none beyond noise" in slight
    assert "max_drift" not in slight
    points = with_references(measured_points(6), 0.1)
    assert "bsfc has drifted by +10.0 %" in text("paused", points)
    resumed = text("resumed", [*points, replace(points[-1], index=11, remarks={BASELINE: "bsfc"})])
    assert "paused for the drift of bsfc, and counted drift anew from point 11" in resumed
    assert "has drifted" not in resumed
