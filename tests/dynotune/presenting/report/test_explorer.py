"""The explorer in a real browser, against the models in Python."""

import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from controller.results.run import open_run
from dynotune.desk.fitting import fit_logged, fit_run
from dynotune.presenting.report import explorer, write_report
from policies.models.data_range import DataRange
from tests.support.base import AS_OFFSET, recalibrate
from tests.support.browser import browser, tab  # noqa: F401
from tests.support.journals import CAMPAIGN, bowl, measured_points, write_run
from tests.support.map_journals import write_cycle, write_map
from tests.support.reports import Explorer

STEPPED = CAMPAIGN.replace("safe = 10", "safe = 10, resolution = 0.5")
INTERLOCK = '[interlocks]\nlean = "not (30 < spark <= 50 and max(lam, 0.9) ** 2 > -abs(-1) + 2.2)"'


def knocking(spark, lam):
    noise = np.sin(1e4 * spark)
    return bowl(spark + 0.2 * noise, lam) | {"knock": float(np.exp((spark - 30) / 6 + 0.05 * noise))}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    points = [it for it in measured_points(40, knocking) if it.setpoints["spark"] > 8]
    points = [replace(it, index=index, sem={"bsfc": 0.1}) for index, it in enumerate(points)]
    folder = write_run(tmp_path_factory.mktemp("my runs"), points, STEPPED + INTERLOCK)
    write_report(folder)
    return open_run(folder)


def test_its_numbers_and_curves_are_those_of_python(run, tab):  # noqa: F811
    page, fit = Explorer(tab.page, run.folder), fit_run(run)
    models = {**fit.models, **fit_logged(run).models}
    assert list(models) == ["bsfc", "t_exh", "knock"]
    for spark, lam in [(24, 1.0), (0, 0.8), (37.5, 1.187)]:
        page.type(spark=spark, lam=lam)
        u = fit.problem.to_unit(np.array([[spark, lam]]))
        for name, model in models.items():
            expected = [model.quantile(u, it)[0] for it in (-1.96, 0, 1.96)]
            assert page.prediction(name) == pytest.approx(expected, abs=1e-3 * np.ptp(expected))
            places, values, height = page.curve(name, "spark")
            along = np.column_stack([places, np.full(len(places), u[0, 1])])
            assert values == pytest.approx(model.quantile(along), abs=2e-3 * height)
    assert tab.errors == []


def test_it_says_what_is_wrong_with_a_setting_and_copies_it_as_a_command(run, tab):  # noqa: F811
    page, fit = Explorer(tab.page, run.folder), fit_run(run)
    assert page.type(spark=24, lam=1) == "Predicted feasible."
    assert page.type(spark=15) == "Predicted not feasible: t_exh."  # It is 925, against 900.
    assert page.type(spark=35, lam=1.1) == "The interlock lean forbids this setting."
    assert "interlock" not in page.type(lam=1.09)
    assert page.type(spark=2, lam=0.8).startswith("Outside the data")
    assert not DataRange.of(fit.problem, fit.evidence).contains(fit.problem.to_unit(np.array([[2, 0.8]])))[0]

    assert page.type(lam=7) == "Not taken: lam = 7 is outside 0.8 to 1.2."
    page.type(spark="24,3", lam=1.2)
    tab.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.page.get_by_role("button", name="Copy").click()
    tab.page.get_by_role("button", name="Copied").wait_for()
    copied = shlex.split(tab.page.evaluate("navigator.clipboard.readText()"))
    assert copied == ["dynotune", "suggest", str(run.folder), "spark=24.5", "lam=1.2"]


def test_the_strip_under_a_slider_is_where_the_constraints_and_interlocks_hold(run, tab):  # noqa: F811
    page = Explorer(tab.page, run.folder)
    page.type(spark=24, lam=1.1)
    strip = tab.page.locator(".slider .feasible").first.get_attribute("d")
    ends = [0.4 * float(it) for it in re.findall(r"[MH]([-\d.]+)", strip)]
    assert ends == pytest.approx([28, 30], abs=0.3)  # t_exh is 900 at a spark of 28.


