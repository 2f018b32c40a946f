"""The conformance suite on python-can's own class for each common adapter, classic and with CAN FD.

Two of its tests run on every adapter, and with DYNOTUNE_ALL_FAULTS all do.
"""

import asyncio
import contextlib
import re
import tomllib

import can
import pytest

from drivers.can import CanDriver
from drivers.can.adapter.slcan import is_frame
from dynotune.demos import cell as demo_cell
from simulators.conformance import WireConformance
from simulators.far_end import can as ecu
from simulators.far_end import can_bus
from tests.support.adapter_claims import claims_of_this_process  # noqa: F401
from tests.support.can_vendors import NOTICE, VENDORS, Frame, Wire
from tests.support.cell import ALL_FAULTS

ALWAYS = (
    "test_values_cross_the_wire_both_ways_in_the_campaigns_units",
    "test_a_second_controller_is_refused_and_the_first_goes_on",
)
TESTS = [name for name in dir(WireConformance) if name.startswith("test_")] if ALL_FAULTS else ALWAYS
ADAPTERS = [
    (name, fd) for name in (*VENDORS, "slcan") for fd in (False, True) if (name, fd) != ("gs_usb", True)
]
SWITCHING = '\nBA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";\nBA_DEF_DEF_ "CANFD_BRS" "1";\n'


class Transceiver:
    """Puts the simulated ECU on the wire in place of its pty. A spoiled frame becomes a bus error."""

    def __init__(self, wire, receive):
        self._wire, self._receive = wire, receive

    @contextlib.asynccontextmanager
    async def plug(self):
        loop = asyncio.get_running_loop()
        self._wire.listener = lambda frame: loop.call_soon_threadsafe(self._receive, self._line(frame))
        try:
            yield
        finally:
            self._wire.listener = lambda frame: None

    def write(self, line):
        if not is_frame(line := line.removesuffix(b"\r")):
            return self._wire.say(NOTICE)
        it, kind = can_bus._frame_of(line), line[:1].lower()
        return self._wire.say(
            Frame(it.arbitration_id, bytes(it.data), it.is_extended_id, kind != b"t", kind == b"b")
        )

    def _line(self, frame):
        marks = {"is_extended_id": frame.extended, "is_fd": frame.fd, "bitrate_switch": frame.brs}
        return can_bus._line_of(can.Message(arbitration_id=frame.id, data=frame.data, **marks))


class OnAdapter(WireConformance):
    def __init__(self, interface, fd, wire):
        self.interface, self.fd, self.wire = interface, fd, wire

    def driver(self, folder):
        text = demo_cell.bench_table("can", 0)
        demo_cell.copy_files_of(text, folder)
        table = tomllib.loads(text)["bench"]["ecu"]
        del table["driver"]
        if self.fd:
            dbc = (folder / "cell.dbc").read_text("utf-8")
            dbc = re.sub(r"(?m)^(BO_ \d+ \w+): \d+", r"\1: 64", dbc) + SWITCHING
            (folder / "fd.dbc").write_text(dbc, "utf-8")
            table["dbc"] = "fd.dbc"
        if self.interface == "slcan":
            table["options"] |= {"data_bitrate": 2_000_000} if self.fd else {}
        else:
            rates = {"bitrate": self.wire.rate} | ({"data_bitrate": self.wire.data_rate} if self.fd else {})
            table |= {
                "interface": self.interface,
                "channel": VENDORS[self.interface].CHANNEL,
                "options": rates,
            }
        return CanDriver.model_validate(table)

    def far_end(self, driver, job, device):
        far_end = ecu.far_end(driver.model_copy(update={"interface": "slcan"}), job, device)
        if self.interface != "slcan":
            bus = far_end._node._bus
            bus.pty = Transceiver(self.wire, bus._receive)
        return far_end


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(("interface", "fd"), ADAPTERS)
def test_the_adapter_conforms(tmp_path, monkeypatch, interface, fd, test):
    wire = Wire()
    if interface in VENDORS:
        VENDORS[interface].install(monkeypatch, wire)
    getattr(OnAdapter(interface, fd, wire), test)(tmp_path)
    assert wire.harm == []
    assert {(it.fd, it.brs, len(it.data) == 64) for it in wire.sent} <= {(fd, fd, fd)}
    assert not [chip for chip in wire.chips if chip.is_open]
