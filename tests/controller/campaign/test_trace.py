"""Traces and tables of modes as loggers, regulations and people write them."""

import re
from pathlib import Path

import openpyxl
import pytest

from controller.campaign import tables
from controller.campaign.loading import load_campaign
from drivers.files.errors import InputError

CASES = Path(__file__).parent / "cases"
JOB = (CASES / "trace-gap/campaign.toml").read_text()
IDLE, PART, FULL = (800, 0), (1500, 50), (2200, 100)


def percent(campaign):
    shares = zip(campaign.cells, campaign.weights, strict=True)
    return {tuple(cell.values()): pytest.approx(100 * it) for cell, it in shares if it}


def traced(folder, text, keys="", job=JOB):
    """The percentage of each cell, and the notes."""
    if text is not None:
        (folder / "drive.csv").write_text(text, "utf-8")
    campaign = load_campaign(tables.parse(job.replace("[cycle]", f"[cycle]\n{keys}")), folder)
    return percent(campaign), "\n".join(campaign.whole.time_shares.notes)


def logged(*stretches, period=1.0, header="time,speed,load"):
    """Each stretch is a count of rows and their cells. Without cells, the rows are missing."""
    cells = [it for count, it in stretches for _ in range(count)]
    return "\n".join([header, *(f"{n * period:.10g},{it}" for n, it in enumerate(cells) if it)]) + "\n"


def modes(heading, *cells, first="mode"):
    rows = zip(["800,0", "1500,50", "2200,100"] * 3, cells, strict=False)
    return f"{first},speed,load,{heading}\n" + "".join(
        f"{n},{at},{it}\n" for n, (at, it) in enumerate(rows, 1)
    )


@pytest.mark.parametrize(
    ("case", "shares", "note"),
    [
        (
            "trace-gap/campaign",
            {PART: 75, FULL: 18.75, IDLE: 6.25},
            "1 gap(s) of 1201 s in all, after line 71",
        ),
        (
            "mode-table-weights/campaign",
            {FULL: 5, (2200, 50): 10, (1500, 100): 10, PART: 15, IDLE: 60},
            "counts by its weight",
        ),
        (
            "mode-table-weights/durations",
            {IDLE: 10, PART: 12, (1500, 100): 14, FULL: 64},
            "length of each mode",
        ),
        ("trace-from-logger/campaign", {IDLE: 25, PART: 75}, "left out: 1 (line 43)"),
        ("trace-from-logger/unit", {IDLE: 25, PART: 75}, ""),
        (
            "trace-motoring-m/campaign",
            {IDLE: 30, (1500, 0): 20, (2200, 0): 10, PART: 20, FULL: 20},
            "3 (lines 7-9): motoring counts for the lowest load",
        ),
    ],
)
def test_a_case_has_its_weights(case, shares, note):
    path = CASES / f"{case}.toml"
    found, notes = traced(path.parent, None, job=path.read_text())
    assert found == shares
    assert note in notes


@pytest.mark.parametrize("period", [0.02, 1, 60])
def test_gaps_do_not_count_at_any_rate(tmp_path, period):
    text = logged((10, "800,0"), (900, ""), (1, "2200,100"), (200, ""), (39, "1500,50"), period=period)
    shares, notes = traced(tmp_path, text)
    assert shares == {IDLE: 20, FULL: 2, PART: 78}
    assert "2 gap(s)" in notes


def test_a_slower_rate_for_a_part_of_the_trace_is_no_gap(tmp_path):
    text = logged((200, "800,0"), period=0.1) + "".join(f"{20 + n},1500,50\n" for n in range(20)) + "40,0,0\n"
    assert traced(tmp_path, text)[0] == {IDLE: 50, PART: 50}


def test_a_typed_row_lasts_until_the_next_and_gap_s_settles_it_either_way(tmp_path):
    typed = "time,speed,load\n0,800,0\n20,800,0\n40,1500,50\n360,2200,100\n380,2200,100\n"
    shares, notes = traced(tmp_path, typed)
    assert shares == {IDLE: 10, PART: 80, FULL: 10}
    assert "on line 4, counts for 320 s" in notes
    assert traced(tmp_path, typed, "gap_s = 60")[0] == {IDLE: 40, PART: 20, FULL: 40}
    sparse = logged((10, "800,0"), (80, ""), (10, "1500,50"))
    assert traced(tmp_path, sparse, "gap_s = 100")[0] == {IDLE: 90, PART: 10}


def test_rows_with_the_engine_off_do_not_count(tmp_path):
    shares, notes = traced(tmp_path, logged((5, "800,0"), (80, "0,0"), (2, "150,0"), (15, "1500,50")))
    assert shares == {IDLE: 25, PART: 75}
    assert "82 (lines 7-88): the engine is off" in notes


def test_a_normalised_speed_of_0_is_idle(tmp_path):
    job = JOB.replace("[800, 1500, 2200], safe = 800", "[0, 50, 100], safe = 0")
    assert traced(tmp_path, logged((1, "0,0"), (3, "50,50")), job=job)[0] == {(0, 0): 25, (50, 50): 75}


