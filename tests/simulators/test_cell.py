"""The simulated cell by itself, in virtual time, and the parts that all its wires share."""

import asyncio
import contextlib
import math
import os
from pathlib import Path

import pytest

from controller.clock import VirtualTimeLoop
from controller.plan import load_plan
from drivers.bench import Job, Pace, SetupError, Span, Wiring
from drivers.files.errors import InputError
from dynotune.demos.simulating import Scenario, simulation
from simulators.engine import Engine
from simulators.far_end.cell import Cell
from simulators.far_end.faults import Fault, Trouble
from simulators.far_end.pty import Pty
from simulators.far_end.stand_ins import WithStandIns
from simulators.plant import Plant, Realism
from tests.support.cell import write_campaign

JOB = Job(Path(), {"spark": Span(0, 39, 15), "lam": Span(0.8, 1.1, 0.9)}, {"t_exh": (-math.inf, 980)})


def play(script, *faults):
    """Run `script(ecu, pump, wait)` on a cell whose two devices write spark and lam."""

    async def main():
        plant = Plant(Engine(), {"spark": 15, "lam": 0.9}, JOB.limits, Realism(lag=0), seed=0)
        cell = Cell(plant, JOB, [Fault.parse(text) for text in faults], lambda line: None)
        devices = [
            cell.add_device(name, Wiring("", Pace.WIRE, frozenset([actuator]), None), watchdog_s=2)
            for name, actuator in (("ecu", "spark"), ("pump", "lam"))
        ]

        async def wait(seconds):
            await asyncio.sleep(seconds)
            cell.advance()

        await script(*devices, wait)

    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        runner.run(main())


def test_a_watchdog_is_armed_by_the_first_beat_and_moves_only_its_own_actuators():
    async def script(ecu, pump, wait):
        ecu.demand({"spark": 18})
        pump.demand({"lam": 1.0})
        await wait(100)
        ecu.beat()
        await wait(1.9)
        assert ecu.read().readbacks == {"spark": 18, "lam": 1.0}
        await wait(0.2)
        assert ecu.read().readbacks == {"spark": 15, "lam": 1.0}

    play(script)


def test_a_fault_is_timed_from_the_first_move_and_befalls_only_its_target():
    async def script(ecu, pump, wait):
        heard = []
        ecu.demand({"spark": 15})
        await wait(100)
        ecu.demand({"spark": 18})
        for second in range(5):
            await wait(0.5)
            ecu.send(b"ecu %d" % second, heard.append)
            pump.send(b"%d" % second, heard.append)
            await wait(0.5)
        assert heard == [b"ecu 0", b"0", b"1", b"2", b"ecu 3", b"3", b"ecu 4", b"4"]

    play(script, "silence:ecu@1+2")


def test_a_delay_holds_messages_for_twice_stale_s_and_keeps_their_order():
    async def script(ecu, pump, wait):
        heard = []
        ecu.send(b"first", heard.append)
        await wait(1.9)
        ecu.send(b"second", heard.append)
        assert heard == []
        await wait(0.2)
        assert heard == [b"first"]

    play(script, "delay")


def test_a_stuck_actuator_follows_its_last_setpoint_once_it_is_free():
    async def script(ecu, pump, wait):
        ecu.demand({"spark": 18})
        await wait(1)
        assert ecu.read().readbacks["spark"] == 15
        await wait(2)
        assert ecu.read().readbacks["spark"] == 18

    play(script, "stuck:spark@0+2")


def test_frozen_nan_and_overheat_each_change_only_their_channel():
    async def script(ecu, pump, wait):
        await wait(1)
        first, second = ecu.read().channels, ecu.read().channels
        assert [name for name in first if first[name] == second[name]] == ["bsfc"]
        assert [name for name in first if math.isnan(first[name])] == ["nox"]
        assert first["t_exh"] == pytest.approx(980 * 1.1, abs=5)

    play(script, "frozen:bsfc", "nan:nox", "overheat")


def test_a_fault_is_read_from_its_flag():
    assert Fault.parse("Stuck:rail@1.5+3") == Fault(Trouble.STUCK, "rail", 1.5, 3)
    assert Fault.parse("nan") == Fault(Trouble.NAN, None, None, math.inf)
    for text in ("", "nan@", "nan@-1", "nan@1+", "nan+3", "nan:", "nan@inf"):
        with pytest.raises(ValueError, match=r"KIND|kinds"):
            Fault.parse(text)


def test_a_fault_for_a_target_that_the_campaign_lacks_is_refused(tmp_path):
    plan = load_plan(write_campaign(tmp_path, "serial", 0))
    with pytest.raises(InputError, match='no target "sprak"; did you mean "spark"'):
        asyncio.run(simulation(plan, Scenario([Fault.parse("stuck:sprak")]), print).__aenter__())


def test_what_the_engine_lacks_is_stood_in_for_and_said():
    actuators = {"rail": Span(50, 200, 100), "spark": Span(0, 80, 15)}
    model = WithStandIns(Engine(), actuators, ["t_fuel", "p_oil", "bsfc"], {"p_oil": (2, 6)})
    expected = Engine().steady({"spark": 55}) | {"t_fuel": 20, "p_oil": 4}
    assert model.steady({"rail": 180, "spark": 80}) == expected
    for remark, name in zip(model.remarks(), ("rail", "spark", "p_oil", "t_fuel"), strict=True):
        assert name in remark


def plug_in(path):
    async def main():
        async with Pty(path, "port", print).plug():
            assert path.is_char_device()

    asyncio.run(main())


def test_a_pty_replaces_the_link_of_a_killed_simulator_and_leaves_none(tmp_path):
    (tmp_path / "port").symlink_to("/dev/pts/999999")
    plug_in(tmp_path / "port")
    assert not list(tmp_path.iterdir())


def test_a_pty_replaces_no_file_no_unplugged_device_and_no_living_pty(tmp_path):
    with contextlib.ExitStack() as stack:
        for end in (ends := os.openpty()):
            stack.callback(os.close, end)
        (tmp_path / "file").write_text("mine")
        (tmp_path / "unplugged").symlink_to(tmp_path / "ttyUSB9")
        (tmp_path / "living").symlink_to(os.ttyname(ends[1]))
        for path in tmp_path.iterdir():
            before = path.lstat().st_ctime_ns
            with pytest.raises(SetupError, match="it is there already"):
                plug_in(path)
            assert path.lstat().st_ctime_ns == before
