"""DCM, read back by dcmreader."""

import logging
import re
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.journal.records import Kind
from controller.results.run import open_run
from dynotune.exports import as_dcm, dcm_syntax
from tests.support.cli import dynotune
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.map_journals import LOADS, SPEEDS, spark_at, write_map

with mock.patch("logging.basicConfig"):  # It would set the root logger to DEBUG.
    from dcmReader.dcm_reader import DcmReader


@pytest.fixture
def read(tmp_path, caplog):
    def read_back(text):
        assert text.isascii()
        assert max(map(len, text.splitlines())) < 130
        (tmp_path / "read.dcm").write_text(text, "ascii")
        reader = DcmReader()
        with caplog.at_level(logging.WARNING):
            reader.read(str(tmp_path / "read.dcm"))
        assert not caplog.records  # It only logs a wrong size or an unknown line.
        return reader

    return read_back


@pytest.mark.parametrize(
    ("speeds", "loads"),
    [
        (SPEEDS, LOADS),
        ([1000 + step * 1000 / 7 for step in range(32)], (1 / 3, 2, 3)),
        ([1000], (2, 4, 6, 8)),
    ],
    ids=["3 by 2", "32 by 3", "1 by 4"],
)
def test_a_map_that_is_not_square_reads_back_to_the_same_numbers(tmp_path, read, speeds, loads):
    dcm = as_dcm(open_run(write_map(tmp_path, speeds, loads)))
    spark, lam = read(dcm.text).get_characteristic_maps()
    assert (spark.name, lam.name, dcm.cautions) == ("Zw.Base[0]", "lam", [])
    assert (spark.x_dimension, spark.y_dimension) == (len(speeds), len(loads))
    assert spark.values == {load: {speed: spark_at(speed, load) for speed in speeds} for load in loads}
    assert (spark.unit_x, spark.unit_y, spark.unit_values) == ("1/min", "bar", "degCA")
    assert spark.description == "spark over speed and load"


def test_one_condition_gives_curves(tmp_path, read):
    speeds = range(1000, 3000, 100)
    spark, _ = read(as_dcm(open_run(write_map(tmp_path, speeds, None))).text).get_characteristic_lines()
    assert spark.values == {speed: spark_at(speed) for speed in speeds}


def test_no_condition_gives_scalars_which_say_whether_they_are_confirmed(tmp_path, read):
    points = measured_points(20)
    best = min((it for it in points if it.measured["t_exh"] <= 900), key=lambda it: it.measured["bsfc"])
    early = as_dcm(open_run(write_run(tmp_path / "early", points)))
    done = as_dcm(
        open_run(write_run(tmp_path / "done", [*points, replace(best, index=20, kind=Kind.CONFIRM)]))
    )
    for dcm, long_name in ((early, "NOT CONFIRMED; spark"), (done, "spark")):
        scalars = read(dcm.text).get_parameters()
        assert {it.name: it.value for it in scalars} == best.setpoints
        assert scalars[0].description == long_name
    assert (["not confirmed" in it for it in early.cautions], done.cautions) == ([True], [])


def test_several_objectives_give_the_recommended_point_and_say_so(tmp_path, read):
    points = measured_points(3, lambda spark, _: {"bsfc": spark, "nox": -spark, "t_exh": 800})
    campaign = CAMPAIGN.replace("[constraints]", 'nox = "minimize"\n[constraints]')
    dcm = as_dcm(
        open_run(write_run(tmp_path, [*points, replace(points[1], index=3, kind=Kind.CONFIRM)], campaign))
    )
    assert {it.name: it.value for it in read(dcm.text).get_parameters()} == points[1].setpoints
    assert "several objectives" in dcm.cautions[0]
    assert "* There are several objectives" in dcm.text


