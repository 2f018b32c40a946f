"""A long plan over a real wire, by a controller that is killed on the way."""

import random

import openpyxl

from controller.journal.records import Kind, Status
from controller.plan import make_plan
from controller.results.run import open_run
from tests.support import cell
from tests.support.cli import in_process, start_dynotune, wait_until


def test_a_workbook_of_200_points_is_measured_once_although_the_controller_is_killed(tmp_path):
    draw = random.Random(0)
    rows = [(30 + draw.randint(0, 4) / 2, 15 + 0.75 * draw.randint(0, 2)) for _ in range(200)]
    book = openpyxl.Workbook()
    for row in [("Throttle", "Spark"), *rows]:
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    campaign = cell.write_campaign(tmp_path, "modbus", None, dwell_s=0, settle_s=0, average_s=0)
    text = campaign.read_text().replace("budget = 3", 'plan.points = "plan.xlsx"')
    campaign.write_text(text := text.replace('[objectives]\nbsfc = "minimize"', ""))

    with cell.watched_cell(make_plan(text, tmp_path)) as far_end:
        with start_dynotune("run", campaign, "--yes", "--out", out := tmp_path / "run") as first:
            next(it for it in first.stderr if "index=90 " in it)
            first.kill()
        wait_until(lambda: not open_run(out).state.is_live)
        (tmp_path / "plan.xlsx").unlink()
        resumed = in_process("resume", out, "--yes")
        assert resumed.returncode == 0, resumed.stderr
        assert not far_end.jumps

    measured = [it for it in open_run(out).points if it.kind is Kind.PLAN and it.status is Status.OK]
    assert [it.remarks["row"] for it in measured] == list(range(1, 201))
    assert [(round(it.setpoints["throttle"], 2), round(it.setpoints["spark"], 2)) for it in measured] == rows
    cell.assert_measured_truly(measured)
