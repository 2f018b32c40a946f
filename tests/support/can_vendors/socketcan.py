"""The kernel's raw CAN socket, on an interface whose other nodes are programs of this machine."""

import errno
import os
import socket
import struct
from types import SimpleNamespace

from can.interfaces.socketcan import socketcan

from tests.support.can_vendors.wire import NOTICE, Frame

CHANNEL = f"vcan{os.getpid()}"
HEADER = struct.Struct("=IBBxx")
EXTENDED, ERROR, BRS = 1 << 31, 1 << 29, 1
SOL_CAN_RAW, RECV_OWN_MSGS, FD_FRAMES, SO_TIMESTAMPNS = 101, 4, 5, 35


def install(monkeypatch, wire):
    def select(readers, writers, _, seconds):
        return [it for it in readers if it.chip.wait(seconds)], writers, []

    monkeypatch.setattr(socketcan, "create_socket", lambda: Socket(wire))
    monkeypatch.setattr(socketcan, "select", SimpleNamespace(select=select))


class Socket:
    def __init__(self, wire):
        self.wire, self.options = wire, {}

    def setsockopt(self, level, option, value):
        self.options[level, option] = value

    def bind(self, address):
        data_rate = self.wire.data_rate if self.options.get((SOL_CAN_RAW, FD_FRAMES)) else None
        self.chip = self.wire.open(rate=self.wire.rate, data_rate=data_rate)

    def close(self):
        self.chip.close()

    def recvmsg(self, *_):
        if (frame := self.chip.take()) is NOTICE:
            frame = Frame(ERROR | 4, bytes(8))
        head = HEADER.pack(frame.id | EXTENDED * frame.extended, len(frame.data), BRS * frame.brs)
        stamp = (socket.SOL_SOCKET, SO_TIMESTAMPNS, struct.pack("@ll", 0, 0))
        return (
            head + frame.data.ljust(64 if frame.fd else 8, b"\0"),
            [stamp],
            socket.MSG_DONTROUTE,
            (CHANNEL,),
        )

    def send(self, raw):
        identifier, length, flags = HEADER.unpack_from(raw)
        marks = bool(identifier & EXTENDED), len(raw) == 72, bool(flags & BRS)
        frame = Frame(identifier & ~EXTENDED, raw[8 : 8 + length], *marks)
        if not self.chip.send(frame):
            raise OSError(errno.ENOBUFS, "No buffer space available")
        if self.options[SOL_CAN_RAW, RECV_OWN_MSGS]:
            self.chip.receive(frame)
        return len(raw)
