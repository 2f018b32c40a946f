"""The XL Driver Library."""

import os
from types import SimpleNamespace

from can.interfaces.vector import canlib
from can.interfaces.vector.exceptions import VectorOperationError
from can.util import dlc2len, len2dlc

from tests.support.can_vendors.wire import NOTICE, Frame

CHANNEL = 0
EMPTY, FULL = 10, 11
RECEIVED, CHIP_STATE, FD_RECEIVED, FD_CHIP_STATE = 1, 4, 0x400, 0x409
EXTENDED, EDL, BRS = 1 << 31, 1, 2


def install(monkeypatch, wire):
    monkeypatch.setattr(canlib, "xldriver", Library(wire))
    monkeypatch.setattr(canlib, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(canlib, "HAS_EVENTS", True)
    monkeypatch.setattr(canlib, "WaitForSingleObject", lambda _, ms: wire.chips[-1].wait(ms / 1000))


class Library:
    def __init__(self, wire):
        self.wire, self.rate, self.data_rate, self.silent = wire, 500_000, None, False

    def __getattr__(self, name):
        return lambda *_: 0

    def xlGetDriverConfig(self, config):
        config.channelCount = 1
        parameters = config.channel[0].busParams
        parameters.busType = 1
        parameters.data.canFD.arbitrationBitRate = self.rate
        parameters.data.canFD.canOpMode = 2 if self.data_rate else 1
        for name in ("dataBitRate", "tseg1Abr", "tseg2Abr", "tseg1Dbr", "tseg2Dbr") if self.data_rate else ():
            setattr(parameters.data.canFD, name, getattr(self.timing, name))

    def xlOpenPort(self, *_):
        self.data_rate, self.silent = None, False

    def xlCanSetChannelBitrate(self, port, mask, rate):
        self.rate = rate

    def xlCanFdSetConfiguration(self, port, mask, timing):
        self.timing, self.rate, self.data_rate = timing, timing.arbitrationBitRate, timing.dataBitRate

    def xlCanSetChannelOutput(self, port, mask, mode):
        self.silent = mode == 0

    def xlActivateChannel(self, *_):
        self.chip = self.wire.open(rate=self.rate, data_rate=self.data_rate, silent=self.silent)

    def xlDeactivateChannel(self, *_):
        self.chip.close()

    def xlReceive(self, port, count, event):
        event.tag = CHIP_STATE if (frame := self._take()) is NOTICE else RECEIVED
        if frame is not NOTICE:
            message = event.tagData.msg
            message.id, message.dlc = frame.id | EXTENDED * frame.extended, len(frame.data)
            message.data[: len(frame.data)] = frame.data

    def xlCanReceive(self, port, event):
        event.tag = FD_CHIP_STATE if (frame := self._take()) is NOTICE else FD_RECEIVED
        if frame is not NOTICE:
            message = event.tagData.canRxOkMsg
            message.canId, message.dlc = frame.id | EXTENDED * frame.extended, len2dlc(len(frame.data))
            message.msgFlags = EDL * frame.fd | BRS * frame.brs
            message.data[: len(frame.data)] = frame.data

    def xlCanTransmit(self, port, mask, count, events):
        message = events[0].tagData.msg
        self._send(message.id, message.data[: message.dlc], 0)

    def xlCanTransmitEx(self, port, mask, count, sent, events):
        message = events[0].tagData.canMsg
        self._send(message.canId, message.data[: dlc2len(message.dlc)], message.msgFlags)

    def _take(self):
        if (frame := self.chip.take()) is None:
            raise VectorOperationError(EMPTY, "XL_ERR_QUEUE_IS_EMPTY", "xlReceive")
        return frame

    def _send(self, identifier, data, flags):
        marks = map(bool, (identifier & EXTENDED, flags & EDL, flags & BRS))
        if not self.chip.send(Frame(identifier & ~EXTENDED, bytes(data), *marks)):
            raise VectorOperationError(FULL, "XL_ERR_QUEUE_IS_FULL", "xlCanTransmit")
