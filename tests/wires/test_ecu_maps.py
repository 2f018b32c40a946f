"""A map in an ECU on XCP as the actuator, with the dyno on Modbus."""

import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller import launch
from controller.journal import Journal
from controller.journal.records import Fact, State
from controller.operator import Operator
from controller.plan import load_plan
from controller.results import ecu_notes
from controller.results.run import open_run, opening_facts
from drivers.files.dcm import Axis, DcmFile, Parameter, dcm_text
from drivers.files.errors import InputError
from dynotune import templates
from dynotune.commands.pull import pull
from dynotune.demos import simulating
from dynotune.demos.missing_base import plan_to_simulate
from simulators.far_end import modbus
from simulators.far_end.broker import free_port
from simulators.far_end.faults import Fault
from simulators.far_end.xcp.slave import Slave
from tests.support.cell import in_thread, simulator_process, with_local_policy
from tests.support.cli import CHECKOUT, in_process, start_dynotune, wait_until

CAMPAIGN = """
budget = {budget}
{base}
[conditions]
speed    = {{ values = [2000, 2500], safe = 1500, max_step = 500 }}
throttle = {{ values = [40], safe = 30, max_step = 10 }}

[actuators]
spark = {{ {spark}, min = 0, max = 39, max_step = 1.5 }}

[objectives]
bsfc = "minimize"

[limits]
t_exh = {{ max = 1050 }}

[measure]
dwell_s = 0.02
settle_s = 0.05
average_s = 0.2
lookahead_s = 0
stale_s = 5
follow_s = 5
recover_s = 1
confirm = 1

[bench.ecu]
driver = "xcp"
url = "udp://127.0.0.1:{ports[0]}"
a2l = "ecu.a2l"
write.spark = "KFZW"
{readback}
read.t_exh = "TExh"

[bench.dyno]
driver = "modbus"
url = "tcp://127.0.0.1:{ports[1]}"
word_order = "big"
period_s = 0.02
write.speed = {{ holding = 0, type = "u16" }}
write.throttle = {{ holding = 1, type = "u16" }}
readback.speed = {{ input = 0, type = "u16" }}
readback.throttle = {{ input = 1, type = "u16" }}
read.bsfc = {{ input = 2, type = "f32" }}
"""
MEASURED = 'readback.spark = "IgnAngle"'
BASE = Parameter("KFZW", [Axis([1000, 2200, 3000]), Axis([20, 50])], [14, 9, 21, 15, 26, 18])


def write_campaigns(folder, readback=MEASURED, budget=6):
    """One with a safe value, and one for the same cell that starts from a base."""
    objects, start, layouts = templates.read("a2l").partition("/begin RECORD_LAYOUT")
    (folder / "ecu.a2l").write_text(f'{objects}/include "layouts/all.a2l"', "utf-8")
    (folder / "layouts").mkdir()
    (folder / "layouts/all.a2l").write_text(start + layouts, "utf-8")
    keys = {"ports": (free_port(), free_port()), "readback": readback, "budget": budget}
    (plain := folder / "plain.toml").write_text(CAMPAIGN.format(base="", spark="safe = 15", **keys))
    spark = 'base = "KFZW", around = [-3, 3]'
    (based := folder / "based.toml").write_text(
        CAMPAIGN.format(base='base.file = "base.dcm"', spark=spark, **keys)
    )
    return plain, based


class Cell:
    def __init__(self, plan, simulated, ecu):
        self.plan, self.simulated, self.software = plan, simulated, ecu.software
        self.found = dict(ecu.software.ram)

    @property
    def is_as_found(self):
        return self.software.ram == self.found

    def once_away(self, act, *, is_ready=lambda progress: True):
        """An observer that acts when the engine is being measured in a cell, with the map overwritten."""

        def observe(progress):
            is_away = progress.current and progress.demand["speed"] >= 2000 and not self.is_as_found
            if pending and is_away and is_ready(progress):
                pending.pop()()

        pending = [act]
        return observe


