"""What is said of a model, against benches whose noise and shape are known."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.model_errors import compare
from controller.journal.records import Status
from controller.results.run import open_run
from dynotune.desk.fitting import fit_run
from dynotune.desk.model_errors import Grade, judge_run
from policies.models.data_range import DataRange
from tests.support.cli import CHECKOUT
from tests.support.journals import bowl, measured_points, write_run
from tests.support.map_journals import numbered

LOG = CHECKOUT.parent / "shared" / "data" / "logs" / "h2df-502.csv"


def judged(folder, points):
    return judge_run(open_run(write_run(folder, points))).errors


def test_the_error_is_the_noise_of_a_smooth_channel_and_a_logged_lottery_is_too_poor(tmp_path):
    rng = np.random.default_rng(1)

    def bench(spark, lam):
        true = bowl(spark, lam)
        return true | {"bsfc": true["bsfc"] + rng.normal(0, 2), "soot": rng.random(), "gear": 3.0}

    errors = judged(tmp_path, measured_points(80, bench))
    assert list(errors) == ["bsfc", "t_exh", "soot"]
    assert errors["bsfc"].error == pytest.approx(2, rel=0.25)
    assert errors["bsfc"].coverage > 0.88
    assert [it.grade for it in errors.values()] == [Grade.GOOD, Grade.GOOD, Grade.POOR]
    assert errors["soot"].describe("mg").startswith("The model of soot is too poor to use: its error is 0.")


def test_repeats_give_the_repeatability_and_do_not_give_each_other_away(tmp_path):
    rng = np.random.default_rng(2)
    once = measured_points(20, lambda *_: {"bsfc": rng.normal(240, 10), "t_exh": 800.0})
    noisy = [
        replace(it, measured={name: value + rng.normal(0, 0.5) for name, value in it.measured.items()})
        for it in [*once, *once, *once]
    ]
    errors = judged(tmp_path, numbered(noisy))
    assert errors["bsfc"].repeatability == pytest.approx(0.5, rel=0.25)
    assert errors["bsfc"].error > 7
    assert (errors["bsfc"].grade, errors["t_exh"].grade) == (Grade.POOR, Grade.FLAT)


def test_a_wild_reading_is_among_the_worst_by_its_number_whatever_gave_no_reading(tmp_path):
    points = measured_points(30)
    points[3] = replace(points[3], status=Status.FAULT, measured={})
    points[17] = replace(
        points[17], measured={**points[17].measured, "t_exh": points[17].measured["t_exh"] + 30}
    )
    errors = judged(tmp_path, points)["t_exh"]
    worst = {errors.points[row]: errors.misses[row] for row in errors.worst(3)}
    assert worst[17] == pytest.approx(-30, abs=3)


def test_the_data_ends_beyond_its_range_and_in_a_hole_within_it(tmp_path):
    points = [
        it for it in measured_points(150) if not 12 < it.setpoints["spark"] < 30 and it.setpoints["lam"] < 1.1
    ]
    fit = fit_run(open_run(write_run(tmp_path, numbered(points))))
    settings = np.array([[5, 0.95], [35, 0.95], [21, 0.95], [5, 1.12]])
    assert DataRange.of(fit.problem, fit.evidence).contains(fit.problem.to_unit(settings)).tolist() == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.skipif(not LOG.exists(), reason="the public logs are not beside the checkout")
def test_the_stated_errors_of_a_real_engine_are_those_of_rows_that_were_held_out():
    header, *lines = LOG.read_text().splitlines()
    found = compare(header, lines[::3], [*lines[1::3], *lines[2::3]])
    ratios = [np.sqrt(np.mean(it.misses**2)) / it.stated for it in found.values()]
    assert 0.6 < min(ratios) < max(ratios) < 1.5
    assert np.mean([it.within for it in found.values()]) == pytest.approx(0.95, abs=0.03)
    assert (found["fpga_lastCycle_IMEP"].grade, found["ExhT_cyl1_C"].grade) == (Grade.GOOD, Grade.POOR)
