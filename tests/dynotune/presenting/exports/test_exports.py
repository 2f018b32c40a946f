"""Status and exports of a journal whose points are written out by hand."""

import csv
import io
import json
import math
from dataclasses import replace

import pytest

from controller.journal import Journal
from controller.journal.records import Breach, Fact, Kind, Point, State, Status
from controller.plan import make_plan
from controller.results.run import open_run, opening_facts
from dynotune.presenting import exports
from dynotune.presenting.console.summaries import describe_run

CAMPAIGN = """
name = "job"
budget = 4
actuators.spark = { min = 0, max = 39, safe = 15 }
objectives.bsfc = "minimize"
constraints.t_exh = { max = 900 }
limits.t_exh = { max = 980 }
policy.name = "lhs"
bench.engine.driver = "simulator"
"""
HOT = Point(0, Kind.SEARCH, {"spark": 15.0}, Status.OK, {"bsfc": 240.0, "t_exh": 910.0}, {"bsfc": 0.5}, 0, 20)
GOOD = Point(1, Kind.SEARCH, {"spark": 21.0}, Status.OK, {"bsfc": 250.0, "t_exh": 880.0, "nox": 0.0})
POINTS = [
    HOT,
    GOOD,
    Point(2, Kind.SEARCH, {"spark": math.nan}, Status.REJECTED, note="outside, by far"),
    Point(
        3, Kind.SEARCH, {"spark": 0.0}, Status.LIMIT, breach=Breach("t_exh", 980, 981, 981, {"spark": 3.0})
    ),
    Point(4, Kind.SEARCH, {"spark": 30.0}, Status.FAULT),
    Point(5, Kind.CONFIRM, {"spark": 21.0}, Status.OK, {"bsfc": 251.0, "t_exh": 882.0}),
]


@pytest.fixture
def run_of(tmp_path):
    def write(points, campaign=CAMPAIGN):
        with Journal(tmp_path, opening_facts(make_plan(campaign, tmp_path), tmp_path)) as journal:
            journal.write([*points, Fact("state", State.FINISHED)])
        return open_run(tmp_path)

    return write


def rows(run):
    return list(csv.DictReader(io.StringIO(exports.as_csv(run))))


def test_the_csv_has_one_row_a_point_and_leaves_what_is_missing_empty(run_of):
    assert exports.as_csv(run_of(POINTS)).splitlines() == [
        "index,kind,status,feasible,spark,bsfc,t_exh,nox,bsfc_sem,t_exh_sem,nox_sem,spark_at_limit,"
        "started_s,finished_s,note,outlier",
        "0,search,ok,false,15.0,240.0,910.0,,0.5,,,,0,20,,false",
        "1,search,ok,true,21.0,250.0,880.0,0.0,,,,,0.0,,,false",
        '2,search,rejected,,,,,,,,,,0.0,,"outside, by far",false',
        "3,search,limit,false,0.0,,,,,,,3.0,0.0,,,false",
        "4,search,fault,,30.0,,,,,,,,0.0,,,false",
        "5,confirm,ok,true,21.0,251.0,882.0,,,,,,0.0,,,false",
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [("=1+1", "'=1+1"), ("+1", "'+1"), ("-a", "'-a"), ("@a", "'@a"), ("\t=a", "'\t=a"), ("a\r=b", "a =b")],
)
def test_text_never_becomes_a_formula_and_a_negative_number_stays_one(run_of, text, cell):
    (row,) = rows(run_of([replace(GOOD, note=text, measured={text: -1.5})]))
    assert (row["note"], row[cell]) == (cell, "-1.5")


def test_a_channel_keeps_its_name_where_an_added_column_wants_it(run_of):
    (row,) = rows(run_of([replace(GOOD, note="ours", measured={"note": 1.0})]))
    assert (row["note"], row["note_"]) == ("1.0", "ours")


def test_the_json_is_strict_and_holds_the_campaign_as_run(run_of):
    document = json.loads(exports.as_json(run_of(POINTS)), parse_constant=pytest.fail)
    assert (document["format"], document["campaign"]) == (1, CAMPAIGN)
    assert [it["feasible"] for it in document["points"]] == [False, True, None, False, None, True]
    assert document["points"][2]["setpoints"] == {"spark": None}
    assert document["points"][3]["breach"]["at"] == {"spark": 3.0}


def test_status_gives_the_confirming_measurement_and_counts_only_the_search(run_of):
    status = json.loads(exports.status_as_json(run_of(POINTS)))
    assert (time := status.pop("bench_time"))["total_s"] == sum(time["by_kind"].values()) > 0
    assert status == {
        "name": "job",
        "state": "finished",
        "reason": "",
        "evaluations": 3,
        "budget": 4,
        "met": True,
        "best": {"setpoints": {"spark": 21}, "measured": {"bsfc": 251, "t_exh": 882}, "confirmed": True},
    }


def test_with_nothing_feasible_there_is_no_best_but_a_nearest(run_of):
    run = run_of([HOT])
    status = exports.status_document(run)
    assert status["best"] is None
    assert status["nearest"] == {"setpoints": {"spark": 15}, "measured": {"bsfc": 240, "t_exh": 910}}
    assert "Nothing feasible was found" in describe_run(run)
    assert "MISSED by 10" in describe_run(run)


def test_several_objectives_give_a_front(run_of):
    points = [
        Point(
            index, Kind.SEARCH, {"spark": float(index)}, Status.OK, {"bsfc": bsfc, "nox": nox, "t_exh": 800}
        )
        for index, (bsfc, nox) in enumerate([(260, 100), (250, 300), (270, 200)])
    ]
    run = run_of(points, CAMPAIGN + 'objectives.nox = "minimize"')
    assert [it["setpoints"]["spark"] for it in exports.status_document(run)["front"]] == [1, 0]
    assert "Front:" in describe_run(run)


def test_a_run_without_a_point_still_exports(run_of):
    run = run_of([])
    assert rows(run) == []
    assert json.loads(exports.as_json(run))["points"] == []
    assert "Nothing has been measured" in describe_run(run)
