"""Back onto the ECU's axes. The DCM is read by dcmreader, and interpolated by scipy."""

import re

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from controller.campaign.loading import facts_to_keep
from controller.journal.records import BASE, Breach, Kind, Point, Status
from controller.results.run import open_run
from dynotune.presenting.console.campaign_summary import describe_plan
from dynotune.presenting.console.summaries import describe_run
from dynotune.presenting.exports import as_dcm, map_as_csv, status_document
from tests.support.base import CAMPAIGN, plan_with_base
from tests.support.dcm import read_with_dcmreader
from tests.support.journals import write_run
from tests.support.map_journals import numbered

AXES = [1000, 2000, 3000, 5000], [2, 6, 10, 16]
BASE_NODES = np.array([[30, 18, 6, 0], [34, 26, 12, 4], [36, 28, 16, 8], [38, 30, 20, 12]])
ONLY_SPARK = re.sub("cam = .*\n", "", CAMPAIGN)


def calibrated(folder, advances, campaign=ONLY_SPARK, knock=lambda speed, load, advance: 0.5, more=()):
    """A run in which each cell gains so much spark over the base, or for None is not reached."""
    plan = plan_with_base(folder, campaign)

    def point(kind, cell, advance, **fields):
        setpoints = plan.guard.named(plan.guard.safe_at(plan.guard.vector(cell)))
        setpoints["spark"] += advance
        measured = {"fuel": 200 - advance, "knock": knock(*cell.values(), advance)}
        return Point(0, kind, setpoints, Status.OK, measured, {"fuel": 0.1}, conditions=cell, **fields)

    cells = plan.campaign.cells
    reached = [(cell, it) for cell, it in zip(cells, advances, strict=True) if it is not None]
    points = [point(Kind.SEARCH, cell, 0, remarks={BASE: ""}) for cell, _ in reached]
    points += [*more, *(point(kind, *it) for kind in (Kind.SEARCH, Kind.CONFIRM) for it in reached)]
    (folder / "base.dcm").unlink()
    return open_run(write_run(folder / "run", numbered(points), campaign, **facts_to_keep(plan.campaign)))


def exported(run):
    """The export, the change of KFZW's nodes, and the change that an ECU reads in each cell."""
    dcm = as_dcm(run)
    (run.folder / "out.dcm").write_text(dcm.text)
    (spark,) = read_with_dcmreader(run.folder / "out.dcm").get_characteristic_maps()[:1]
    assert (spark.name, list(spark.values), list(spark.values[2])) == ("KFZW", AXES[1], AXES[0])
    change = np.array([[spark.values[y][x] for y in AXES[1]] for x in AXES[0]]) - BASE_NODES
    return dcm, change, RegularGridInterpolator(AXES, change)([[*it.values()] for it in run.campaign.cells])


def test_each_cell_gets_its_value_and_untouched_nodes_keep_the_base(tmp_path):
    dcm, change, cells = exported(calibrated(tmp_path, [2, 4, -1, 3]))
    assert cells == pytest.approx([2, 4, -1, 3], abs=1e-6)
    assert (change != 0).tolist() == [[True] * 3 + [False]] * 3 + [[False] * 4]
    assert dcm.notes[0].startswith("KFZW: 9 of 16 nodes changed")
    assert f"* KFZW at 2000, 6: 26 -> {26 + change[1, 1]:.6g}\n" in dcm.text
    assert dcm.cautions == []


def test_the_same_change_in_every_cell_is_nearly_the_same_at_their_nodes(tmp_path):
    _, change, _ = exported(calibrated(tmp_path, [2] * 4))
    assert change[:3, :3] == pytest.approx(2, abs=0.3)


def test_a_cell_that_was_not_reached_keeps_the_base_beside_cells_that_share_its_nodes(tmp_path):
    breach = Breach("knock", 3, 4, 4)
    trip = Point(
        0,
        Kind.SEARCH,
        {},
        Status.LIMIT,
        breach=breach,
        remarks={BASE: ""},
        conditions={"speed": 1500, "load": 9},
    )
    run = calibrated(tmp_path, [2, None, 1, 3], more=[trip])
    dcm, change, cells = exported(run)
    assert cells == pytest.approx([2, 0, 1, 3], abs=1e-6)
    assert change[:2, 2].tolist() == [0, 0]
    assert "THE BASE MET A LIMIT at or before speed = 1500, load = 9" in dcm.cautions[1]
    assert "\n1500.0,9.0,12.25," in map_as_csv(run)


def test_cells_that_the_nodes_cannot_tell_apart_stay_between_the_base_and_their_value(tmp_path):
    campaign = ONLY_SPARK.replace("[1500, 3000]", "[1200, 1500, 1800]").replace("[4, 9]", "[6]")
    assert "only 2 independent value(s) of spark for 3 cells" in describe_plan(
        plan_with_base(tmp_path, campaign)
    )
    dcm, _, cells = exported(calibrated(tmp_path, [5, 1, 5], campaign))
    assert cells == pytest.approx([1, 1, 1], abs=1e-4)
    assert "cannot give 2 of 3 cells their spark" in dcm.cautions[0]


