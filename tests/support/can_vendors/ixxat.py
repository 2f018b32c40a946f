"""VCI: vcinpl.dll for classic CAN, and vcinpl2.dll for CAN FD."""

import ctypes
from importlib import import_module

from can import ctypesutil
from can.util import dlc2len, len2dlc

from tests.support.can_vendors.wire import NOTICE, Frame

vars(ctypesutil).setdefault("HRESULT", ctypes.c_long)  # Only Windows has it.
canlib_vcinpl = import_module("can.interfaces.ixxat.canlib_vcinpl")
canlib_vcinpl2 = import_module("can.interfaces.ixxat.canlib_vcinpl2")
VCIRxQueueEmptyError, VCITimeout = canlib_vcinpl.VCIRxQueueEmptyError, canlib_vcinpl.VCITimeout

CHANNEL = 0
DATA, ERROR, OVERRUN = 0, 2, 0x02
BY_REGISTERS = {(0x00, 0x1C): 500_000, (0x01, 0x1C): 250_000}


def install(monkeypatch, wire):
    monkeypatch.setattr(canlib_vcinpl, "_canlib", Library(wire))
    monkeypatch.setattr(canlib_vcinpl2, "_canlib", Library(wire))


class Library:
    def __init__(self, wire):
        self.wire = wire

    def __getattr__(self, name):
        return lambda *_: 0

    def canChannelInitialize(self, channel, depth, *_):
        self.depth = depth

    def canControlGetCaps(self, control, capabilities):
        it = capabilities._obj
        it.dwClockFreq = it.dwTscClkFreq = it.dwTscDivisor = 1
        it.dwFeatures = 0x600A

    def canControlInitialize(self, control, mode, *rest):
        if len(rest) == 2:
            self.rates = {"rate": BY_REGISTERS[rest]}
        else:
            self.rates = {"rate": rest[-2]._obj.dwBPS, "data_rate": rest[-1]._obj.dwBPS}

    def canControlStart(self, control, start):
        if start:
            self.chip = self.wire.open(**self.rates, depth=self.depth)
        else:
            self.chip.close()

    def canControlGetStatus(self, control, status):
        status._obj.dwStatus = OVERRUN * self.chip.overrun

    def canChannelWaitRxEvent(self, channel, ms):
        if not self.chip.wait(ms / 1000):
            raise VCITimeout("canChannelWaitRxEvent")

    def canChannelPeekMessage(self, channel, message):
        self.canChannelReadMessage(channel, 0, message)

    def canChannelReadMessage(self, channel, ms, message):
        if (frame := self.chip.take(ms / 1000)) is None:
            raise VCITimeout("canChannelReadMessage") if ms else VCIRxQueueEmptyError
        message = message._obj
        bits = message.uMsgInfo.Bits
        bits.type = ERROR if frame is NOTICE else DATA
        if frame is not NOTICE:
            message.dwMsgId, bits.dlc = frame.id, len2dlc(len(frame.data))
            bits.ext, bits.edl, bits.fdr = frame.extended, frame.fd, frame.brs
            message.abData[: len(frame.data)] = frame.data

    def canChannelSendMessage(self, channel, ms, message):
        """It waits for room by itself."""
        bits = message.uMsgInfo.Bits
        data = bytes(message.abData[: dlc2len(bits.dlc)])
        frame = Frame(message.dwMsgId, data, *map(bool, (bits.ext, bits.edl, bits.fdr)))
        if not any(self.chip.send(frame) for _ in range(ms)):
            raise VCITimeout("canChannelSendMessage")
