"""Whole commands against a slave that is not ours, with one habit of a real ECU at a time."""

import subprocess
import sys
from pathlib import Path

import pytest

from simulators.far_end.broker import free_port
from tests.support.a2l import a2l_text, block, characteristic, measurement, segment
from tests.support.cli import in_process

CAMPAIGN = """
budget = 1
policy.name = "lhs"
actuators.spark = { min = 0, max = 40, safe = 10, max_step = 20 }
objectives.fuel = "minimize"
limits.t_exh = { max = LIMIT }
measure = { dwell_s = 0.02, settle_s = 0.05, average_s = 0.3, stale_s = 3, recover_s = 0.2, confirm = 0 }
[bench.ecu]
driver = "xcp"
a2l = "ecu.a2l"
write.spark = "Spark"
read = { t_exh = "TExh", fuel = "Fuel" }
"""
SLCAN = 'interface = "slcan"\nchannel = "./can.pty"\noptions.sleep_after_open = 0\n'
RUN, PROBE = ("run", "cell.toml", "--yes", "--out", "run"), ("probe", "cell.toml", "--seconds")


def daq(*events):
    """Each is a number and a period in ms."""
    return block("DAQ", "DYNAMIC " + "".join(block("EVENT", f'"" "" {n} DAQ 1 {ms} 6 0') for n, ms in events))


EVERY_10_MS = daq((0, 10))


@pytest.fixture
def play(tmp_path):
    """Returns the command's exit code, all that it said, and the slave's writes."""

    def play(command, *habits, xcp=EVERY_10_MS, memory="", t_exh=0x2000, limit=900, keys=""):
        port = free_port()
        objects = (
            block("MOD_PAR", f'"" {memory}'),
            block("IF_DATA", f"XCP {xcp}"),
            characteristic("Spark", layout="s16", address=0x1000),
            measurement("TExh", "SWORD", address=t_exh),
            measurement("Fuel", "SWORD", more="ECU_ADDRESS_EXTENSION 1", address=0x2000),
        )
        place = SLCAN if "--slcan" in habits else f'url = "udp://127.0.0.1:{port}"\n'
        (tmp_path / "ecu.a2l").write_text(a2l_text(*objects))
        (tmp_path / "cell.toml").write_text(CAMPAIGN.replace("LIMIT", str(limit)) + place + keys)
        program = [sys.executable, Path(__file__).with_name("small_slave.py"), "--port", str(port), *habits]
        with subprocess.Popen(program, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as slave:
            try:
                assert slave.stdout.readline() == "ready\n"
                done = in_process(*command, cwd=tmp_path)
            finally:
                slave.kill()
            writes = {line.split()[-1] for line in slave.stdout}
        return done.returncode, done.stdout + done.stderr, writes

    return play


def assert_sent_by_daq(play, *habits, **a2l):
    code, said, writes = play((*PROBE, 0.3), "--daq-only", *habits, **a2l)
    assert (code, writes) == (0, set()), said
    assert " 710 " in said
    assert " 350 " in said


def test_a_write_goes_to_the_address_space_of_its_segment(play):
    code, said, writes = play(RUN, "--spark-extension", "1", memory=segment(0x1000, extension=1))
    assert (code, writes) == (0, {"1:0x1000"}), said


def test_a_limit_is_read_where_its_segment_maps_it(play):
    memory = segment(0x3000, more=block("ADDRESS_MAPPING", "0x3000 0x2000 0x100"))
    code, said, _ = play(RUN, memory=memory, t_exh=0x3000, limit=705)
    assert code == 3, said
    assert "710" in said


def test_an_epk_that_only_begins_like_the_a2ls_is_refused(play):
    code, said, writes = play(RUN, "--epk", "SW_2.10", memory='EPK "SW_2.1" ADDR_EPK 0x100')
    assert (code, writes) == (2, set())
    assert "its EPK is 'SW_2.1', the ECU's is 'SW_2.10'" in said


def test_a_locked_slave_without_pages_is_unlocked(play, tmp_path):
    (tmp_path / "unlock.py").write_text("def key(resource, seed): return seed[::-1]")
    code, said, writes = play(RUN, "--locked", keys='seed_key = "unlock.py:key"')
    assert (code, writes) == (0, {"0:0x1000"}), said


def test_a_stuck_clock_is_named_and_makes_nothing_stale(play):
    code, said, _ = play(RUN, "--stuck-clock")
    assert code == 0, said
    assert said.count("the ECU's clock") == 1


def test_one_list_carries_all_of_an_event(play):
    assert_sent_by_daq(play, "--one-list")


def test_an_event_is_heard_on_its_own_can_id(play):
    ids = "0x102 CAN_ID_MASTER 0x600 CAN_ID_SLAVE 0x601 " + block("EVENT_CAN_ID_LIST", "0 FIXED 0x610")
    xcp = EVERY_10_MS + block("XCP_ON_CAN", ids)
    assert_sent_by_daq(play, "--slcan", "can.pty", "--daq-id", "0x610", xcp=xcp)


def test_the_events_of_another_transport_are_not_used(play):
    xcp = block("XCP_ON_CAN", "0x100 " + daq((1, 10))) + block("XCP_ON_UDP_IP", "0x100 1 " + EVERY_10_MS)
    assert_sent_by_daq(play, xcp=xcp)


def test_a_signal_whose_event_never_comes_is_polled(play):
    code, said, _ = play((*PROBE, 2), xcp=daq((1, 10)))
    assert code == 0, said
    assert " 710 " in said
    assert "polled" in said
