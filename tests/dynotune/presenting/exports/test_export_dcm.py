"""DCM, read back by dcmreader."""

from dataclasses import replace

import pytest

from controller.journal.records import Breach, Kind, Point, Status
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.presenting.exports import as_dcm
from tests.support.cli import in_process
from tests.support.dcm import read_with_dcmreader
from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.map_journals import LOADS, SAFE, SPEEDS, map_campaign, map_points, spark_at, write_map


@pytest.fixture
def read(tmp_path):
    def read_back(text):
        assert text.isascii()
        assert max(map(len, text.splitlines())) < 130
        (tmp_path / "read.dcm").write_text(text, "ascii")
        return read_with_dcmreader(tmp_path / "read.dcm")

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


def test_modes_that_differ_between_cells_are_marked_as_not_to_be_interpolated(tmp_path, read):
    campaign = map_campaign(loads=None).replace(
        "min = 0.8, max = 1.2, safe = 0.9", "choices = [0, 1, 4], safe = 0"
    )
    points = [
        replace(it, setpoints=it.setpoints | {"lam": 4.0 * (it.setpoints["speed"] > 1000)})
        for it in map_points(loads=None)
    ]
    dcm = as_dcm(open_run(write_run(tmp_path, points, campaign)))
    _, mode = read(dcm.text).get_characteristic_lines()
    assert [*mode.values.values()] == [0, 4, 4]
    assert mode.description.startswith("DO NOT INTERPOLATE lam")
    assert "MUST NOT BE INTERPOLATED" in dcm.cautions[0]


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


def test_an_unreached_cell_takes_the_safe_values_and_is_never_silent(tmp_path, read):
    process = in_process("export", write_map(tmp_path, missing=[(2000, 8)]), "--format", "dcm")
    assert process.returncode == 5, process.stderr
    spark, _ = read(process.stdout).get_characteristic_maps()
    assert spark.values[8] == {1000: spark_at(1000, 8), 2000: SAFE["spark"], 3000: spark_at(3000, 8)}
    assert spark.description.startswith("1 of 6 cells NOT CALIBRATED")
    gap = "speed = 2000, load = 8 holds the safe values"
    assert f"\n* {gap}" in process.stdout
    assert f"warning: {gap}" in process.stderr


def test_safe_values_that_break_an_interlock_in_an_unreached_cell_refuse_the_export(tmp_path):
    campaign = map_campaign() + '[interlocks]\nrich = "speed < 2500 or lam >= 0.95"'
    assert as_dcm(open_run(write_run(tmp_path / "a", map_points(missing=[(2000, 8)]), campaign)))
    with pytest.raises(InputError, match=r"speed = 3000, load = 8 is not calibrated.* the interlock rich"):
        as_dcm(open_run(write_run(tmp_path / "b", map_points(missing=[(3000, 8)]), campaign)))


def test_safe_values_that_met_a_limit_in_an_unreached_cell_refuse_the_export(tmp_path):
    points, there = map_points(missing=[(3000, 8)], confirmed=False), SAFE | {"speed": 3000.0}
    trip = Point(len(points), Kind.SEARCH, there, Status.LIMIT, breach=Breach("t_exh", 980, 990, 990, there))
    with pytest.raises(InputError, match="met a limit in point 7: t_exh = 990"):
        as_dcm(open_run(write_run(tmp_path, [*points, trip], map_campaign(), state="stopped")))


def test_an_unfinished_map_names_every_open_cell_in_the_file(tmp_path, read):
    speeds = range(1000, 3000, 100)
    dcm = as_dcm(
        open_run(write_map(tmp_path, speeds, None, missing=list(zip(speeds))[1:-1], confirmed=False))
    )
    spark, _ = read(dcm.text).get_characteristic_lines()
    assert list(spark.values.values()) == [spark_at(1000), *[SAFE["spark"]] * 18, spark_at(2900)]
    assert spark.description.startswith("NOT CONFIRMED; 18 of 20 cells NOT CALIBRATED")
    assert dcm.text.count("holds the safe values") == 18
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