def test_outside_the_data_it_is_hatched_and_gives_no_wild_number(tmp_path, tab):  # noqa: F811
    points = [it for it in measured_points(150) if it.setpoints["spark"] < 9]
    points = [
        replace(it, index=index, measured={**it.measured, "nox": float(np.exp(it.setpoints["spark"]))})
        for index, it in enumerate(points)
    ]
    write_report(write_run(tmp_path, points))
    page = Explorer(tab.page, tmp_path)
    assert page.type(spark=40, lam=1).startswith("Outside the data")
    assert page.prediction("nox")[1] > 3 * np.exp(9)
    assert tab.page.locator('.readout:has([title="nox"]) strong').inner_text() == "unknown"
    assert page.curve("nox", "spark")[2] < 10 * np.exp(9)
    outside = tab.page.get_by_label("Effect of spark on nox").locator(".unknown")
    assert "#no-data" in outside.evaluate("it => getComputedStyle(it).fill")
    *_, start, end = re.findall(r"[MH]([-\d.]+)", outside.get_attribute("d"))
    assert [0.4 * float(start), 0.4 * float(end)] == pytest.approx([9.5, 40], abs=1)


def test_a_cycles_cap_is_judged_with_the_setting_in_its_cell(tmp_path, tab):  # noqa: F811
    write_report(write_cycle(tmp_path, cap=33))
    page = Explorer(tab.page, tmp_path)
    tab.page.get_by_label("Start from").select_option("speed = 3000")
    assert page.wait() == "Predicted feasible, and the cycle keeps its cap on nox."
    assert page.type(spark=12).endswith("The cycle misses its cap on nox.")
    readout = tab.page.locator('.readout:has([title="nox"])').inner_text()
    assert float(re.search(r"mean ([\d.]+), cap ≤.33", readout)[1]) == pytest.approx(30 + 20 / 3, abs=0.3)
    assert "logged" not in readout


def test_a_strong_actuator_does_not_flatten_the_curve_of_a_weak_one(tmp_path, tab):  # noqa: F811
    points = measured_points(20, lambda spark, lam: {"bsfc": 500 * spark + 40 * lam, "t_exh": 800})
    write_report(write_run(tmp_path, points))
    page = Explorer(tab.page, tmp_path)
    page.type(spark=20, lam=1)
    _, values, height = page.curve("bsfc", "lam")
    assert np.ptp(values) > 0.25 * height
    tab.page.get_by_label("One scale for each row").check()
    page.wait()
    assert page.curve("bsfc", "lam")[2] == page.curve("bsfc", "spark")[2] > 500 * 35


def test_a_map_has_a_slider_for_each_condition_and_starts_from_any_cell(tmp_path, tab):  # noqa: F811
    write_report(write_map(tmp_path, loads=(4, 6, 8)))
    page = Explorer(tab.page, tmp_path)
    tab.page.get_by_label("Start from").select_option("speed = 2000, load = 6")
    assert "not feasible" not in page.wait()
    assert page.prediction("bmep")[1] == pytest.approx(6.125, abs=0.2)
    assert tab.page.locator(".command").input_value().endswith("speed=2000 spark=5.809524 lam=1 load=6")
    assert page.type(speed="2,500").startswith("Not taken: speed = 2,500 could be 2500 or 2.5")
    assert "speed=2000 " in tab.page.locator(".command").input_value()
    assert "not feasible: bmep" in page.type(load=8)


def test_with_a_base_a_slider_keeps_its_offset_as_the_conditions_move(tmp_path, tab):  # noqa: F811
    with ThreadPoolExecutor() as pool:  # The browser holds this thread's event loop.
        run, _ = pool.submit(recalibrate, tmp_path, AS_OFFSET.replace("budget = 16", "budget = 10")).result()
    write_report(run.folder)
    page, fit = Explorer(tab.page, run.folder), fit_run(run)
    page.type(speed=2000, load=6, spark=28, cam=15)  # The base is 26 and 20 there.
    page.type(speed=2500, load=8)  # And here 20.5 and 17.5.
    assert tab.page.locator(".command").input_value().endswith("speed=2500 load=8 spark=22.5 cam=12.5")
    expected = fit.models["fuel"].quantile(fit.problem.to_unit(np.array([[2500, 8, 22.5, 12.5]])))
    assert page.prediction("fuel")[1] == pytest.approx(expected[0])


def test_a_model_that_the_script_cannot_repeat_is_not_shown(run, tab, tmp_path, monkeypatch):  # noqa: F811
    portable = explorer.portable
    monkeypatch.setattr(explorer, "portable", lambda *given: portable(*given) | {"lengths": [0.05, 0.05]})
    write_report(run.folder, tmp_path / "report.html")
    Explorer(tab.page, tmp_path)
    assert "knock" in tab.page.locator(".left-out").inner_text()
    assert tab.page.locator(".readout", has_text="knock").count() == 0
