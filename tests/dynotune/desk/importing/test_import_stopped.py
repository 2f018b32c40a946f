"""A stopped engine holds its settings too, but gives no measured point."""

import pytest
from asammdf import MDF, Signal

from tests.support.logs import CAMPAIGN, imported

WITH_SPEED = CAMPAIGN.replace("[objectives]", "speed = { min = 0, max = 6000, safe = 800 }\n[objectives]")


def series(heading, running=2000, stopped=0):
    holds = [(10, 250, running), (20, 0, stopped), (30, 240, running)]
    rows = (f"{5 * n + tick},{a},{b},800,{c}\n" for n, (a, b, c) in enumerate(holds) for tick in range(5))
    return f"time,spark,bsfc,t_exh,{heading}\n" + "".join(rows)


def sparks(run):
    return [point.setpoints["spark"] for point in run.points]


@pytest.mark.parametrize(
    ("heading", "campaign", "columns"),
    [
        ("speed", WITH_SPEED, {}),
        ("Engine Speed [1/min]", CAMPAIGN, {}),
        ("nmot\\ETKC:1", CAMPAIGN, {}),
        ("Welle 1", CAMPAIGN, {"crank_speed": "Welle 1"}),
    ],
    ids=["the campaign's", "only the log's", "INCA", "named"],
)
def test_a_stopped_stretch_is_left_out_and_counted(tmp_path, heading, campaign, columns):
    run, said = imported(tmp_path, series(heading, stopped=3), campaign, columns=columns)
    assert sparks(run) == [10, 30]
    assert "5 (lines 7-11): the engine is stopped" in said
    assert sparks(imported(tmp_path, series(heading), campaign, columns={"crank_speed": ""})[0]) == [
        10,
        20,
        30,
    ]


@pytest.mark.parametrize(
    ("heading", "running"), [("Speed [km/h]", 2000), ("Speed", 120), ("Fan speed", 2000)]
)
def test_another_speed_does_not_show_a_stopped_engine(tmp_path, heading, running):
    assert sparks(imported(tmp_path, series(heading, running))[0]) == [10, 20, 30]


def test_of_a_table_of_points_only_a_stall_at_a_limit_stays(tmp_path):
    log = "spark,bsfc,t_exh,rpm,status\n5,250,800,900,ok\n15,0,20,0,ok\n30,0,990,0,limit\n"
    assert sparks(imported(tmp_path, log)[0]) == [5, 30]


def test_a_speed_on_a_slower_raster_holds_between_its_samples(tmp_path):
    times = [n / 2 for n in range(30)]
    columns = {"spark": [10] * 10 + [20] * 10 + [30] * 10, "bsfc": [250] * 30, "t_exh": [800] * 30}
    with MDF() as mdf:
        mdf.append([Signal(values, times, name=name) for name, values in columns.items()])
        mdf.append([Signal([900, 0, 900], [0.0, 4.9, 9.9], name="EngineSpeed", unit="rpm")])
        mdf.save(tmp_path / "log.mf4")
    assert sparks(imported(tmp_path, tmp_path / "log.mf4")[0]) == [10, 30]
