"""What the status says is true of the exported DCM, when it is read as an ECU reads it."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from controller.journal.records import BASE, Kind
from controller.results.run import open_run
from drivers.files.dcm import DcmFile
from dynotune.desk.optimizing import optimize
from tests.support.cli import in_process as dynotune


def case(tmp_path, name, **changes):
    """Each change is the old and the new text for the file of that stem."""
    shutil.copytree(Path(__file__).with_name("cases") / name, tmp_path, dirs_exist_ok=True)
    for stem, (old, new) in changes.items():
        (path,) = tmp_path.glob(f"{stem}.*")
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    return tmp_path


def calibrated(folder, exit_code=0):
    """The status, and each cell's true values with the exported file and with the base."""
    ran = dynotune("run", folder / "campaign.toml", "--out", folder / "run")
    exported = dynotune("export", folder / "run", "--out", folder / "new.dcm")
    assert (ran.returncode, exported.returncode) == (exit_code, exit_code), ran.stderr + exported.stderr
    campaign, dcm = open_run(folder / "run").campaign, DcmFile((folder / "new.dcm").read_text())
    true = runpy.run_path(str(folder / "bench.py"))["true"]

    def read(label, cell):
        if not label.axes:
            return label.values[0]
        return float(RegularGridInterpolator(label.breakpoints, label.nodes)([*cell.values()])[0])

    def truths(labels):
        cells = [
            true(cell | {name: read(it, cell) for name, it in labels.items()}) for cell in campaign.cells
        ]
        return {name: np.array([it[name] for it in cells]) for name in cells[0]}

    base = {name: it.parameter for name, it in campaign.actuators.items()}
    status = json.loads(dynotune("status", folder / "run", "--json").stdout)
    return status, truths({name: dcm.parameter(it.name) for name, it in base.items()}), truths(base)


def weighted(status, values):
    return values @ [it["weight"] for it in status["map"]]


@pytest.fixture(scope="module", params=[3, 6])
def capped(request, tmp_path_factory):
    """The folder of a cycle with two caps, its status, and its true values."""
    folder = tmp_path_factory.mktemp("capped")
    status, new, _ = calibrated(
        case(folder, "cycle-worse-than-base", campaign=("seed = 1", f"seed = {request.param}"))
    )
    return folder, status, new


def test_a_cycle_with_two_caps_gets_most_of_the_gain_and_keeps_both(capped):
    _, status, new = capped
    assert status["met"] is True
    assert weighted(status, new["nox"]) <= 32
    assert weighted(status, new["soot"]) <= 0.9
    assert (4317 - weighted(status, new["fuel"])) / (4317 - 4233) >= 0.75


@pytest.mark.parametrize("capped", [3], indirect=True)
def test_optimize_keeps_the_gain_of_the_run_and_a_looser_cap_costs_no_fuel(capped):
    folder, status, new = capped
    true, fuels = runpy.run_path(str(folder / "bench.py"))["true"], []
    for cap in (32, 34, 38):
        text = (folder / "campaign.toml").read_text().replace("max = 32", f"max = {cap}")
        (job := folder / f"{cap}.toml").write_text(text)
        cells = optimize([folder / "run"], job, folder / str(cap)).map()
        truths = [true(it.conditions | it.calibration.setpoints) for it in cells]
        assert weighted(status, np.array([it["nox"] for it in truths])) <= cap
        fuels.append(weighted(status, np.array([it["fuel"] for it in truths])))
    assert fuels == sorted(fuels, reverse=True)
    assert fuels[0] <= 1.001 * weighted(status, new["fuel"])


def test_a_scalar_is_one_value_for_all_cells_and_the_file_keeps_the_cap(tmp_path):
    status, new, _ = calibrated(case(tmp_path, "file-misses-cap"))
    assert np.ptp([it["setpoints"]["dwell"] for it in status["map"]]) == 0
    assert weighted(status, new["nox"]) <= 23
    assert weighted(status, new["fuel"]) == pytest.approx(4955, rel=0.005)
    for name, total in status["cycle"]["totals"].items():
        assert total["mean"] == pytest.approx(weighted(status, new[name]), rel=0.003)


def test_a_cap_that_cannot_be_met_gives_exit_code_5_and_is_named(tmp_path):
    status, *_ = calibrated(case(tmp_path, "file-misses-cap", campaign=("max=23", "max=5")), exit_code=5)
    assert (status["state"], status["met"]) == ("finished", False)
    assert status["shortfalls"][0].endswith("and must be at most 5")
    assert "THE JOB IS NOT MET: the cycle's mean of nox" in dynotune("status", tmp_path / "run").stdout
    dynotune("report", tmp_path / "run")
    assert "Largest miss" in (tmp_path / "run/report.html").read_text("utf-8")


@pytest.mark.parametrize("best", [3, 7])
def test_an_engine_that_warms_up_adds_nothing_to_the_gain(tmp_path, best):
    status, new, base = calibrated(case(tmp_path, "warm-up-as-gain", bench=("BEST = 3", f"BEST = {best}")))
    true_percent = 100 * np.mean(1 - new["fuel"] / base["fuel"])
    assert true_percent >= (1.2 if best == 7 else -0.05)
    assert status["gain"]["percent"] == pytest.approx(true_percent, abs=0.3)


def test_the_base_is_measured_after_one_result_and_before_the_next(tmp_path):
    calibrated(case(tmp_path, "warm-up-as-gain", bench=("BEST = 3", "BEST = 7")))
    points = open_run(tmp_path / "run").points
    closing = points[[it.kind for it in points].index(Kind.CONFIRM) :]
    assert [BASE in it.remarks for it in closing] == [False, True, True, False] * 2
    assert [it.conditions for it in closing[::2]] == [it.conditions for it in closing[1::2]]
