import sys

import numpy as np
import pytest
from asammdf import MDF, Signal

from controller.journal import read_journal
from controller.journal.records import Status
from drivers.files.errors import InputError
from tests.support.logs import CAMPAIGN, imported, values


def hold(spark, seconds, bsfc=250, t_exh=800):
    return [(spark, bsfc, t_exh)] * round(10 * seconds)


def at_10_hz(rows, stamp=lambda n: n / 10, heading="Time"):
    lines = [",".join(map(str, (stamp(n), *row))) for n, row in enumerate(rows)]
    return "\n".join([f"{heading},spark,bsfc,t_exh", *lines])


def clock(n):
    seconds = (86_398 + n / 10) % 86_400
    return f"01/02/2024 {seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:04.1f}"


@pytest.mark.parametrize(
    ("stamp", "heading"), [(lambda n: n / 10, "Time"), (lambda n: 100 * n, "t [ms]"), (clock, "Timestamp")]
)
def test_each_long_hold_gives_the_mean_of_its_end(tmp_path, stamp, heading):
    rows = hold(10, 2, bsfc=999) + hold(10, 0.5, bsfc=240) + hold(10, 0.5, bsfc=260)
    rows += hold(15, 2.9) + hold(20, 5, bsfc=230)
    run, said = imported(tmp_path, at_10_hz(rows, stamp, heading))
    assert values(run) == [{"spark": 10, "bsfc": 250, "t_exh": 800}, {"spark": 20, "bsfc": 230, "t_exh": 800}]
    assert (run.points[1].started_s, run.points[1].finished_s) == pytest.approx((5.9, 10.8))
    assert "Took 80 of 109 rows, as 2 points" in said
    assert "29 (lines 32-60): the settings did not hold still" in said


def test_a_slow_ramp_is_no_hold_and_a_noisy_readback_is_one(tmp_path):
    ramp = [(5 + n / 20, 250, 800) for n in range(200)]
    noisy = [(30 + 0.3 * (-1) ** n, 240, 800) for n in range(40)]
    run, _ = imported(tmp_path, at_10_hz(ramp + noisy))
    assert values(run) == [pytest.approx({"spark": 30, "bsfc": 240, "t_exh": 800})]


def test_one_step_of_a_coarse_actuator_ends_a_hold(tmp_path):
    campaign = CAMPAIGN.replace("safe = 10,", "safe = 9, resolution = 0.75,")
    run, _ = imported(tmp_path, at_10_hz(hold(9, 3) + hold(9.75, 3)), campaign)
    assert [point.setpoints["spark"] for point in run.points] == [9, 9.75]


@pytest.mark.parametrize("stamp", [lambda n: n / 10 + 60 * (n >= 20), lambda n: n % 20 / 10])
def test_a_hold_does_not_span_a_gap_or_a_clock_that_starts_again(tmp_path, stamp):
    with pytest.raises(InputError, match=r"40 \(lines 2-41\): the settings did not hold still"):
        imported(tmp_path, at_10_hz(hold(10, 4), stamp))


def test_empty_cells_are_not_averaged_and_a_lost_setting_is_not_held_for_ever(tmp_path):
    sparse = [(10, 250, ""), ("", "", "")] * 20
    run, said = imported(tmp_path, at_10_hz(sparse + hold("", 0.9) + hold("", 5, bsfc=111)))
    assert run.points[0].setpoints == {"spark": 10}
    assert run.points[0].measured["bsfc"] == 250
    assert len(run.points) == 1
    assert "spark is missing" in said


def test_a_drift_is_unsettled_and_one_sample_beyond_a_limit_is_a_limit(tmp_path):
    campaign = CAMPAIGN.replace("[measure]", "[measure]\nsteady = { t_exh = { slope = 5, window_s = 1 } }")
    rows = [(10, 250, 800 + n) for n in range(30)] + hold(20, 3) + hold(30, 3, t_exh=979)
    rows[-5] = (30, 250, 981)
    run, _ = imported(tmp_path, at_10_hz(rows), campaign)
    assert [point.status for point in run.points] == [Status.UNSETTLED, Status.OK, Status.LIMIT]
    assert run.points[2].breach.expected == 981
    with read_journal(run.folder) as journal:
        assert [it.values.tolist() for it in journal.samples() if it.name == "t_exh"] == [
            [row[2] for row in rows]
        ]


