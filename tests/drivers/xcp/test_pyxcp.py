"""An independent master drives the simulated ECU, which our own master is tested against."""

import asyncio
import importlib.util
import json
import sys
from pathlib import Path

import pytest

from tests.support.cell import ALL_FAULTS
from tests.support.ecu import A2L, Served, driver_in, job_in

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("pyxcp"), reason="pyxcp is not installed")


@pytest.mark.parametrize(("wire", "order"), [("udp", ">"), ("tcp", "<")][: 1 + ALL_FAULTS])
def test_pyxcp_unlocks_calibrates_and_measures(tmp_path, wire, order):
    async def run():
        a2l = A2L if order == ">" else A2L.replace("MSB_FIRST", "MSB_LAST")
        served = Served(driver_in(tmp_path, wire, a2l), job_in(tmp_path))
        served.slave.keys = {4: b"key"}
        arguments = (
            Path(__file__).with_name("pyxcp_master.py"),
            wire.upper(),
            str(served.driver.wire().port),
            order,
        )
        async with served.plugged():
            master = await asyncio.create_subprocess_exec(sys.executable, *arguments, cwd=tmp_path, stdout=-1)
            try:
                output, _ = await asyncio.wait_for(master.communicate(), 100)
            finally:
                if master.returncode is None:
                    master.kill()
        assert served.device.demands == [{"spark": 16.5}]
        return json.loads(output.splitlines()[-1])

    assert asyncio.run(run()) == {
        "order": "MOTOROLA" if order == ">" else "INTEL",
        "epk": "SIMULATED_1.0",
        "seed": [0x5A, 0xA5],
        "pages": [1, 1],
        "spark": 66,
        "stamp": "S4",
        "daq": [0, 1, 250.0],
    }