@pytest.fixture
def cell_for(tmp_path, monkeypatch):
    def far_end_of(*arguments, make=simulating.far_end_of):
        ends.append(make(*arguments))
        return ends[-1]

    ends = []
    monkeypatch.setattr(simulating, "far_end_of", far_end_of)
    with contextlib.ExitStack() as stack:

        def make(readback=MEASURED, *, based=False):
            plan = load_plan(write_campaigns(tmp_path, readback)[0])
            if based:
                (tmp_path / "base.dcm").write_text(dcm_text([BASE]))
                plan = load_plan(tmp_path / "based.toml")
            serving = in_thread(lambda: simulating.simulation(plan, simulating.Scenario(lag=0), print))
            return Cell(with_local_policy(plan), stack.enter_context(serving), ends[0])

        yield make


def notes():
    return list(ecu_notes.notes_folder().glob("*.json"))


def pulled(campaign, name):
    result = in_process("pull", campaign, "--out", campaign.with_name(name))
    assert result.returncode == 0, result.stderr
    return DcmFile(campaign.with_name(name).read_bytes()).parameter("KFZW")


def test_from_pull_to_a_new_dcm_with_a_crash_on_the_way(tmp_path):
    plain, based = write_campaigns(tmp_path)
    run = tmp_path / "run"
    with simulator_process(plain, "--lag", "0") as said:
        base = pulled(based, "base.dcm")
        assert base.at(1500, 30) == pytest.approx(15, abs=0.25)
        with start_dynotune("run", based, "--out", run, "--yes") as controller:
            wait_until(lambda: (run / "journal.sqlite").exists() and open_run(run).evaluations >= 3)
            controller.send_signal(signal.SIGKILL)
        assert open_run(run).facts["overwritten"]["ecu"]["KFZW"]
        for command in ("pull", based, "--out", "no.dcm"), ("run", plain, "--out", "next", "--yes"):
            refused = in_process(*command, cwd=tmp_path)
            assert refused.returncode == 2
            assert f"dynotune park {run}" in refused.stderr
        (elsewhere := tmp_path / "elsewhere").mkdir()
        text = based.read_text().replace("ecu.a2l", "../ecu.a2l")
        (elsewhere / based.name).write_text(text)
        assert (
            f"dynotune park {run}" in in_process("pull", based.name, "--out", "no.dcm", cwd=elsewhere).stderr
        )
        assert in_process("park", run, "--yes").returncode == 0
        assert pulled(based, "parked.dcm") == base
        resumed = in_process("resume", run, "--yes")
        assert resumed.returncode == 0, resumed.stderr
        assert pulled(based, "parked.dcm") == base
        assert (tmp_path / "parked.dcm.1").exists()
    assert "speed = 1500, throttle = 30" in said()
    assert in_process("export", run, "--out", tmp_path / "new.dcm").returncode == 0
    new = DcmFile((tmp_path / "new.dcm").read_bytes()).parameter("KFZW")
    assert new.axes == base.axes
    for cell in open_run(run).map():
        assert new.at(*cell.conditions.values()) == pytest.approx(
            cell.calibration.setpoints["spark"], abs=0.25
        )


@pytest.mark.parametrize("axes", ["", ', axes = ["speed", 40]'])
def test_simulate_needs_no_base_so_that_pull_can_make_it(tmp_path, axes):
    based, said = write_campaigns(tmp_path)[1], []
    based.write_text(based.read_text().replace("around = [-3, 3]", f"around = [-3, 3]{axes}"))
    plan = plan_to_simulate(based, said.append)
    assert "There is no base.dcm yet" in said[0]
    with in_thread(lambda: simulating.simulation(plan, simulating.Scenario(lag=0), print)):
        pull(based, tmp_path / "base.dcm")
    assert DcmFile((tmp_path / "base.dcm").read_bytes()).parameter("KFZW").shape == (6, 5)
    assert load_plan(based).guard.safe[-1] == pytest.approx(15, abs=0.25)
    (tmp_path / "base.dcm").write_text("spoilt")
    with pytest.raises(InputError, match=r"base\.dcm"):
        plan_to_simulate(based, said.append)