def test_an_unreached_cell_takes_the_nearest_at_the_same_speed_and_is_never_silent(tmp_path, read):
    process = dynotune("export", write_map(tmp_path, missing=[(2000, 8)]), "--format", "dcm")
    assert process.returncode == 0, process.stderr
    spark, _ = read(process.stdout).get_characteristic_maps()
    assert spark.values[8] == {1000: spark_at(1000, 8), 2000: spark_at(2000, 4), 3000: spark_at(3000, 8)}
    assert spark.description.startswith("1 of 6 cells NOT CALIBRATED")
    copy = "speed = 2000, load = 8 is copied from speed = 2000, load = 4"
    assert f"\n* {copy}" in process.stdout
    assert f"warning: {copy}" in process.stderr


def test_an_unfinished_map_names_every_copied_cell_in_the_file(tmp_path, read):
    speeds = range(1000, 3000, 100)
    dcm = as_dcm(
        open_run(write_map(tmp_path, speeds, None, missing=list(zip(speeds))[1:-1], confirmed=False))
    )
    spark, _ = read(dcm.text).get_characteristic_lines()
    assert list(spark.values.values()) == [spark_at(1000)] * 10 + [spark_at(2900)] * 10
    assert spark.description.startswith("NOT CONFIRMED; 18 of 20 cells NOT CALIBRATED")
    assert dcm.text.count("is copied from") == 18
    assert dcm.cautions[-1] == "The file's comments name the other 8."


def test_with_nothing_feasible_there_is_no_file(tmp_path):
    hot = measured_points(3, lambda *_: {"bsfc": 240, "t_exh": 950})
    for folder in (
        write_run(tmp_path / "a", hot),
        write_map(tmp_path / "b", [1000], [4], missing=[(1000, 4)]),
    ):
        with pytest.raises(InputError, match="nothing feasible"):
            as_dcm(open_run(folder))


def test_a_name_that_had_to_change_is_reported(tmp_path, read):
    points = [replace(it, setpoints={"Zünd winkel": 30.0, "lam": 1.0}) for it in measured_points(9)]
    dcm = as_dcm(open_run(write_run(tmp_path, points, CAMPAIGN.replace("spark", '"Zünd winkel"'))))
    assert read(dcm.text).get_parameters()[0].name == "Zuend_winkel"
    assert dcm.cautions[0].startswith('"Zünd winkel" is written as Zuend_winkel')


def test_labels_and_legal_names_stay_and_the_others_give_way():
    labels = {"a b": None, "a_b": None, "A-B": None, "x": None, "y": "x", "2nd": None}
    assert list(dcm_syntax.identifiers(labels).values()) == ["a_b_2", "a_b", "A_B_3", "x_2", "x", "_2nd"]


@given(
    st.sets(
        st.builds(
            str.__add__, st.sampled_from(["", "n" * 99]), st.text("aA_2 λ火\u0301", min_size=1, max_size=4)
        )
    )
)
def test_any_names_become_legal_and_distinct(names):
    made = dcm_syntax.identifiers(dict.fromkeys(sorted(names))).values()
    assert len({it.lower() for it in made}) == len(names)
    assert all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,99}", it) for it in made)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("°C", "degC"),
        ("µg/m³", "ug/m3"),
        ("Δλ é", "Deltalambda e"),
        ('a"\r\nEND\\', "a' END/"),
        ("火\0", "??"),
    ],
)
def test_text_is_spelled_in_ascii_on_one_line(text, written):
    assert dcm_syntax.plain(text) == written


@given(st.text(), st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=32))
def test_any_text_and_numbers_keep_to_the_syntax(text, values):
    axis = dcm_syntax.Breakpoints(text * 50, values)
    lines = [*dcm_syntax.comment(text * 50), *dcm_syntax.parameter("a", text * 50, text, [axis], values)]
    assert all(re.fullmatch(r"[ -~]{1,129}", it) for it in lines)
    assert [it.count('"') for it in lines if '"' in it] == [2, 2, 2]
    assert [float(it) for line in lines if line.startswith("   WERT") for it in line.split()[1:]] == values