def test_a_cell_that_fails_does_not_take_the_cells_that_share_its_nodes_off_their_values(tmp_path):
    campaign = ONLY_SPARK.replace("[1500, 3000]", "[1200, 1500, 1800]").replace("[4, 9]", "[6]")
    run = calibrated(tmp_path, [2, 3, 4], campaign, lambda speed, *_: 1.2 if speed == 1500 else 0.5)
    dcm, _, cells = exported(run)
    assert cells == pytest.approx([2, 3, 4], abs=1e-4)
    assert "speed = 1500, load = 6 holds its last try" in dcm.text
    assert status_document(run)["shortfalls"] == [
        "1 of 3 cells have no calibration: (speed = 1500, load = 6)"
    ]


def test_no_node_leaves_the_range_or_breaks_an_interlock(tmp_path):
    campaign = ONLY_SPARK.replace("max = 45", "max = 38") + '[interlocks]\nlug = "load < 10 or spark <= 20"'
    dcm, change, cells = exported(calibrated(tmp_path, [5, 5, 5, 5], campaign))
    assert cells == pytest.approx([5] * 4, abs=1e-6)
    assert (BASE_NODES + change).max() == 38
    assert (BASE_NODES + change)[:, 2:].max() <= 20
    assert dcm.cautions == []


def test_a_constraint_that_holds_in_each_cell_but_not_between_them_is_reported(tmp_path):
    def knock(speed, load, advance):
        return 1.4 - ((speed - 2250) / 1000) ** 2

    campaign = ONLY_SPARK.replace("[4, 9]", "[6]")

    def seen(speed):
        setpoints, measured = (
            {"speed": speed, "load": 6, "spark": 27},
            {"fuel": 200, "knock": knock(speed, 6, 0)},
        )
        return Point(0, Kind.SEARCH, setpoints, Status.OK, measured)

    dcm, *_ = exported(calibrated(tmp_path, [2, 2], campaign, knock, map(seen, range(1800, 3000, 300))))
    (caution,) = dcm.cautions
    assert re.search(r"the constraint on knock, at most 1, is broken .* 1\.3\d* at speed = 2[05]00", caution)


def test_an_actuator_without_a_base_keeps_the_campaigns_axes(tmp_path):
    campaign = CAMPAIGN.replace('base = "KLNW", around = [-10, 10]', "safe = 5")
    exported(run := calibrated(tmp_path, [2, None, 1, 3], campaign))
    _, cam = read_with_dcmreader(run.folder / "out.dcm").get_characteristic_maps()
    assert cam.values == {4: {1500: 5, 3000: 5}, 9: {1500: 5, 3000: 5}}


def test_the_gain_over_the_base_is_given_for_each_cell(tmp_path):
    run = calibrated(tmp_path, [2, None, -1, 0])
    assert [it["gain"] for it in status_document(run)["map"]] == [
        {"amount": 2, "percent": 1, "sem": pytest.approx(0.1 * 2**0.5)},
        None,
        {"amount": -1, "percent": -0.5, "sem": pytest.approx(0.1 * 2**0.5)},
        {"amount": 0, "percent": 0, "sem": 0},
    ]
    assert "fuel is 0.17 ± 0.03 % better than with the base, on average over 3 of 4 cells" in describe_run(
        run
    )


LISTED = re.sub(r"values = \[.*?\], ", "", CAMPAIGN) + (
    "[cycle]\ncells = [{ speed = 1500, load = 4, weight = 3 }, { speed = 3000, load = 9, weight = 1 }]"
)


def test_a_cycles_gain_is_weighted_and_only_what_lies_between_its_cells_is_checked(tmp_path):
    run = calibrated(tmp_path, [2, 6], re.sub("cam = .*\n", "", LISTED))
    assert "fuel is 1.50 ± 0.06 % better than with the base, in the cycle's weighted mean" in describe_run(
        run
    )
    dcm, _, cells = exported(run)
    assert cells == pytest.approx([2, 6], abs=1e-6)
    assert "reach beyond the cells" in dcm.notes[-1]


def test_the_nodes_that_a_cycle_does_not_list_hold_the_safe_values_and_say_so(tmp_path):
    run = calibrated(tmp_path, [2, 6], LISTED.replace('base = "KLNW", around = [-10, 10]', "safe = 5"))
    exported(run)
    _, cam = read_with_dcmreader(run.folder / "out.dcm").get_characteristic_maps()
    assert cam.values == {4: {1500: 5, 3000: 5}, 9: {1500: 5, 3000: 5}}
    assert cam.description.startswith("2 nodes NOT CALIBRATED")
