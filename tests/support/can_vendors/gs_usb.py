"""The gs_usb package, and a candleLight behind it."""

import sys
import time
from types import SimpleNamespace

from tests.support.can_vendors.wire import NOTICE, Frame

CHANNEL = 0
CLOCK = 48_000_000
EXTENDED, REMOTE, ERROR, NO_ECHO = 1 << 31, 1 << 30, 1 << 29, 0xFFFFFFFF


def install(monkeypatch, wire):
    package = SimpleNamespace(
        CAN_EFF_FLAG=EXTENDED,
        CAN_RTR_FLAG=REMOTE,
        CAN_ERR_FLAG=ERROR,
        CAN_MAX_DLC=8,
        GS_USB_NONE_ECHO_ID=NO_ECHO,
        GsUsbFrame=SimpleNamespace,
        GsUsb=SimpleNamespace(scan=lambda: [Device(wire)]),
    )
    for name in ("gs_usb", "gs_usb.constants", "gs_usb.gs_usb", "gs_usb.gs_usb_frame"):
        monkeypatch.setitem(sys.modules, name, package)
    monkeypatch.setitem(sys.modules, "usb", SimpleNamespace(core=SimpleNamespace(USBError=OSError)))
    monkeypatch.delitem(sys.modules, "can.interfaces.gs_usb", raising=False)


class Device:
    device_capability = SimpleNamespace(fclk_can=CLOCK)

    def __init__(self, wire):
        self.wire = wire

    def set_timing(self, prop_seg, phase_seg1, phase_seg2, sjw, brp):
        self.rate = CLOCK / brp / (1 + prop_seg + phase_seg1 + phase_seg2)

    def set_bitrate(self, rate):
        self.rate = rate

    def start(self):
        self.chip = self.wire.open(rate=self.rate, depth=64)

    def stop(self):
        self.chip.close()

    def send(self, sent):
        """USB waits for room, and the adapter echoes what it has sent."""
        frame = Frame(sent.can_id & ~EXTENDED, bytes(sent.data[: sent.can_dlc]), bool(sent.can_id & EXTENDED))
        while not self.chip.send(frame):
            time.sleep(0.001)
        self.chip.receive(frame._replace(echo=True))

    def read(self, frame, timeout_ms):
        if (got := self.chip.take(timeout_ms / 1000)) is None:
            return False
        frame.is_error_frame, frame.is_remote_frame, frame.timestamp = got is NOTICE, False, 0
        got = Frame(4, bytes(8)) if got is NOTICE else got
        frame.arbitration_id, frame.is_extended_id = got.id, got.extended
        frame.data, frame.can_dlc, frame.echo_id = list(got.data), len(got.data), 0 if got.echo else NO_ECHO
        return True
