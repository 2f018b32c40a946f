"""Other people's logs. The expected values are read from them again here, by other means."""

import csv

import numpy as np
import pytest
from asammdf import MDF

from drivers.files.errors import InputError
from tests.support.cli import CHECKOUT
from tests.support.logs import imported, values

DATA = CHECKOUT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public logs are not beside the checkout")


def campaign(actuators, objectives, settle_s=30, average_s=10):
    """`actuators` gives each one's min, max and unit."""
    lines = ["budget = 10", "[actuators]"]
    lines += [
        f'"{name}" = {{ min = {a}, max = {b}, safe = {a}, unit = "{unit}" }}'
        for name, (a, b, unit) in actuators.items()
    ]
    lines += ["[objectives]", *(f'"{name}" = "minimize"' for name in objectives)]
    return "\n".join(
        [*lines, "[measure]", f"settle_s = {settle_s}", f"average_s = {average_s}", "[bench.none]"]
    )


@pytest.mark.parametrize(("name", "count"), [("h2df-502.csv", 654), ("h2df-507.csv", 123)])
def test_the_hydrogen_engine_imports_value_for_value(tmp_path, name, count):
    actuators = {"mabx_DOImain": (0, 0.001, "s"), "mabx_SOImain": (-20, 20, "°BTDC")}
    actuators |= {"mabx_DOI_H2": (0, 0.006, "s"), "mabx_P2M": (0, 2000, "µs")}
    channels = ["fpga_lastCycle_IMEP", "can_NOx_NOx", "fpga_lastCycle_agMFB50", "fpga_lastCycle_MPRR_new"]
    run, _ = imported(tmp_path, DATA / "logs" / name, campaign(actuators, channels))
    table = np.genfromtxt(DATA / "logs" / name, delimiter=",", names=True)
    assert len(run.points) == count
    assert values(run) == [{it: row[it] for it in (*actuators, *channels)} for row in table]


def test_the_biodiesel_table_imports_with_its_decimal_commas_and_units(tmp_path):
    actuators = {"speed": (800, 1200, "1/min"), "load": (1000, 4000, "W")}
    actuators |= {"biodiesel_blending": (0, 50, "%"), "fuel_temperature": (20, 60, "°C")}
    path = DATA / "logs" / "biodiesel.csv"
    run, _ = imported(tmp_path, path, campaign(actuators, ["torque", "sfc", "thermal_efficiency"]))
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    assert [list(it.values()) for it in values(run)] == [
        [float(it.replace(",", ".")) for it in row[1:]] for row in rows
    ]
    assert (len(rows), run.points[0].measured["sfc"], run.units["sfc"]) == (72, 1028.55, "g/kWh")


def test_the_motec_sweep_has_no_steady_point_but_for_brief_ones(tmp_path):
    actuators = {"engine_speed": (1000, 4500, "1/min"), "ignition_timing": (0, 40, "°BTDC")}
    path = DATA / "logs" / "motec-dyno.csv"
    with pytest.raises(InputError, match=r"(?s)engine_speed is outside.*did not hold still"):
        imported(tmp_path, path, campaign(actuators, ["dyno_torque_engine"]))

    run, said = imported(tmp_path, path, campaign(actuators, ["dyno_torque_engine"], 0.3, 0.5))
    assert "names on line 15; units on line 16; a time series with a row every 0.02 s" in said
    assert "of 1753 rows" in said
    lines = list(csv.reader(path.read_text().splitlines()))
    rows = [dict(zip(lines[14], line, strict=True)) for line in lines[18:]]
    for point in run.points:
        last = [row for row in rows if -0.49 < float(row["Time"]) - point.finished_s < 0.01]
        for name, value in {**point.setpoints, **point.measured}.items():
            assert value == pytest.approx(
                np.mean([float(row[name.replace("_", " ").title()]) for row in last])
            )


TABLE = "ASAM.M.SCALAR.UBYTE.TAB_INTP_DEFAULT_VALUE"
RAMP, LONG = "ASAM.M.SCALAR.SBYTE.IDENTICAL.DISCRETE", "ASAM.M.SCALAR.SLONG.IDENTICAL"


def test_the_two_samples_of_the_small_mdf_import_as_points(tmp_path):
    path, job = DATA / "mdf" / "test_metadata.mf4", campaign({RAMP: (-128, 127, "h")}, [LONG])
    with pytest.raises(InputError, match="did not hold still"):
        imported(tmp_path, path, job)
    run, _ = imported(tmp_path, path, job, columns={"time": ""})
    assert values(run) == [{RAMP: 0, LONG: 800}, {RAMP: 90, LONG: 899}]


def test_the_demo_mdf_is_cut_across_its_rasters_and_its_text_is_refused(tmp_path):
    path, channel = DATA / "mdf" / "ASAP2_Demo_V171.mf4", "ASAM.M.SCALAR.UBYTE.FORM_X_PLUS_4"
    with pytest.raises(InputError, match="holds text, not numbers"):
        imported(
            tmp_path,
            path,
            campaign({TABLE: (100, 111, "rpm")}, ["ASAM.M.SCALAR.UBYTE.TAB_VERB_DEFAULT_VALUE"]),
        )
    run, _ = imported(tmp_path, path, campaign({TABLE: (100, 111, "rpm")}, [channel], 0.2, 0.25))
    with MDF(path) as mdf:
        signals = {name: mdf.get(name) for name in (TABLE, channel)}
    start_s = min(it.timestamps[0] for it in signals.values())
    for point, read in zip(run.points, values(run), strict=True):
        for name, signal in signals.items():
            before_end_s = start_s + point.finished_s - signal.timestamps
            last = signal.samples[(before_end_s > -1e-7) & (before_end_s < 0.25 - 1e-6)]
            assert read[name] == pytest.approx(last.mean())
