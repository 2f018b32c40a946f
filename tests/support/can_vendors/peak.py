"""PCAN-Basic."""

from can.interfaces.pcan import basic, pcan
from can.util import dlc2len, len2dlc

from tests.support.can_vendors.wire import NOTICE, Frame

CHANNEL = "PCAN_USBBUS1"
OK, BUS_HEAVY, EMPTY, TRANSMIT_FULL = 0, 0x08, 0x20, 0x80
EXTENDED, FD, BRS = 0x02, 0x04, 0x08
BY_REGISTERS = {0x0014: 1_000_000, 0x001C: 500_000, 0x011C: 250_000, 0x031C: 125_000}


def install(monkeypatch, wire):
    monkeypatch.setattr(pcan, "PCANBasic", lambda: Library(wire))
    monkeypatch.setattr(pcan, "IS_LINUX", False)
    monkeypatch.setattr(pcan, "IS_WINDOWS", True)
    monkeypatch.setattr(pcan, "HAS_EVENTS", True)
    for name, value in {
        "CreateEvent": lambda *_: None,
        "WAIT_OBJECT_0": 0,
        "WaitForSingleObject": lambda _, ms: 0 if wire.chips[-1].wait(ms / 1000) else 0x102,
    }.items():
        monkeypatch.setattr(pcan, name, value, raising=False)


class Library:
    def __init__(self, wire):
        self.wire, self.silent = wire, False

    def GetValue(self, channel, parameter):
        return OK, b"4.9.0"

    def SetValue(self, channel, parameter, value):
        if parameter is basic.PCAN_LISTEN_ONLY:
            self.silent = bool(value)
        return OK

    def GetErrorText(self, error, language):
        return OK, b"Fehler %x" % error

    def Initialize(self, channel, registers, *_):
        self.chip = self.wire.open(rate=BY_REGISTERS[registers.value], silent=self.silent)
        return OK

    def InitializeFD(self, channel, text):
        given = {name: int(value) for name, value in (it.split("=") for it in text.decode().split(", "))}
        clock = given.get("f_clock") or given["f_clock_mhz"] * 10**6
        rate, data_rate = (
            clock / given[f"{it}_brp"] / (1 + given[f"{it}_tseg1"] + given[f"{it}_tseg2"])
            for it in ("nom", "data")
        )
        self.chip = self.wire.open(rate=rate, data_rate=data_rate, silent=self.silent)
        return OK

    def Uninitialize(self, channel):
        self.chip.close()

    def Read(self, channel):
        return *self._read(basic.TPCANMsg()), basic.TPCANTimestamp()

    def ReadFD(self, channel):
        return *self._read(basic.TPCANMsgFD()), basic.TPCANTimestampFD()

    def Write(self, channel, message):
        return self._write(message, message.LEN)

    def WriteFD(self, channel, message):
        return self._write(message, dlc2len(message.DLC))

    def _read(self, message):
        frame = self.chip.take()
        if frame is None or frame is NOTICE:
            return BUS_HEAVY if frame else EMPTY, message
        message.ID, message.LEN, message.DLC = frame.id, len(frame.data), len2dlc(len(frame.data))
        message.MSGTYPE = EXTENDED * frame.extended | FD * frame.fd | BRS * frame.brs
        message.DATA[: len(frame.data)] = frame.data
        return OK, message

    def _write(self, message, length):
        flags = (bool(message.MSGTYPE & it) for it in (EXTENDED, FD, BRS))
        return (
            OK if self.chip.send(Frame(message.ID, bytes(message.DATA[:length]), *flags)) else TRANSMIT_FULL
        )
