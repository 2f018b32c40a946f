"""CANlib."""

from can.interfaces.kvaser import canlib

from tests.support.can_vendors.wire import NOTICE, Frame

CHANNEL = 0
OK, NO_MESSAGE, TRANSMIT_OVERFLOW = 0, -2, -13
EXTENDED, ERROR_FRAME, FD, BRS = 0x4, 0x20, 0x10000, 0x20000
PRESETS = {-1: 1000, -2: 500, -3: 250, -4: 125, -1000: 500, -1001: 1000, -1002: 2000, -1003: 4000}
IDLE = "GetErrorText GetNumberOfChannels IoCtlInit SetAcceptanceFilter WriteSync Close"


def install(monkeypatch, wire):
    library = Library(wire)
    functions = {f"can{name}": lambda *_: OK for name in IDLE.split()} | {"kvReadTimer": lambda *_: OK}
    functions |= {name: getattr(library, name) for name in dir(library) if name.startswith("can")}
    for name, function in functions.items():
        monkeypatch.setattr(canlib, name, function, raising=False)


class Library:
    def __init__(self, wire):
        self.wire, self.chip, self.data_rate = wire, None, None

    def canOpenChannel(self, channel, flags):
        self.fd = bool(flags & 0x400)
        return 1

    def canSetBusParams(self, handle, rate, tseg1, *_):
        self.rate = self._rate(rate, tseg1)

    def canSetBusParamsFd(self, handle, rate, tseg1, *_):
        self.data_rate = self._rate(rate, tseg1)

    def canSetBusOutputControl(self, handle, mode):
        self.silent = mode == 1

    def canBusOn(self, handle):
        if not (self.chip and self.chip.is_open):
            data_rate = self.data_rate if self.fd else None
            self.chip = self.wire.open(rate=self.rate, data_rate=data_rate, silent=self.silent)

    def canBusOff(self, handle):
        self.chip.close()

    def canReadWait(self, handle, identifier, data, length, flags, stamp, ms):
        if (frame := self.chip.take(ms / 1000)) is None:
            return NO_MESSAGE
        if frame is NOTICE:
            flags._obj.value = ERROR_FRAME
        else:
            identifier._obj.value, length._obj.value, data._obj.raw = frame.id, len(frame.data), frame.data
            flags._obj.value = EXTENDED * frame.extended | FD * frame.fd | BRS * frame.brs
        return OK

    def canWrite(self, handle, identifier, data, length, flags):
        marks = (bool(flags & it) for it in (EXTENDED, FD, BRS))
        if not self.chip.send(Frame(identifier, bytes(data._obj), *marks)):
            raise canlib.CANLIBOperationError(self.canWrite, TRANSMIT_OVERFLOW, ())

    def _rate(self, rate, tseg1):
        if rate > 0 and not tseg1:
            raise canlib.CANLIBInitializationError(self.canSetBusParams, -1, ())
        return rate if rate > 0 else 1000 * PRESETS[rate]