QUARTER = {
    "an empty cell": logged((450, "800,0"), (9, "1500,50"), (1, "1500,"), (1340, "1500,50")),
    "no value": logged((2, "800,0"), (1, "1500,50"), (1, "n/a,50"), (4, "1500,50")),
    "alternate rows": "time,speed,load\n"
    + "".join(f"{n},{a},\n{n},,{b}\n" for n, (a, b) in enumerate([IDLE] * 2 + [PART] * 6)),
    "a slower load": logged(*[(1, "800,0"), (9, "800,")], *[(1, "1500,50"), (9, "1500,")] * 3),
    "empty rows first": logged((50, ","), (2, "800,0"), (6, "1500,50")),
    "a time for each raster": "time,speed,time,load\n0,800,0,0\n1,1500,0.5,0\n2,1500,1,50\n3,1500,1.5,50\n"
    ",,2,50\n,,2.5,50\n,,3,50\n,,3.5,50\n",
    "a last row cut in its time": logged((1, "800,0"), (3, "1500,50")) + "4",
    "a garbled row": logged((25, "800,0"), (74, "1500,50"), (1, "1500,50")) + "100,15#0,50\n",
    "sec.ms": logged((1, "800,0"), (3, "1500,50"), header="Time (sec.ms),speed,load"),
    "another name for the time": logged(
        (5, "800,0"), (99, ""), (15, "1500,50"), header="Offset [s],speed,load"
    ),
    "seconds": logged((5, "800,0"), (99, ""), (15, "1500,50"), header="Seconds,speed,load"),
    "a vehicle's weight": logged((1, "800,0,9"), (3, "1500,50,1"), header="time,speed,load,weight [kg]"),
    "an injection's duration": logged((1, "800,0,9"), (3, "1500,50,1"), header="time,speed,load,duration"),
    "weighted samples": logged((6, "800,0,1"), (6, "1500,50,3"), header="time,speed,load,weight"),
    "weights in percent": "Mode;Speed;Load;Weighting factor\nA;800;0 %;12,5%\nB;1500;50 %;37,5%\n",
    "a share of the time": modes("Time (%)", 25, 75),
    "weights beside lengths": modes("Time (s),WF", "600,0.25", "300,0.75"),
    "a rule under the modes": modes("weight", 0.25, 0.75) + "------\n",
    "weights with their sum": modes("weight", 0.25, 0.75) + ",,,1\n",
    "durations": modes("Duration [min]", 1, 3, first="no"),
    "durations as a clock shows them": modes("Dauer", "00:40:00", "02:00:00"),
    "falling lengths of modes": "mode,speed,load,time\n1,1500,50,90\n2,800,0,30\n",
    "equal lengths of modes": "mode,speed,load,time\n1,800,0,60\n" + "2,1500,50,60\n" * 3,
}


@pytest.mark.parametrize("form", QUARTER)
def test_each_form_of_one_cycle_gives_the_same_weights(tmp_path, form):
    assert traced(tmp_path, QUARTER[form])[0] == {IDLE: 25, PART: 75}


def test_a_last_mode_may_happen_to_be_the_sum_of_the_others(tmp_path):
    text = "speed,load,weight\n800,0,0.2\n1500,50,0.3\n2300,50,0.5\n"
    assert traced(tmp_path, text)[0] == {IDLE: 20, PART: 30, (2200, 50): 50}


def test_a_workbook_has_motoring_too(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "speed", "load"), (1, 800, 0), (2, 1500, "m")]:
        book.active.append(row)
    book.save(tmp_path / "drive.csv")
    assert traced(tmp_path, None)[0] == {IDLE: 50, (1500, 0): 50}


@pytest.mark.parametrize(
    "text",
    [modes("t", 100, 200, 700, first="no"), modes("t", 100, 200, 300), modes("t", 10, 30, 90, 120, 200, 300)],
    ids=["no modes", "even steps", "many that rise"],
)
def test_times_that_may_be_lengths_or_a_clock_are_refused_with_the_keys(tmp_path, text):
    keys = 'cycle.columns = { duration = "t" } or cycle.columns = { time = "t" }'
    with pytest.raises(InputError, match=re.escape(keys)):
        traced(tmp_path, text)


def test_either_key_settles_what_the_times_are(tmp_path):
    text = modes("t", 100, 200, 700, first="no")
    assert traced(tmp_path, text, 'columns.duration = "t"')[0] == {IDLE: 10, PART: 20, FULL: 70}
    clocked = {IDLE: 100 / 9, PART: 500 / 9, FULL: 300 / 9}
    assert traced(tmp_path, text, 'columns.time = "t"')[0] == clocked


REFUSED = {
    "line 3: weight is empty": modes("weight", 1, "", 2),
    "line 3: the weight is negative": modes("weight", 1, -1),
    "line 2: time is empty or not a number": modes("time", "long", "short"),
    "every weight is 0": modes("weight", 0, 0),
    "line 3: speed is empty": "speed,load,weight\n800,0,1\n,50,1\n",
    "line 2: speed is empty": "speed,load,weight\n,,1\n800,0,1\n",
    "(line 4): fewer cells": modes("weight", 1, 2) + "3,2200",
    "lines 12-41: load is empty": logged((10, "800,0"), (30, "1500,")),
    "line 3: speed is empty or not": logged((1, "800,0"), (1, "m,0")),
    "(lines 5-6): more cells": logged((3, "800,0"), (2, "800,0,5"), (3, "800,0")),
    "like fractions of conditions.load": modes("weight", 1, 1).replace("50,", "0.5,"),
    "it is a JSON file": '{"speed": [800, 1500], "load": [0, 50]}',
    "limit of 2,000,000 lines": "speed,load\n" + "800,0\n" * 2_000_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_weighed_is_refused_with_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"cycle.trace: drive.csv: .*{re.escape(cause)}"):
        traced(tmp_path, REFUSED[cause])