def test_pull_needs_no_base_reads_the_ecus_nodes_and_keeps_an_earlier_file(tmp_path, cell_for):
    cell = cell_for()
    cell.software.ram[0, 0x80001118 + 2 * (2 * 5 + 1) + 1] = 101
    (out := tmp_path / "base.dcm").write_text("mine")
    pull(tmp_path / "based.toml", out)
    base = DcmFile(out.read_bytes()).parameter("KFZW")
    assert [it.values for it in base.axes] == [tuple(range(1000, 6001, 1000)), (20, 40, 60, 80, 100)]
    assert (base.at(3000, 40), base.unit) == (25.25, "deg")
    assert (tmp_path / "base.dcm.1").read_text() == "mine"
    assert load_plan(tmp_path / "based.toml").guard.safe[-1] == pytest.approx(15, abs=0.25)


@pytest.mark.parametrize("readback", ["", MEASURED])
def test_a_stop_puts_the_map_back_and_no_node_is_written_before_it_is_on_disk(
    tmp_path, cell_for, monkeypatch, readback
):
    cell, operator, unkept = cell_for(readback), Operator(), []

    def on_a_slow_disk(journal, records, write=Journal.write):
        time.sleep(0.05)
        write(journal, records)

    def write(address, data, page, write=cell.software.write):
        x, y = divmod((address.offset - 0x80001118) // 2, 5)
        kept = open_run(tmp_path / "run").facts.get("overwritten", {}).get("ecu", {}).get("KFZW", {})
        if f"{1000 + 1000 * x}, {20 + 20 * y}" not in kept:
            unkept.append(address)
        write(address, data, page)

    cell.software.write = write
    monkeypatch.setattr(Journal, "write", on_a_slow_disk)
    ending = launch.start(cell.plan, tmp_path / "run", operator, cell.once_away(operator.stop))
    assert ending.state is State.INTERRUPTED, ending.reason
    assert cell.is_as_found
    assert not unkept
    assert open_run(tmp_path / "run").facts["overwritten"] == {}


@pytest.mark.parametrize("readback", [MEASURED, ""])
@pytest.mark.parametrize("based", [True, False])
def test_when_the_dyno_is_taken_over_under_load_the_map_is_put_back_by_park(
    tmp_path, cell_for, readback, based
):
    cell = cell_for(readback, based=based)

    def is_speed_reached(progress):
        """In the middle of a step, a hand cannot be told from a dyno that does not follow."""
        speed = progress.current.setpoints["speed"]
        return progress.points[-1].setpoints["speed"] == speed == progress.demand["speed"]

    hand = cell.once_away(
        lambda: cell.simulated.faults.append(Fault.parse("hand:speed")), is_ready=is_speed_reached
    )
    ending = launch.start(cell.plan, tmp_path / "run", observer=hand)
    assert "has let go: bench.dyno" in ending.reason
    assert open_run(tmp_path / "run").facts["let_go"] == ["dyno"]
    assert cell.is_as_found == ("still holds setpoints" not in ending.reason)
    cell.simulated.faults = []
    assert (park(tmp_path / "run").exit_code, cell.is_as_found) == (0, True)


def test_an_ecu_that_is_taken_over_is_not_touched_until_park(tmp_path, cell_for):
    cell, then = cell_for(""), {}

    def switch_page():
        cell.software.running_page = 0
        cell.software.write = lambda *arguments: then.setdefault("writes", []).append(arguments)

    ending = launch.start(cell.plan, tmp_path / "run", observer=cell.once_away(switch_page))
    assert ending.exit_code == 4
    assert "from page 1 to page 0" in ending.reason
    assert "KFZW in bench.ecu still holds setpoints" in ending.reason
    assert len(then.get("writes", ())) <= 4, "only a step that was under way may still arrive"
    del cell.software.write
    cell.software.running_page = 1
    assert not cell.is_as_found
    with pytest.raises(InputError, match=f"bench.ecu: .* dynotune park {tmp_path / 'run'}"):
        launch.start(cell.plan, tmp_path / "next")
    (tmp_path / "run").rename(tmp_path / "moved")
    with pytest.raises(InputError, match="If that run is gone"):
        launch.start(cell.plan, tmp_path / "run")
    with pytest.raises(InputError, match="has not put the ECU's maps back"):
        pull(tmp_path / "plain.toml", tmp_path / "base.dcm")
    for name in ("ecu.a2l", "layouts/all.a2l"):  # The run has its own copies.
        (tmp_path / name).unlink()
    run = open_run(tmp_path / "moved")
    assert launch.park(launch.plan_to_park(run), run.folder).exit_code == 0
    assert not notes()
    assert cell.is_as_found


def leave_setpoints(cell, session, run):
    """A takeover leaves the maps as a crash does."""

    def switch_page():
        cell.software.running_page = 0

    assert session(cell.plan, run, observer=cell.once_away(switch_page)).exit_code == 4
    cell.software.running_page = 1
    assert not cell.is_as_found


def park(folder):
    return launch.park(launch.plan_to_park(open_run(folder)), folder)


def test_a_stored_run_still_knows_the_map_that_it_left(tmp_path, cell_for):
    stored = open_run(shutil.copytree(CHECKOUT / "tests/formats/version_3_ecu/run", tmp_path / "stored"))
    assert stored.state == "unsafe"
    assert stored.facts["overwritten"]["ecu"]["KFZW"]["2200, 20"] == 21
    leave_setpoints(cell_for("", based=True), launch.start, tmp_path / "run")
    then, now = (it.facts["footprints"]["ecu"]["KFZW"] for it in (stored, open_run(tmp_path / "run")))
    assert (then["checksum"], then.keys()) == (now["checksum"], now.keys())


def test_an_older_copy_of_the_run_neither_goes_on_nor_clears_the_note(tmp_path, cell_for):
    cell, operator, run = cell_for(""), Operator(), tmp_path / "run"
    launch.start(cell.plan, run, operator, cell.once_away(operator.stop))
    older = shutil.copytree(run, tmp_path / "older")
    leave_setpoints(cell, launch.resume, run)
    ending = park(older)
    assert ending.exit_code == 4
    assert f"dynotune park {run}" in ending.reason
    with pytest.raises(InputError, match="has not put the ECU's maps back"):
        launch.resume(cell.plan, older)
    assert park(shutil.copytree(run, tmp_path / "newer")).exit_code == 0
    assert cell.is_as_found
    assert not notes()


def test_a_note_holds_under_any_spelling_and_goes_after_an_amendment(tmp_path, cell_for, monkeypatch):
    def fsync(_):
        raise OSError("disk full")

    cell, operator, run = cell_for(""), Operator(), tmp_path / "run"
    leave_setpoints(cell, launch.start, run)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match=r"cannot note in .*disk full"):
            launch.resume(cell.plan, run)
    text = cell.plan.text.replace("udp://127.0.0.1", "UDP://LocalHost")
    (respelled := tmp_path / "respelled.toml").write_text(text)
    with pytest.raises(InputError, match="has not put the ECU's maps back"):
        pull(respelled, tmp_path / "base.dcm")
    port = cell.plan.campaign.bench["ecu"]["url"].rpartition(":")[2]
    (other := tmp_path / "other.toml").write_text(text.replace(f"Host:{port}", f"Host:{free_port()}"))
    ecu_notes.check_as_found(load_plan(other).campaign)
    with pytest.raises(InputError, match=f"bench.ecu: it still holds .* first use: dynotune park {run}"):
        launch.amendment_of(open_run(run), other)
    (amended := tmp_path / "elsewhere/amended.toml").parent.mkdir()
    amended.write_text(text.replace("ecu.a2l", "../ecu.a2l"))
    amendment = launch.amendment_of(open_run(run), amended)
    launch.amend(amendment, with_local_policy(amendment.plan), run, operator, cell.once_away(operator.stop))
    assert cell.is_as_found
    assert not notes()


