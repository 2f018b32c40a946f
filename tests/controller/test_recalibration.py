"""A whole campaign from a base, on a bench whose optimum is 3 degrees and -4 of cam from it."""

import numpy as np
import pytest

from controller import launch
from controller.results.run import open_run
from drivers.files.dcm import DcmFile
from dynotune.desk.replaying import replay
from dynotune.presenting.exports import as_dcm
from dynotune.presenting.report import write_report
from tests.support.base import AS_OFFSET, DCM, recalibrate


def test_a_base_is_improved_and_the_run_needs_its_file_no_more(tmp_path):
    run, calls = recalibrate(tmp_path, AS_OFFSET.replace("budget = 16", "budget = 14"))
    old = DcmFile(DCM)
    advances = {
        (
            it["speed"],
            it["load"],
            round(it["spark"] - float(old.parameter("KFZW").at(it["speed"], it["load"])), 6),
            it["cam"],
        )
        for it in calls
    }
    assert {it[2:] for it in advances if it[0] not in (1500, 3000) or it[1] not in (4, 9)} == {(0, 0)}
    assert [it.measured["fuel"] for it in run.points[:5]] == pytest.approx([200 + 0.2 * 9 + 0.1 * 16] * 5)

    (tmp_path / "base.dcm").write_text("FESTWERT KFZW\nWERT 1\nEND")
    assert launch.resume(launch.plan_to_resume(run, 16), run.folder).exit_code == 0
    run = open_run(run.folder)
    spark = DcmFile(as_dcm(run).text).parameter("KFZW")
    speed, load = np.array([[*it.values()] for it in run.campaign.cells]).T
    assert spark.at(speed, load) == pytest.approx([it.calibration.setpoints["spark"] for it in run.map()])
    assert spark.at(speed, load) - old.parameter("KFZW").at(speed, load) == pytest.approx([3] * 4, abs=1.5)
    assert "Gain over the base" in write_report(run.folder).read_text("utf-8")
    assert replay(run.folder).identical