def test_a_limit_met_on_the_move_teaches_the_boundary_once(tmp_path):
    out_and_back = [(spark, 250, 900 + 3 * spark) for spark in (*range(12, 30), *range(30, 12, -1))]
    run, said = imported(tmp_path, at_10_hz(hold(10, 3) + out_and_back + hold(5, 3)))
    assert [point.status for point in run.points] == [Status.OK, Status.LIMIT, Status.OK]
    assert values(run)[1] == {"spark": 27, "t_exh": 981}
    assert not run.points[1].breach.settled
    assert "Took 61 of 96 rows" in said


def write_mdf(path, version, unit="degC"):
    slow, fast = np.arange(0, 8, 0.5), np.arange(0.01, 8, 0.05)
    invalid = np.arange(len(fast)) % 4 == 0
    flags = {"invalidation_bits": invalid} if version >= "4" else {}
    bsfc = np.where(invalid, 0 if flags else np.nan, np.where(fast < 4, 250.0, 240.0))
    with MDF(version=version) as mdf:
        raw = np.where(slow < 4, 20, 50).astype(np.uint8)
        mdf.append([Signal(raw, slow, name="Spark\\ETK:1", conversion={"a": 0.5, "b": 0})])
        mdf.append([Signal(bsfc, fast, name="bsfc", **flags), Signal(0 * fast + 800, fast, unit, "T_Exh")])
        return mdf.save(path)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_is_read_across_rasters_in_physical_values_without_its_invalid_samples(tmp_path, version):
    run, _ = imported(tmp_path, write_mdf(tmp_path / "log", version))
    assert values(run) == [{"spark": 10, "bsfc": 250, "t_exh": 800}, {"spark": 25, "bsfc": 240, "t_exh": 800}]


def test_mdf_is_refused_for_its_unit_its_damage_or_the_missing_extra(tmp_path, monkeypatch, capfd):
    path = write_mdf(tmp_path / "log", "4.10", unit="K")
    with pytest.raises(InputError, match='"T_Exh" is in K'):
        imported(tmp_path, path)
    with pytest.raises(InputError, match="damaged MDF"):
        imported(tmp_path, path.read_bytes()[:100])
    assert capfd.readouterr() == ("", "")
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r"^[^\n]*dynotune\[mdf\][^\n]*$"):
        imported(tmp_path, path)


def test_a_limit_crossed_early_in_a_hold_makes_a_limit_row(tmp_path):
    spike = hold(20, 0.3) + hold(20, 0.2, t_exh=1010) + hold(20, 3)
    run, _ = imported(tmp_path, at_10_hz(hold(10, 3) + spike + [(30, *row[1:]) for row in spike]))
    assert [point.status for point in run.points] == [Status.OK, Status.LIMIT, Status.LIMIT]
    assert (run.points[1].breach.value, run.points[1].breach.at) == (1010, {"spark": 20})
    assert run.best().setpoints == {"spark": 10}


def test_a_hold_is_not_blamed_for_the_heat_of_the_one_before_unless_it_crosses_anew(tmp_path):
    hot = hold(5, 3, t_exh=1000)
    cooling = [(20, 250, it) for it in (995, 985, 979, 981, 970)]
    again = cooling + hold(20, 1) + hold(20, 0.1, t_exh=990)
    run, _ = imported(tmp_path, at_10_hz(hot + cooling + hold(20, 3) + hot + again + hold(20, 3)))
    assert [point.status for point in run.points] == [Status.LIMIT, Status.OK, Status.LIMIT, Status.LIMIT]
    assert run.points[3].breach.value == 990


def test_a_setting_that_is_written_only_when_it_changes_holds_until_a_gap(tmp_path):
    rows = [(8, 1, 1), (10, 1, 1), *hold("", 6), (15, 1, 1), (20, 1, 1), *hold("", 6, bsfc=240)]
    run, said = imported(
        tmp_path, at_10_hz(rows + hold("", 6, 111), lambda n: n / 10 + 60 * (n >= len(rows)))
    )
    assert values(run) == [{"spark": 10, "bsfc": 250, "t_exh": 800}, {"spark": 20, "bsfc": 240, "t_exh": 800}]
    assert "spark: it seems logged only when it changes" in said
    assert "60 (lines 126-185): spark is missing: its last value is older than measure.stale_s" in said


def test_each_raster_of_a_text_file_is_read_by_its_own_time_column(tmp_path):
    slow = [f"{n / 2},{10 if n < 8 else 20}" for n in range(16)] + [","] * 16
    fast = [f"{n / 4},{250 if n < 16 else 240},800" for n in range(32)]
    log = "\n".join(["time,spark,time,bsfc,t_exh", *map(",".join, zip(slow, fast, strict=True))])
    run, _ = imported(tmp_path, log)
    assert values(run) == [{"spark": 10, "bsfc": 250, "t_exh": 800}, {"spark": 20, "bsfc": 240, "t_exh": 800}]