@pytest.mark.parametrize("bench", ["dyno", "ecu"])
@pytest.mark.parametrize(("readback", "based"), [(MEASURED, True), ("", False)])
def test_a_campaign_outlives_a_lost_link(tmp_path, cell_for, bench, readback, based):
    cell = cell_for(readback, based=based)
    cut = cell.once_away(lambda: cell.simulated.faults.append(Fault.parse(f"disconnect:{bench}")))

    def observe(progress):
        cut(progress)
        if any(it.status == "fault" for it in progress.points):
            cell.simulated.faults = []

    ending = launch.start(cell.plan, tmp_path / "run", observer=observe)
    assert ending.exit_code == 0, ending.reason
    assert any(it.status == "fault" for it in open_run(tmp_path / "run").points)
    assert cell.is_as_found


def test_without_a_journal_no_new_node_is_overwritten(tmp_path, cell_for, monkeypatch):
    def write(journal, records, write=Journal.write):
        if any(isinstance(it, Fact) and it.key == "overwritten" for it in records):
            raise OSError("disk full")
        write(journal, records)

    cell, writes = cell_for(), []
    cell.software.write = lambda *arguments: writes.append(arguments)
    monkeypatch.setattr(Journal, "write", write)
    assert launch.start(cell.plan, tmp_path / "run").exit_code in (3, 4)
    assert not writes


def test_of_two_runs_that_start_together_one_is_refused(tmp_path):
    plan, together = load_plan(write_campaigns(tmp_path)[0]), threading.Barrier(2)

    def claim(name):
        with Journal(tmp_path / name, opening_facts(plan, tmp_path / name)):
            together.wait()
            try:
                return ecu_notes.claim(plan.campaign, tmp_path / name)
            except InputError as refusal:
                return str(refusal)
            finally:
                together.wait()

    with ThreadPoolExecutor(2) as threads:
        assert sorted(it is None for it in threads.map(claim, "ab")) == [False, True]


def test_a_single_value_is_recorded_and_bars_pull_until_it_is_safe_again(tmp_path, cell_for, monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "CAMPAIGN", CAMPAIGN.replace('= "KFZW"', '= "IgnFixed"'))
    cell, run = cell_for(""), tmp_path / "run"
    leave_setpoints(cell, launch.start, run)
    assert open_run(run).facts["single_values"] == {"ecu": {"IgnFixed": pytest.approx(15, abs=0.25)}}
    with pytest.raises(InputError, match=f"dynotune park {run}"):
        pull(tmp_path / "plain.toml", tmp_path / "base.dcm")
    assert (park(run).exit_code, cell.is_as_found, notes()) == (0, True, [])


def test_an_ecu_whose_map_was_retarded_since_the_pull_is_refused(tmp_path, cell_for):
    cell, writes = cell_for(based=True), []
    cell.software.ram[cell.software._placed["spark"].nodes[0, 0].plus(1)] -= 36
    cell.software.write = lambda *arguments: writes.append(arguments)
    with pytest.raises(
        InputError, match=r"KFZW in bench.ecu is not the base. It holds 5 at 1000, 20 \(base: 14\)\."
    ):
        launch.start(cell.plan, tmp_path / "run")
    assert (writes, notes()) == ([], [])


@pytest.mark.parametrize("bench", ["dyno", "ecu"])
@pytest.mark.parametrize("refuses", [False, True], ids=["unanswered", "refused"])
def test_a_device_that_no_longer_answers_reads_of_measurements_is_sent_home(
    tmp_path, cell_for, monkeypatch, bench, refuses
):
    deaf = set()

    def through(device, transmit, through=modbus.through):
        send = through(device, transmit)

        def filtered(frame):
            if "dyno" not in deaf or frame[7] != 4:
                send(frame)
            elif refuses:
                send(frame[:4] + bytes([0, 3, frame[6], 0x84, 11]))

        return filtered

    def answer(slave, packet, sender, answer=Slave.answer):
        if "ecu" in deaf and packet[0] == 0xF4 and exhaust in (packet[4:8], packet[7:3:-1]):
            return bytes([0xFE, 0x24]) if refuses else None
        return answer(slave, packet, sender)

    polled = CAMPAIGN.replace('a2l = "', 'daq = false\ntimeout_s = 1\na2l = "').replace(
        "period_s =", "timeout_s = 1\nperiod_s ="
    )
    polled = polled.replace("follow_s = 5", "follow_s = 4")  # Silence must not pass for a stall.
    monkeypatch.setattr(sys.modules[__name__], "CAMPAIGN", polled.replace("confirm = 1", "retries = 0"))
    monkeypatch.setattr(modbus, "through", through)
    monkeypatch.setattr(Slave, "answer", answer)
    cell = cell_for("")
    exhaust = cell.plan.stations[0].driver.description(tmp_path)["TExh"].address.offset.to_bytes(4)
    ending = launch.start(cell.plan, tmp_path / "run", observer=cell.once_away(lambda: deaf.add(bench)))
    assert ending.exit_code in (3, 4)
    assert (cell.simulated.demand["speed"], cell.simulated.demand["throttle"]) == (1500, 30)
    assert cell.is_as_found
